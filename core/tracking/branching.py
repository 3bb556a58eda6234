"""One step of the M-algorithm: every track has children, and the likeliest are kept.

See Anderson and Mohan, "Sequential coding algorithms: a survey and cost analysis", 1984.
"""

import numpy as np

from core.arrays import Array
from core.tracking import tracks as one
from core.tracking.beam_state import NARROW, ChildKind
from core.tracking.board import Record
from core.tracking.candidates import (
    EXPECTED,
    SPIKES,
    density,
    inline,
    is_inside,
    list_candidates,
    nearest_copy,
    part,
    read_estimate,
    squared,
)
from core.tracking.extending import extend
from core.tracking.merging import merge_and_rank
from core.tracking.tracks import value_at

_DEPTH = 1e-6  # of the best child's weight; a lighter one is dropped
_YOUNG, _YOUNG_DEPTH = 4, 1e-10  # but a jump needs a few samples to show that it was real
_LEAVING = 1e-3  # the prior odds that the input leaves its bound at a sample where it could
_HARMLESS = 6.0  # χ² below which a lone pair's reading is not worth a track that skips it
_REACH = 4.5  # copies within this many σ of a prediction are children
_MOST_COPIES = (40, 5)  # on each side, for one axis and for two
_SLOW = 6.0  # the period over a step of the signal, from which a new track cannot be an alias


@inline
def _move(children: Array, source: int, target: int) -> None:
    old, new = children[source], children[target]
    new.weight, new.value, new.aside = old.weight, old.value, old.aside
    new.parent, new.kind = old.parent, old.kind


@part
def _keep_heaviest(beam: Record, children: Array) -> None:
    """Raise the bar, by bisection, until the children above it fit into the beam."""
    low = high = 0.0
    for i in range(beam.children):
        high = max(high, children[i].weight)
    low = high * _YOUNG_DEPTH
    for _ in range(12):
        bar, above = np.sqrt(low) * np.sqrt(high), 0
        for i in range(beam.children):
            above += children[i].weight >= bar
        low, high = (bar, high) if above > beam.width else (low, bar)
    kept = 0
    for i in range(beam.children):
        if children[i].weight >= high and kept < beam.width:
            _move(children, i, kept)
            kept += 1
    beam.children, beam.bar = kept, low


@inline
def _offer(
    beam: Record, children: Array, weight: float, parent: int, kind: int, value: complex, aside: int
) -> None:
    if not weight > 0:
        return
    beam.total += weight
    beam.work += 1
    if weight > beam.bar:
        if beam.children == len(children):
            _keep_heaviest(beam, children)
        child = children[beam.children]
        child.weight, child.parent, child.kind = weight, parent, kind
        child.value, child.aside = value, aside
        beam.children += 1


@part
def _offer_readings(
    beam: Record, children: Array, board: Record, track: Record, slot: int
) -> float:
    """Offer each candidate that was found. Return the least χ² of those that all ADCs fit."""
    found, guess, variance, axes = beam.found, track.guess, track.guess_variance, board.axes
    copies, surprise = 0, np.inf
    if board.unfolds and track.age:
        copies = int(
            min(_REACH * np.sqrt(variance / squared(board.period)) + 1, _MOST_COPIES[axes - 1])
        )
    was_inside = (
        board.unfolds or not track.age or is_inside(board, value_at(track, beam.column - 1))
    )
    across = copies if axes == 2 else 0
    for i in range(found.count):
        weight = track.weight * found.likelihood[i]
        for a in range(-copies, copies + 1):
            for b in range(-across, across + 1):
                value = found.value[i] + a * board.period + b * board.period_across
                square = squared(value - guess)
                if (a or b) and square > squared(board.period) + 2 * _REACH**2 * variance:
                    continue
                prior = density(square, variance, axes) if track.age else 1 / board.area
                if was_inside and not (board.unfolds or is_inside(board, value)):
                    prior *= _LEAVING
                _offer(
                    beam,
                    children,
                    weight * prior,
                    slot,
                    ChildKind.READ.value,
                    value,
                    found.aside[i],
                )
                surprise = surprise if found.aside[i] else min(surprise, square / variance)
    return surprise


