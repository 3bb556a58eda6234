"""Looking up a short table for every sample."""

import numpy as np

from core.arrays import Floats
from core.compiling import compiled

_BUCKETS = 512  # so many more than a table has levels, that few hold one


@compiled(error_model="numpy")
def subtract_table(volts: Floats, table: Floats) -> None:
    """Subtract `numpy.interp(volts, *table)` in place. That takes several times as long."""
    levels, errors, last = table[0], table[1], table.shape[1] - 1
    low, high, slopes = levels[0], levels[last], np.zeros(last + 1)
    for k in range(last):
        if levels[k + 1] > levels[k]:
            slopes[k] = (errors[k + 1] - errors[k]) / (levels[k + 1] - levels[k])
    per_bucket = _BUCKETS / (high - low) if high > low else 0.0
    firsts, below = np.empty(_BUCKETS + 1, np.uintp), 0
    for bucket in range(_BUCKETS + 1):
        while below < last and (levels[below + 1] - low) * per_bucket < bucket:
            below += 1
        firsts[bucket] = below
    for n in range(len(volts)):
        level = volts[n] if volts[n] > low else low  # also for NaN
        level = level if level < high else high
        place = firsts[np.uintp((level - low) * per_bucket)]
        while place < np.uintp(last) and levels[place + np.uintp(1)] <= level:
            place += np.uintp(1)
        volts[n] -= errors[place] + slopes[place] * (level - levels[place])
