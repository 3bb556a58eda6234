"""The one model of an oversampled signal: flat over its band, in white noise.

Here the noise is 1, `power` is the signal's variance, and `bandwidth` is a share of the rate.
"""

from functools import lru_cache

import numpy as np

from core.arrays import Floats

ORDER = 32
"""The samples from which the next is predicted."""

GUARD = 1.02
"""The factor by which a stated bandwidth is widened."""

_LEVEL_POWER = 9.0  # that of an unknown constant, over the signal's


@lru_cache(maxsize=256)
def precision(size: int, bandwidth: float, power: float) -> Floats:
    """The inverse covariance of `size` samples."""
    vectors, sizes, _ = np.linalg.svd(_root(size, bandwidth), full_matrices=False)
    inverse: Floats = (vectors / (1 + power * sizes**2)) @ vectors.T
    return inverse


@lru_cache(maxsize=256)
def predictors(bandwidth: float, power: float) -> tuple[Floats, Floats]:
    """How to predict a sample from the k before it, for each k up to `ORDER`.

    A constant may be added to the signal, as its level is not known.

    Returns:
        (ORDER + 1, ORDER) weights, of which row k has its k at the end, oldest first; and the
        variance of each prediction's error.
    """
    size = ORDER + 1
    level = np.full((1, size), np.sqrt(_LEVEL_POWER * power))
    root = np.vstack([np.sqrt(power) * _root(size, bandwidth).T, level, np.eye(size)])
    whitening = np.linalg.inv(np.linalg.qr(root, mode="r")).T
    own, taps = np.diag(whitening), np.zeros((size, ORDER))
    for known in range(1, size):
        taps[known, -known:] = -whitening[known, :known] / own[known]
    return taps, own**-2.0


@lru_cache(maxsize=16)
def _root(size: int, bandwidth: float) -> Floats:
    """A square root of the signal's covariance, which keeps twice the digits of its small end."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * size)
    angles = np.outer(np.arange(size) - size / 2, np.pi * bandwidth * (nodes + 1))
    root: Floats = np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(weights / 2, 2))
    return root
