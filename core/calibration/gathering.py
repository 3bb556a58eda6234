"""Select the samples that are useful for a calibration."""

import numpy as np

from core.arrays import Bools, Floats
from core.compiling import compiled

_MOVE = 1 / 16  # of a fold step
_RUN = 8  # samples that are kept after each move


def new_memory(adcs: int) -> Floats:
    """The `memory` of `mark_moving` at the start of a stream."""
    return np.zeros(adcs + 1)


@compiled()
def mark_moving(volts: Floats, steps: Floats, memory: Floats, most: int, kept: Bools) -> int:
    """Mark the samples that follow a move of the signal, so that silence cannot crowd them out.

    The sample that shows the move is not kept for it, or glitches would be chosen. It stops once
    `most` are marked, and returns how many samples it has looked at.
    """
    for n in range(volts.shape[1]):
        if most == 0:
            return n
        whole, moved = True, False
        for row in range(len(steps)):
            turns = (volts[row, n] - memory[row]) / steps[row]
            whole &= abs(turns) < 1e9
            moved |= abs(turns - np.rint(turns)) > _MOVE
        if whole and memory[-1] > 0:
            kept[n], most = True, most - 1
            memory[-1] -= 1
        if whole and moved:
            for row in range(len(steps)):
                memory[row] = volts[row, n]
            memory[-1] = _RUN
    return int(volts.shape[1])


def moving(volts: Floats, steps: Floats) -> Floats:
    """Those of some (ADCs, n) readings that `mark_moving` marks."""
    kept = np.zeros(volts.shape[1], bool)
    mark_moving(np.ascontiguousarray(volts), steps, new_memory(len(volts)), len(kept), kept)
    return volts[:, kept]
