"""Merging the tracks whose recent values agree, and ranking the rest.

The loser's share becomes the doubt of the samples in which they differed, as in the soft-output
Viterbi algorithm (Hagenauer and Hoeher, 1989).
"""

import numpy as np

from core.arrays import Array
from core.tracking.beam_state import NARROW
from core.tracking.board import Record
from core.tracking.candidates import nearest_copy, part, squared
from core.tracking.tracks import value_at


@part
def doubt_against(board: Record, track: Record, column: int, value: complex) -> float:
    """The probability that `value` is wrong at that column, if this track is right."""
    variance, doubt = track.variance[column], track.doubt[column]
    if variance == np.inf or squared(value_at(track, column) - value) > board.scale**2:
        return 1.0
    return float(max(doubt, np.exp(-(board.scale**2) / (2 * variance))) if variance else doubt)


@part
def _merge(beam: Record, board: Record, order: int, winner: Record, loser: Record) -> bool:
    """Add `loser` to `winner` if they predict alike, apart from whole periods."""
    last, known = beam.column - 1, min(winner.age, order)
    if known != min(loser.age, order):
        return False
    own = value_at(loser, last)
    shift = nearest_copy(board, own, value_at(winner, last)) - own
    for column in range(last, last - known, -1):
        if squared(value_at(loser, column) + shift - value_at(winner, column)) > board.same_value:
            return False
    winner.weight += loser.weight
    share, has_parted = loser.weight / winner.weight, False
    for column in range(beam.first, beam.column):
        value, slip = value_at(winner, column), loser.slip[column]
        if winner.variance[column] < np.inf:
            doubt = doubt_against(board, loser, column, value)
            winner.doubt[column] += share * (doubt - winner.doubt[column])
        if (
            shift != 0
            and not has_parted
            and squared(value_at(loser, column) - value) > board.scale**2
        ):
            has_parted, slip = True, 1.0
        winner.slip[column] += share * (slip - winner.slip[column])
    return True


@part
def merge_and_rank(beam: Record, tracks: Array, board: Record, order: int) -> None:
    """Put the likeliest track first. In a narrow beam, also merge those that have met."""
    slots = beam.slots
    for i in range(1, beam.alive):
        j = i if beam.alive <= NARROW else 1
        slots[i], slots[j] = slots[j], slots[i]
        while j and tracks[slots[j]].weight > tracks[slots[j - 1]].weight:
            slots[j], slots[j - 1], j = slots[j - 1], slots[j], j - 1
    if beam.alive > NARROW:
        return
    kept = 1
    for i in range(1, beam.alive):
        j = 0
        while j < kept and not _merge(beam, board, order, tracks[slots[j]], tracks[slots[i]]):
            j += 1
        if j == kept:
            slots[kept] = slots[i]
            kept += 1
    beam.alive = kept