@part
def _offer_children(
    beam: Record, tracks: Array, children: Array, board: Record, predictor: Record
) -> float:
    """Return the weight that the readings have if the samples are unrelated."""
    found, unrelated, may_jump = beam.found, 0.0, False
    for rank in range(beam.alive):
        slot = beam.slots[rank]
        track = tracks[slot]
        one.predict(track, predictor, beam.column, board.axes)
        list_candidates(board, beam.sample, track.guess, track.guess_variance, track.bursts, found)
        surprise = _offer_readings(beam, children, board, track, slot)
        unrelated = max(unrelated, (found.best + found.unlisted) / board.area + found.garbage)
        skipping = found.garbage + found.rest + SPIKES * found.best / board.area
        # A track that skips is adrift once its guess could be anywhere.
        is_adrift = track.age and track.guess_variance**board.axes > board.area**2
        is_harmless = board.adcs == board.axes and track.age and surprise < _HARMLESS
        if not (is_harmless or (is_adrift and board.unfolds)):
            kind = ChildKind.JUMP.value if is_adrift else ChildKind.SKIP.value
            aside = -1 if found.garbage > skipping / 2 else 0
            _offer(beam, children, track.weight * skipping, slot, kind, complex(np.nan), aside)
        if not rank:
            is_vague = track.guess_variance > EXPECTED * predictor.variance[predictor.order]
            may_jump = track.age > 0 and (surprise > EXPECTED or (is_vague and track.age > _YOUNG))

    # Readings that do not fit could be anything, which a track that sets them aside must beat.
    unrelated += not beam.sample.fits
    is_slow = not board.unfolds or _SLOW**2 * predictor.variance[1] < squared(board.period)
    if may_jump and is_slow and beam.sample.fits:
        best = tracks[beam.slots[0]]
        value, likelihood, aside = read_estimate(board, beam.sample, beam.no_bursts, found)
        value = nearest_copy(board, value, best.guess) if board.unfolds else value
        weight = best.weight * (predictor.jumps + best.jumps) * likelihood / board.area
        _offer(beam, children, weight, beam.slots[0], ChildKind.JUMP.value, value, aside)
    return float(unrelated)


@part
def _weight_elsewhere(
    beam: Record, tracks: Array, children: Array, guess: complex, scale: float
) -> float:
    """That of the children whose parents expected a value far from `guess`."""
    weight = 0.0
    for i in range(beam.children):
        is_far = squared(tracks[children[i].parent].guess - guess) > scale**2
        weight += children[i].weight * is_far
    return weight


@part
def _select(beam: Record, tracks: Array, children: Array, scale: float) -> float:
    """Drop the children that are negligible, or have no room. Return the weight of the others."""
    heaviest, kept, guess = 0.0, 0, 0j
    for i in range(beam.children):
        if children[i].weight > heaviest:
            heaviest, guess = children[i].weight, tracks[children[i].parent].guess
    for i in range(beam.children):
        child = children[i]
        is_young = child.kind == ChildKind.JUMP.value or (
            child.kind == ChildKind.READ.value and 0 < tracks[child.parent].age < _YOUNG
        )
        if child.weight >= heaviest * (_YOUNG_DEPTH if is_young else _DEPTH):
            _move(children, i, kept)
            kept += 1
    beam.children = kept
    lost = 0.0
    if kept > beam.width:
        lost = _weight_elsewhere(beam, tracks, children, guess, scale)
        _keep_heaviest(beam, children)
        lost -= _weight_elsewhere(beam, tracks, children, guess, scale)
    beam.overflow[beam.column] = lost / beam.total if beam.width <= NARROW else 0.0
    weight = 0.0
    for i in range(beam.children):
        weight += children[i].weight
    return weight


@part
def _give_slots(beam: Record, tracks: Array, children: Array, adcs: int) -> None:
    """A parent's first child takes its slot. The others get copies."""
    for slot in range(len(tracks)):
        beam.is_taken[slot] = False
    for i in range(beam.children):
        child = children[i]
        child.slot = -1 if beam.is_taken[child.parent] else child.parent
        beam.is_taken[child.parent] = True
    free = 0
    for i in range(beam.children):
        child = children[i]
        if child.slot < 0:
            while beam.is_taken[free]:
                free += 1
            child.slot, beam.is_taken[free] = free, True
            one.copy(tracks[child.parent], tracks[free], beam.first, beam.column, adcs)


@part
def branch(beam: Record, tracks: Array, children: Array, board: Record, predictor: Record) -> float:
    """Extend the beam by its `sample`. Return its likelihood ratio against unrelated samples.

    That is 0, and nothing has changed, if no track can go on.
    """
    beam.children, beam.bar, beam.total = 0, 0.0, 0.0
    unrelated = _offer_children(beam, tracks, children, board, predictor)
    if not 0 < beam.total < np.inf:
        return 0.0
    kept = _select(beam, tracks, children, board.scale)
    _give_slots(beam, tracks, children, board.adcs)
    for i in range(beam.children):
        child = children[i]
        track, beam.slots[i] = tracks[child.slot], child.slot
        track.weight = child.weight / kept
        extend(beam, track, child, board, predictor.order)
    beam.alive = beam.children
    beam.column += 1
    merge_and_rank(beam, tracks, board, predictor.order)
    return float(kept / unrelated)
