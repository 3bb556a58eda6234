"""Passing over clean windows, which need only be checked against the predictor.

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
    """
    if board.unfolds or beam.alive > 1 or track.skips or not beam.first == beam.column == LAG:
        return n
    start, order, limit = n, predictor.order, np.float32(board.misfit_limit)
    line, errors, taps = beam.line, beam.errors, predictor.taps[order]
    gate = EXPECTED * predictor.variance[order]
    for i in range(ORDER):
        line[2 * i], line[2 * i + 1] = (
            track.path[0, LAG - ORDER + i],
            track.path[1, LAG - ORDER + i],
        )
    while n < stop:
        count, good = min(stop - n, WINDOW), np.int32(0)
        p_wrong, misfit, values = all_p_wrong[n:], all_misfit[n:], all_values[n:]
        for i in range(count):
            good += np.int32((p_wrong[i] <= CLEAN) & (misfit[i] <= limit))
        if good < count:
            break
        for i in range(count):
            errors[2 * i] = line[2 * (ORDER + i)] = values[i].real
            errors[2 * i + 1] = line[2 * (ORDER + i) + 1] = values[i].imag
        for k in range((ORDER - order) // 4 * 4, ORDER, 4):
            a, b, c, d, past = taps[k], taps[k + 1], taps[k + 2], taps[k + 3], line[2 * k :]
            for i in range(2 * WINDOW):
                errors[i] -= a * past[i] + b * past[i + 2] + c * past[i + 4] + d * past[i + 6]
        surprises = 0
        for i in range(np.uintp(max(order - track.age, 0)), np.uintp(count)):
            j = np.uintp(2) * i
            surprises += not errors[j] ** 2 + errors[j + np.uintp(1)] ** 2 < gate
        if surprises:
            break
        for i in range(2 * ORDER):
            line[i] = line[2 * WINDOW + i]
        n, track.age = n + count, track.age + count
    if n > start:
        for i in range(ORDER):
            track.path[0, LAG - ORDER + i] = line[2 * i]
            track.path[1, LAG - ORDER + i] = line[2 * i + 1]
        track.anchor_doubt = track.doubt_before = track.dissent = 0.0
        track.votes = 0
        track.spread, beam.lock, beam.since_firm = 1.0, 1.0, 0
        beam.inside = min(beam.inside + n - start, MOST_INSIDE)
    return n
