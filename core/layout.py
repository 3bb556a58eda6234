"""Between a device's rows, one per ADC, and a decoder's, one per pair."""

import numpy as np

from core.arrays import Array, Floats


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
