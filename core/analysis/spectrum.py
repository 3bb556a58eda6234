"""A signal's power spectrum."""

import numpy as np
from scipy.signal.windows import blackmanharris

from core.arrays import Array, Floats


def power_spectra(values: Array, size: int) -> Floats:
    """Return the power, V², of each whole segment of `size` finite samples, from −rate/2 upward.

    A complex tone of amplitude A in the middle of a bin reads A².
    """
    segments = values[: len(values) // size * size].reshape(-1, size)
    segments = segments[np.isfinite(segments).all(axis=1)]
    # Its sidelobes, at −92 dB, stay below the noise of a wide range.
    window = blackmanharris(size, sym=False)
    spectra = np.fft.fft(segments * (window / window.sum()))
    power: Floats = np.fft.fftshift(np.abs(spectra) ** 2, axes=1)
    return power


def decibels(power: Array) -> Floats:
    """10·log₁₀, with a floor in place of minus infinity."""
    level: Floats = 10 * np.log10(np.maximum(power, 1e-30))
    return level
