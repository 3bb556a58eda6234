"""The flag byte that goes with every sample."""

from enum import IntFlag

import numpy as np

UNMODELLED = np.float32(0.5)
"""The least `p_wrong` of a sample for which the model of the errors is known not to hold."""


class Flag(IntFlag):
    """What is known against a sample. The values are part of the wire and file formats."""

    SUSPECT = 1
    """Its `p_wrong` is above the bench's threshold."""
    MISSING = 2
    """An input had no finite reading, so the value is NaN."""
    CLIPPED = 4
    """An input was at the limit of the instrument, or of the board's counter."""
    MISFIT = 8
    """The pairs disagree by more than the noise can explain."""
    RESUMED = 16
    """It does not follow the sample before it: a gap or a new burst lies between."""
    REPAIRED = 32
    """The decoder's value was replaced: without an outlier, or with the help of its neighbours."""
    DEGRADED = 64
    """It was decoded without a pair that is faulty."""
    EDGE = 128
    """It was interpolated near an end of the data or a gap, and is less accurate."""


INTERPOLATED = np.uint8(Flag.REPAIRED | Flag.MISFIT)
"""Both are set on a sample whose value comes from its neighbours alone."""
