"""Turning the open samples of a beam into values, flags and probabilities of being wrong."""

import numpy as np

from core.arrays import Array
from core.flags import UNMODELLED, Flag
from core.tracking.board import Record
from core.tracking.candidates import (
    CLEAN,
    SPIKES,
    Stretch,
    density,
    inline,
    is_inside,
    list_candidates,
    load,
    nearest_copy,
    part,
    squared,
)
from core.tracking.merging import doubt_against
from core.tracking.tracks import value_at

NEGLIGIBLE = 1e-4
"""A smaller `p_wrong` is left to the sample's own readings, if they give less."""

_MISFIT, _REPAIRED = np.uint8(Flag.MISFIT), np.uint8(Flag.REPAIRED)
_PINNED = 3.0  # M over the error of the neighbours' value, from which it beats bad readings
_SURELY_OUTSIDE = 0.01  # the doubt below which an input beyond the range is reported


@part
def _read_again(
    beam: Record, board: Record, guess: complex, variance: float
) -> tuple[complex, float]:
    """A skipped sample's value and doubt, now that its neighbours on both sides predict it."""
    found, estimate = beam.found, beam.sample.estimate
    list_candidates(board, beam.sample, guess, variance, beam.no_bursts, found)
    spike = SPIKES / board.area
    # While unfolding, a true spike could be any number of periods high.
    total = found.garbage + found.rest + spike * found.best * board.unfolds
    value, heaviest = estimate, 0.0
    for i in range(found.count):
        prior = density(squared(found.value[i] - guess), variance, board.axes)
        is_own = not board.unfolds and found.value[i] == estimate
        found.likelihood[i] *= prior + spike * is_own
        total += found.likelihood[i]
        if found.likelihood[i] > heaviest:
            value, heaviest = found.value[i], found.likelihood[i]
    if heaviest < total / 2:
        if board.adcs > board.axes and _PINNED**2 * variance < board.scale**2:
            return guess, float(UNMODELLED)
        value = nearest_copy(board, estimate, guess) if board.unfolds else estimate
    agreeing = 0.0
    for i in range(found.count):
        agreeing += found.likelihood[i] * (squared(found.value[i] - value) <= board.scale**2)
    return value, 1 - agreeing / total


@part
def _is_beyond_range(board: Record, value: complex) -> bool:
    if is_inside(board, value):
        return False
    turned = (value - board.range_middle) * board.range.conjugate()
    return bool(max(abs(turned.real), abs(turned.imag)) > squared(board.range) / 2)


@inline
def _write(
    beam: Record, board: Record, samples: Stretch, n: int, value: complex, p_wrong: float
) -> None:
    estimate = samples.values[n]
    if np.isnan(estimate.real):
        return
    own = nearest_copy(board, estimate, value) if board.unfolds else estimate
    is_own = squared(value - own) < 1e-6 * board.same_value
    if not (is_own or board.unfolds) and _is_beyond_range(board, value):
        beam.inside -= 2
        if p_wrong < _SURELY_OUTSIDE:
            beam.peak = max(beam.peak, abs(value.real), abs(value.imag))
        samples.p_wrong[n] = 1.0
        return
    samples.values[n] = own if is_own else value
    # On a board without outliers, a surprise is the signal's own.
    is_clean = samples.p_wrong[n] <= CLEAN and not board.unfolds
    if is_own and (is_clean or p_wrong < NEGLIGIBLE):
        p_wrong = min(p_wrong, samples.p_wrong[n])
    samples.p_wrong[n] = p_wrong
    flags = samples.flags[n] if is_own else samples.flags[n] | _REPAIRED
    if p_wrong < UNMODELLED:
        flags &= ~_MISFIT
    elif samples.misfit[n] > board.misfit_limit or board.adcs == board.axes:
        flags |= _MISFIT
    samples.flags[n] = flags


@part
def decide(
    beam: Record,
    tracks: Array,
    board: Record,
    predictor: Record,
    samples: Stretch,
    n: int,
    stop: int,
) -> None:
    """Decide the open columns before `stop`. `n` is the sample that belongs in `beam.column`."""
    best, before = tracks[beam.slots[0]], n - beam.column
    for column in range(beam.first, stop):
        value, doubt, variance = value_at(best, column), best.doubt[column], best.variance[column]
        if variance:
            if variance == np.inf and column + 1 < beam.column and not best.variance[column + 1]:
                value, variance = value_at(best, column + 1), predictor.variance[1]
            load(beam.sample, board, samples, before + column)
            value, own_doubt = _read_again(beam, board, value, variance)
            doubt = max(doubt, own_doubt)
        if column >= beam.column - best.age:
            doubt = max(doubt, best.anchor_doubt)
        p_wrong = best.weight * doubt + beam.overflow[column]
        for rank in range(1, beam.alive):
            rival = tracks[beam.slots[rank]]
            p_wrong += rival.weight * doubt_against(board, rival, column, value)
        if board.unfolds:
            samples.slip[before + column] = slip = best.slip[column] + beam.overflow[column]
            if slip > beam.slip_limit:
                beam.lock, beam.since_firm = 0.0, max(beam.since_firm, beam.column - column)
        _write(beam, board, samples, before + column, value, min(max(p_wrong, 0.0), 1.0))
    beam.first = max(beam.first, stop)
