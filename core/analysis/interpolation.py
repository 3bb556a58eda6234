"""The band-limited waveform between samples."""

import numpy as np
from scipy.special import i0

from core.arrays import Array

REACH = 64
"""Samples on each side that an interpolated value depends on."""

_KAISER_BETA = 10.0  # errors below 1e-4 up to 95% of the Nyquist frequency


def between(padded: Array, fraction: float) -> Array:
    """Return the signal `fraction` of a sample later, for all but `REACH` samples at each end."""
    from scipy.signal import oaconvolve  # slow to import

    shifted: Array = oaconvolve(padded, taps_for(fraction), mode="valid")
    return shifted


def taps_for(fraction: float, reach: int = REACH) -> Array:
    """The windowed sinc that `between` convolves with."""
    offsets = np.arange(-reach, reach + 1) + fraction
    window = i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (offsets / (reach + 1)) ** 2)))
    taps: Array = np.sinc(offsets) * window / np.sum(np.sinc(offsets) * window)
    return taps
