"""The paper's floor, rounding, remainder and circular distance, for real or complex arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Array


def floor(z: ArrayLike) -> Array:
    """⌊z⌋: the floor of the real and of the imaginary part."""
    z = np.asarray(z)
    result: Array = np.floor(z.real) + 1j * np.floor(z.imag) if np.iscomplexobj(z) else np.floor(z)
    return result


def nearest(z: ArrayLike) -> Array:
    """[z] = ⌊z + ½⌋ in each part. Unlike `numpy.round`, halves go up."""
    z = np.asarray(z)
    return floor(z + (0.5 + 0.5j if np.iscomplexobj(z) else 0.5))


def remainder(z: ArrayLike, modulus: ArrayLike) -> Array:
    """⟨z⟩ = z − modulus·⌊z / modulus⌋, which lies in the square modulus·[0, 1)².

    >>> complex(remainder(2 + 5j, 3 + 4j))
    (-1+1j)
    """
    z, modulus = np.asarray(z), np.asarray(modulus)
    result: Array = z - modulus * floor(_divide(z, modulus))
    return result


def circular_distance(x: ArrayLike, y: ArrayLike, modulus: ArrayLike) -> Array:
    """d(x, y) = x − y − modulus·[(x − y) / modulus], in the square modulus·[−½, ½)².

    >>> complex(circular_distance(3 + 3j, 1 - 2j, 4))
    (-2+1j)
    """
    difference, modulus = np.subtract(x, y), np.asarray(modulus)
    result: Array = difference - modulus * nearest(_divide(difference, modulus))
    return result


def _divide(z: Array, modulus: Array) -> Any:
    # NumPy's complex division multiplies by a reciprocal, which puts some exact multiples
    # just below their integer and so on the far side of the square.
    if np.iscomplexobj(modulus):
        z, modulus = z * modulus.conj(), modulus.real**2 + modulus.imag**2
    return z.real / modulus + 1j * (z.imag / modulus) if np.iscomplexobj(z) else z / modulus
