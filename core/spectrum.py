"""Summaries of a signal for display: its spectrum and its envelope."""

import numpy as np

from core.arrays import Array, Floats


def power_spectra(values: Array, size: int) -> Floats:
    """Return the power, V², of each whole segment of `size` finite samples, from −rate/2 upward.

    A complex tone of amplitude A in the middle of a bin reads A².
    """
    segments = values[: len(values) // size * size].reshape(-1, size)
    segments = segments[np.isfinite(segments).all(axis=1)]
    angles = 2 * np.pi * np.arange(size) / size
    # Blackman-Harris: its sidelobes, at −92 dB, stay below the noise of a wide range.
    window = np.cos(np.outer(angles, range(4))) @ [0.35875, -0.48829, 0.14128, -0.01168]
    spectra = np.fft.fft(segments * (window / window.sum()))
    power: Floats = np.fft.fftshift(np.abs(spectra) ** 2, axes=1)
    return power


def decibels(power: Array) -> Floats:
    """10·log₁₀, with a floor in place of minus infinity."""
    level: Floats = 10 * np.log10(np.maximum(power, 1e-30))
    return level


def envelope(rows: Array, bucket: int) -> tuple[Array, Array]:
    """The least and the greatest of every `bucket` values along the last axis, ignoring NaN."""
    starts = np.arange(0, rows.shape[-1], bucket)
    return np.fmin.reduceat(rows, starts, axis=-1), np.fmax.reduceat(rows, starts, axis=-1)
