"""How far a flat band must be oversampled, for its folds to be counted in time."""

import numpy as np

from core.adcs import Calibration
from core.tracking.signal_model import flat_band

MAX_BANDWIDTH = 0.34
"""Of the sample rate. In a wider band, too many sequences of whole periods look like a signal."""

_LEAST_SIGMAS = 10.0  # with fewer, a flat band is no longer followed reliably
_CREST = 1.5  # the bound on the input over the rms that is allowed for; a tone has 1.4


def widest_band(adcs: Calibration, half: float, sigmas: float = _LEAST_SIGMAS) -> float:
    """The largest share of the rate at which a signal within ±`half` volts can be followed.

    That is where the range is `sigmas` times the prediction's error.
    """
    noise = float(np.sqrt(adcs.axes / np.sum(adcs.sigma**-2.0)))

    def works(bandwidth: float) -> bool:
        return sigmas * flat_band(bandwidth, half / _CREST, noise).error <= adcs.moduli.range

    low, high = 0.0, MAX_BANDWIDTH
    if works(high):
        return high
    for _ in range(12):
        low, high = (middle, high) if works(middle := (low + high) / 2) else (low, middle)
    return low
