"""A signal's power spectrum. Every plot and measurement takes it from here."""

from functools import lru_cache

import numpy as np

from core.arrays import Array, Floats

_BETA_FOR_PLOTS = 12.5  # its sidelobes, at −93 dB, stay below the noise of a wide range


@lru_cache(maxsize=8)
def kaiser_window(size: int, beta: float) -> Floats:
    """It is periodic, and sums to 1."""
    window: Floats = np.kaiser(size + 1, beta)[:-1]
    window /= window.sum()
    window.flags.writeable = False
    return window


def windowed_power(segments: Array, beta: float, points: int | None = None) -> Floats:
    """V² at `np.fft.fftfreq(points)` of each row. A complex tone of amplitude A reads A²."""
    from scipy.fft import fft  # twice as fast as NumPy's, and slow to import

    spectrum = fft(segments * kaiser_window(segments.shape[-1], beta), points, overwrite_x=True)
    power: Floats = spectrum.real**2 + spectrum.imag**2
    return power


def power_spectra(values: Array, size: int, *, real: bool = False) -> Floats:
    """Return the power, V², of each whole segment of `size` finite samples, from −rate/2 upward.

    A complex tone of amplitude A in the middle of a bin reads A². The spectrum of a `real` signal
    is `one_sided`, so that a sine of peak A reads A²/2: the square of its rms value.
    """
    segments = values[: len(values) // size * size].reshape(-1, size)
    power = windowed_power(segments[np.isfinite(segments).all(axis=1)], _BETA_FOR_PLOTS)
    shifted: Floats = np.fft.fftshift(one_sided(power) if real else power, axes=1)
    return shifted


def one_sided(power: Floats) -> Floats:
    """Give each frequency of a real signal the power of its mirror image too.

    The last axis is in the order of `np.fft.fftfreq`. Zero and half the rate are their own images.

    >>> one_sided(np.ones(4))
    array([1., 2., 1., 2.])
    """
    size = power.shape[-1]
    return np.where(2 * np.arange(size) % size == 0, power, 2 * power)


def decibels(power: Array) -> Floats:
    """10·log₁₀, with a floor in place of minus infinity."""
    level: Floats = 10 * np.log10(np.maximum(power, 1e-30))
    return level
