"""A signal's power spectrum."""

import numpy as np

from core.arrays import Array, Floats

_BLACKMAN_HARRIS = np.array([0.35875, -0.48829, 0.14128, -0.01168])  # scipy.signal imports slowly


def power_spectra(values: Array, size: int, *, real: bool = False) -> Floats:
    """Return the power, V², of each whole segment of `size` finite samples, from −rate/2 upward.

    A complex tone of amplitude A in the middle of a bin reads A². The spectrum of a `real` signal
    is `one_sided`, so that a sine of peak A reads A²/2: the square of its rms value.
    """
    segments = values[: len(values) // size * size].reshape(-1, size)
    segments = segments[np.isfinite(segments).all(axis=1)]
    # Its sidelobes, at −92 dB, stay below the noise of a wide range.
    window = _BLACKMAN_HARRIS @ np.cos(2 * np.pi / size * np.outer(np.arange(4), np.arange(size)))
    power = np.abs(np.fft.fft(segments * (window / window.sum()))) ** 2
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
