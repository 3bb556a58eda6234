"""Extending a track by one of its children, with the doubts that its weight does not show."""

import numpy as np

from core.flags import UNMODELLED
from core.tracking import tracks as one
from core.tracking.beam_state import ChildKind
from core.tracking.board import Record
from core.tracking.candidates import (
    EXPECTED,
    density_of,
    error_of,
    is_inside,
    nearest_copy,
    part,
    squared,
)
from core.tracking.tracks import LAG

_OVERRULED = 0.05  # the least doubt of a value against several estimates that agree on another
_UNCHECKED = 0.3  # the chance that the last of many ADCs has an outlier too, if none would show
_ANOTHER_JUMP = 0.3  # the chance of one just after a jump, as at the end of a spike
_SLIP_AT_A_JUMP = 0.1  # the least chance that a jump was whole periods more than it seems


@part
def _is_lone(board: Record, sample: Record, track: Record) -> bool:
    """Whether only one pair's readings are not as the track expects."""
    moved = 0
    for j in range(board.adcs):
        reach = EXPECTED * (track.guess_variance + 1 / board.weight[j])
        error = error_of(board, j, sample.volts[j], track.guess)
        moved += not error**2 < reach < board.step[j] ** 2 / 16
    return bool(moved <= board.axes < board.adcs)


@part
def _jump(beam: Record, track: Record, board: Record) -> None:
    """Two jumps that only one pair has seen may be the ends of a burst of its errors."""
    is_lone, column = _is_lone(board, beam.sample, track), beam.column
    if is_lone and track.began_lone and track.age < LAG:
        track.doubt[max(beam.first, column - track.age) : column] = UNMODELLED
    one.forget(track, beam.first, column)
    track.began_lone = is_lone


@part
def _gross_errors(board: Record, sample: Record, track: Record, child: Record) -> tuple[int, int]:
    """Note the errors of the ADCs that the child sets aside. Return the gross ones, and a count.

    An error is gross if a random reading is likelier to have it. Only those come in bursts.
    """
    gross = count = 0
    for j in range(board.adcs):
        if child.aside >> j & 1:
            error, count = error_of(board, j, sample.volts[j], child.value), count + 1
            if density_of(board, j, error) < 1:
                gross, track.bursts.error[j] = gross | 1 << j, error
    return gross, count


@part
def extend(beam: Record, track: Record, child: Record, board: Record, order: int) -> None:
    """Make `track`, which is as the child's parent was, the child."""
    column, value, sample = beam.column, child.value, beam.sample
    size, variance = squared(value - track.guess), track.guess_variance
    if child.kind == ChildKind.JUMP.value:
        _jump(beam, track, board)
    if np.isnan(value.real):
        one.skip(track, board, column, order, child.aside)
        return
    gross, set_aside = _gross_errors(board, sample, track, child)
    one.read(track, board, column, order, value, gross)
    own = nearest_copy(board, sample.estimate, value) if board.unfolds else sample.estimate
    agrees = squared(own - value) < board.scale**2 / 4
    if agrees or (sample.fits and (board.unfolds or is_inside(board, value))):
        one.confirm(track, board, value, own, sample.p_wrong)
    if 1 < set_aside == board.adcs - board.axes:
        track.doubt[column] = _UNCHECKED * np.exp(-(board.scale**2) / (2 * variance))
    if track.votes > 1 and not agrees:
        track.doubt[column] = max(track.doubt[column], _OVERRULED)
    if child.kind == ChildKind.JUMP.value:
        track.jumps = _ANOTHER_JUMP
        if board.unfolds:
            track.slip[column] = _SLIP_AT_A_JUMP + np.sqrt(size / squared(board.period)) / 2
