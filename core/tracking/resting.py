"""Passing over clean windows, which need only be checked against a short predictor.

This kernel is small, so a clean stream is neither slowed by the beam nor waits for it to compile.
"""

import numpy as np

from core.arrays import WINDOW, Complexes, Singles
from core.tracking.beam_state import MOST_INSIDE
from core.tracking.board import Record
from core.tracking.candidates import CLEAN, EXPECTED, kernel
from core.tracking.signal_model import ORDER
from core.tracking.tracks import LAG


@kernel
def rest(
    beam: Record, track: Record, board: Record, predictor: Record, all_values: Complexes,
    all_p_wrong: Singles, all_misfit: Singles, n: int, stop: int,
) -> int:  # fmt: skip
    """Take windows as they are, while every sample is clean and as predicted. Return the next.

    `track` is the likeliest. Nothing is taken unless it is the only one, at the start of a window.
    A wrong value that fits is off by a fold step at least, so single precision will do.
    """
    if board.unfolds or beam.alive > 1 or track.skips or not beam.first == beam.column == LAG:
        return n
    per_step, order = 1 / board.least_step, 1
    while order < predictor.order and EXPECTED * predictor.variance[order] * per_step**2 > 0.5:
        order += 1
    gate = np.float32(max(EXPECTED * predictor.variance[order] * per_step**2, 0.5))
    start, limit, taps = n, np.float32(board.misfit_limit), predictor.taps[order]
    line, errors = beam.line, beam.errors  # real and imaginary parts in turn, in fold steps
    for i in range(ORDER):
        line[2 * i] = track.path[0, LAG - ORDER + i] * per_step
        line[2 * i + 1] = track.path[1, LAG - ORDER + i] * per_step
    while n < stop:
        count, good = min(stop - n, WINDOW), np.int32(0)
        p_wrong, misfit = all_p_wrong[n : n + count], all_misfit[n : n + count]
        for i in range(len(misfit)):
            good += np.int32((p_wrong[i] <= CLEAN) & (misfit[i] <= limit))
        if good < count:
            break
        parts, present = all_values[n : n + count].view(np.float64), line[2 * ORDER :]
        for i in range(len(parts)):
            errors[i] = present[i] = parts[i] * per_step
        for k in range((ORDER - order) // 4 * 4, ORDER, 4):
            a, b = np.float32(taps[k]), np.float32(taps[k + 1])
            c, d, past = np.float32(taps[k + 2]), np.float32(taps[k + 3]), line[2 * k :]
            for i in range(2 * WINDOW):
                errors[i] -= a * past[i] + b * past[i + 2] + c * past[i + 4] + d * past[i + 6]
        surprises, checked = np.int32(0), errors[2 * max(order - track.age, 0) : 2 * count]
        for i in range(len(checked)):
            surprises += np.int32(checked[i] * checked[i] > gate)
        if surprises:
            break
        for i in range(2 * ORDER):
            line[i] = line[2 * WINDOW + i]
        n, track.age = n + count, track.age + count
    if n > start:
        for i in range(min(ORDER, n - start)):
            track.path[0, LAG - 1 - i] = all_values[n - 1 - i].real
            track.path[1, LAG - 1 - i] = all_values[n - 1 - i].imag
        track.anchor_doubt = track.doubt_before = track.dissent = 0.0
        track.spread, track.votes, beam.lock, beam.since_firm = 1.0, 0, 1.0, 0
        beam.inside = min(beam.inside + n - start, MOST_INSIDE)
    return n
