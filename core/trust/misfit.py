"""Flagging the samples that the noise cannot explain."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from core.adcs import Calibration
from core.arrays import Bytes
from core.decoding.interface import Decoded
from core.flags import Flag
from core.trust.noise import HARMLESS_NOISE

UNMODELLED = np.float32(0.5)
"""The least `p_wrong` of a sample for which the noise model does not hold."""

_FALSE_MISFITS = 1e-9  # per test, if the noise is as stated


def misfit_limit(adcs: Calibration, samples: int = 1) -> float:
    """The mean χ² of that many samples above which the pairs disagree."""
    freedom = len(adcs.sigma) - adcs.axes
    harmless = (HARMLESS_NOISE * adcs.moduli.scale) ** 2
    allowance = max(1.0, float(harmless / np.mean(adcs.sigma**2)))
    return float(chdtri(freedom * samples, _FALSE_MISFITS)) / samples * allowance


def judge(decoded: Decoded, flags: Bytes, limit: float) -> tuple[Decoded, Bytes]:
    """Add to a device's flags, and raise `p_wrong` for every flagged sample."""
    if not flags.any() and decoded.misfit.max(initial=0) <= limit:
        return decoded, flags
    flags = flags.copy()
    flags[np.isnan(decoded.values)] |= Flag.MISSING.value
    flags[decoded.misfit > limit] |= Flag.MISFIT.value
    p_wrong = np.where(flags != 0, np.maximum(decoded.p_wrong, UNMODELLED), decoded.p_wrong)
    return replace(decoded, p_wrong=p_wrong), flags
