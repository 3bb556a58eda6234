"""Reading one ADC, or one pair, which nothing in the same sample can check."""

import numpy as np

from core.arrays import Floats
from core.flags import Flag
from core.trust.belief import Belief
from core.trust.judge import Verdict


def read_single(belief: Belief, volts: Floats) -> Verdict:
    """The inputs that (axes, n) readings show if they have not folded. `p_wrong` ignores that."""
    adcs, inverse = belief.adcs, np.linalg.inv(belief.adcs.directions)
    values = np.zeros(volts.shape[1], complex)
    with np.errstate(invalid="ignore", over="ignore"):
        for part, weights in zip((values.real, values.imag), inverse, strict=False):
            part += sum(
                w * (row - zero) for w, row, zero in zip(weights, volts, adcs.offset, strict=True)
            )
        missing = ~(np.abs(values) < 1e9 * adcs.moduli.range)
    values[missing] = complex(np.nan, np.nan)
    flags = missing.astype(np.uint8) * np.uint8(Flag.MISSING)
    return Verdict(
        values, missing.astype(np.float32), np.zeros(len(values), np.float32), flags, belief
    )
