"""Array types, and the two layouts of readings: a row per ADC, or a row per pair."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Singles: TypeAlias = NDArray[np.float32]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]

WINDOW = 64
"""Samples. A stream's decisions fall at multiples of this, counted from its last break."""


def whole_windows(count: int) -> int:
    """Round a number of samples up to a multiple of `WINDOW`."""
    return -(-count // WINDOW) * WINDOW


def pair_up(volts: Floats, pairs: int) -> Array:
    """Turn rows I₁, Q₁, I₂, Q₂… into complex rows. One row per pair stays as it is."""
    if len(volts) == pairs:
        return volts
    outputs = np.empty((pairs, volts.shape[1]), np.complex128)
    outputs.real, outputs.imag = volts[0::2], volts[1::2]
    return outputs


def split_pairs(outputs: Array) -> Floats:
    """Turn complex rows into rows I₁, Q₁, I₂, Q₂…. Real rows stay as they are."""
    if not np.iscomplexobj(outputs):
        return outputs
    volts = np.empty((2 * len(outputs), *outputs.shape[1:]))
    volts[0::2], volts[1::2] = outputs.real, outputs.imag
    return volts


def finite(volts: Floats) -> Floats:
    """The samples of (ADCs, n) readings in which no reading is missing or absurd."""
    usable = (np.abs(volts) < 1e9).all(axis=0)
    return np.ascontiguousarray(volts if usable.all() else volts[:, usable])
