"""Read a single ADC, or a single pair. No other reading of the same sample can check it."""

import numpy as np

from core.adcs import Calibration
from core.arrays import Bools, Complexes, Floats
from core.compiling import compiled
from core.flags import Flag
from core.trust.sample_decoder import Estimates


def read_single(adcs: Calibration, volts: Floats) -> Estimates:
    """The inputs that (axes, n) readings show if they have not folded. `p_wrong` ignores that."""
    inverse = np.linalg.inv(adcs.directions)
    values, missing = np.empty(volts.shape[1], complex), np.empty(volts.shape[1], bool)
    weights = np.pad(inverse, [(0, 2 - adcs.axes), (0, 0)])
    offset, limit = np.array(adcs.offset, float), 1e9 * adcs.moduli.range
    _read(np.ascontiguousarray(volts), weights, offset, limit, values, missing)
    flags = missing.astype(np.uint8) * np.uint8(Flag.MISSING)
    return Estimates(values, missing.astype(np.float32), np.zeros(len(values), np.float32), flags)


@compiled(_nrt=False)
def _read(
    volts: Floats, weights: Floats, offset: Floats, limit: float, values: Complexes, missing: Bools
) -> None:
    for n in range(len(values)):
        real = imag = 0.0
        for row in range(len(volts)):
            real += weights[0, row] * (volts[row, n] - offset[row])
            imag += weights[1, row] * (volts[row, n] - offset[row])
        missing[n] = not (abs(real) < limit and abs(imag) < limit)
        values[n] = complex(np.nan, np.nan) if missing[n] else complex(real, imag + 0.0)
