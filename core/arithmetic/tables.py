"""Looking up a short table for every sample."""

from core.arrays import Floats
from core.compiling import compiled


@compiled(error_model="numpy", _nrt=False)
def subtract_table(volts: Floats, table: Floats) -> None:
    """Subtract `numpy.interp(volts, *table)` in place. That takes several times as long."""
    levels, errors, last = table[0], table[1], table.shape[1] - 1
    for n in range(len(volts)):
        level, below = min(max(volts[n], levels[0]), levels[last]), 0
        for k in range(1, last + 1):  # counting has no branch to mispredict
            below += levels[k] <= level
        error = errors[below]
        if below < last:
            slope = (errors[below + 1] - error) / (levels[below + 1] - levels[below])
            error += slope * (level - levels[below])
        volts[n] -= error
