"""Accepting, one after another, the samples that are as the only track expects.

This is `branching` for the case of a single child. Most samples take this way, so the track's
state is kept in registers, and is written back once.
"""

import numpy as np

from core.arrays import Complexes, Singles
from core.tracking import tracks as one
from core.tracking.board import Record
from core.tracking.candidates import EXPECTED, density, inline, nearest_copy, part, squared
from core.tracking.deciding import NEGLIGIBLE
from core.tracking.dot import dot
from core.tracking.signal_model import FREEDOM, ORDER

_ORDINARY = 11.0  # χ² from which a lone pair's reading may be a glitch: 1 in 1,000 by chance
_ALONE = 7.0  # Student's t then gives the next copy of a value under 1 part in 1,000
_NEAR_RIVALS = 10.0  # inputs that read alike lie this much denser near an input than elsewhere
_TOLL = 0.85  # for each sample, so that a track that predicts nothing does not last


@inline
def weigh_lock(beam: Record, ratio: float, for_lock: float) -> None:
    """Add a sample's likelihood ratio to the evidence, and `for_lock` to Page's CUSUM."""
    beam.evidence *= ratio
    if not 1e-100 < beam.evidence < 1e100:
        beam.evidence, beam.log_evidence = 1.0, beam.log_evidence + np.log(beam.evidence)
    lock = beam.lock * for_lock * _TOLL
    beam.lock, beam.since_firm = (lock, beam.since_firm + 1) if lock < 1 else (1.0, 0)


@part
def accept(
    beam: Record, track: Record, board: Record, predictor: Record, values: Complexes,
    p_wrong: Singles, misfit: Singles, start: int, stop: int,
) -> int:  # fmt: skip
    """Extend the track by the samples' estimates, while no rival matters. Return the next."""
    order, axes, unfolds, area = predictor.order, board.axes, board.unfolds, board.area
    if beam.alive > 1 or track.skips or track.age < order:
        return start
    taps, reals, imags = predictor.taps[order], track.path[0], track.path[1]
    period, limit = np.sqrt(squared(board.period)), board.misfit_limit
    gate, usual = _ORDINARY if board.adcs == axes else EXPECTED, predictor.variance[order]
    n, column, spread, strain = np.uintp(start), np.uintp(beam.column), track.spread, 0.0
    # Stored in advance where they are known, because `dot` stalls on a value that was just stored.
    for ahead in range(np.uintp(0 if unfolds or not misfit[n] <= limit else stop - start)):
        reals[column + ahead], imags[column + ahead] = (
            values[n + ahead].real,
            values[n + ahead].imag,
        )
    while n < np.uintp(stop) and misfit[n] <= limit and beam.lock >= beam.least_lock:
        first = np.intp(column) - ORDER
        guess = complex(dot(taps, reals, first), dot(taps, imags, first) if axes == 2 else 0.0)
        value = nearest_copy(board, values[n], guess) if unfolds else values[n]
        square, variance = squared(value - guess), spread * usual
        ratio = area * density(square, variance, axes)
        doubt = p_wrong[n] * _NEAR_RIVALS / max(ratio, _NEAR_RIVALS)
        if not (square < gate * variance and doubt < NEGLIGIBLE / 10):
            break
        if unfolds and _ALONE * (FREEDOM * variance + square) > (period - np.sqrt(square)) ** 2:
            break
        spread = one.next_spread(spread, square / (usual * axes))
        if unfolds:
            reals[column], imags[column] = value.real, value.imag
        track.doubt[column] = doubt
        track.age += 1
        if track.doubt_before or track.votes:
            one.confirm(track, board, value, value, np.float64(p_wrong[n]))
        weigh_lock(beam, ratio, ratio)
        n, column, strain = n + np.uintp(1), column + np.uintp(1), strain + spread
    for each in range(np.uintp(beam.column), column):
        track.slip[each] = track.variance[each] = beam.overflow[each] = 0.0
    one.note_outliers(track, board.adcs, 0, int(np.intp(n)) - start)
    track.spread, beam.column, beam.strain = spread, column, beam.strain + strain
    return int(np.intp(n))
