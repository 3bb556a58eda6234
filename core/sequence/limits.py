"""How well a signal can be predicted, and so whether it can be followed in time."""

import numpy as np

from core.adcs import TAIL_WIDTHS, Calibration
from core.arrays import Floats
from core.sequence import band

MAX_BANDWIDTH = 0.34
"""Of the sample rate. In a wider band, too many sequences of whole periods look like a signal."""

MAX_RANGES = 1000
"""The bound on the input over the range, at most."""

CREST = 1.5
"""The bound on the input over the rms that is allowed for. A tone has 1.4."""

LEAST_NOISE = 2.0**-24
"""Of the bound on the input; with less, the predictor would lose its digits."""

_CELL_SIGMAS = 8.0  # the range over a prediction's error, below which following is not reliable


def value_noise(adcs: Calibration) -> float:
    """The rms error of each part of a value that is read from all ADCs, tails included; volts."""
    return float(np.sqrt(adcs.axes / np.sum(1 / variances_of(adcs))))


def variances_of(adcs: Calibration) -> Floats:
    """Each ADC's noise with its two narrow tails. The rest are its outliers."""
    if adcs.outliers is None:
        return adcs.sigma**2
    variances: Floats = (
        adcs.sigma**2 + adcs.outliers[:, :2] @ (adcs.moduli.scale * TAIL_WIDTHS[:2]) ** 2
    )
    return variances


def prediction_error(bandwidth: float, half: float, noise: float) -> float:
    """Volts rms, for a signal within ±`half` volts and that share of the rate, in that noise."""
    noise = max(noise, LEAST_NOISE * half)
    power = (half / CREST / noise) ** 2
    return float(noise * np.sqrt(band.predictors(band.GUARD * bandwidth, power)[1][-1]))


def widest_band(adcs: Calibration, half: float, sigmas: float = _CELL_SIGMAS) -> float:
    """The largest share of the rate at which a signal within ±`half` volts can be followed."""

    def works(bandwidth: float) -> bool:
        error = prediction_error(bandwidth, half, value_noise(adcs))
        return sigmas * error <= adcs.moduli.range

    low, high = 0.0, MAX_BANDWIDTH
    if works(high):
        return high
    for _ in range(12):
        low, high = (middle, high) if works(middle := (low + high) / 2) else (low, middle)
    return low
