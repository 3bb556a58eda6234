"""What the paper predicts: when errors are preserved, how often, and at what cost.

The preserved errors form a polytope, with a face for each subset of the pairs. Rare failures are
the sum of the faces' tails, less their overlap. Common ones are the mean tail over directions.

`sigma` is always one value per pair, in the units of `scale`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri

from core.arithmetic.folding import MAX_PAIRS, MIN_PAIRS
from core.arrays import Array, Bools, Floats
from core.errors import InputError

__all__ = [
    "fail_probability",
    "is_robust",
    "multiplications",
    "preserving_probability",
    "rmse",
]

_POINTS = 1 << 16
_RARE = 0.3  # the union bound below which it pays to look only beyond the faces


def is_robust(errors: ArrayLike, sigma: ArrayLike, scale: float) -> Bools:
    """Whether the MLE preserves these (L, n) errors, so that its own is their weighted mean.

    The paper's Theorem 6 sets a condition on every subset of the pairs: its weighted mean error
    and that of the rest differ by less than M/2 on both axes. Only the splits of the sorted errors
    need testing, because they are the worst.

    >>> is_robust([[0.2, 0.3], [-0.2, -0.3]], [1, 1], scale=1)
    array([ True, False])
    """
    weights, errors = _weights(sigma), np.asarray(errors)
    parts = [np.reshape(part, (len(weights), -1)) for part in (errors.real, errors.imag)]
    widest = np.maximum(*(_splits(part, weights)[0].max(axis=0) for part in parts))
    robust: Bools = (widest < scale / 2).reshape(errors.shape[1:])
    return robust


def rmse(sigma: ArrayLike, *, real: bool = False) -> float:
    """The MLE's root mean square error where errors are preserved: √(2·Σ wᵢ²σᵢ²) if complex."""
    return float(np.sqrt((1 if real else 2) * np.sum((_weights(sigma) * np.asarray(sigma)) ** 2)))


def preserving_probability(sigma: ArrayLike, scale: float, *, real: bool = False) -> float:
    """The probability that Gaussian errors are preserved: 1 − `fail_probability`.

    >>> round(preserving_probability([2.4, 2.5], scale=10), 4)
    0.7241
    """
    return 1 - fail_probability(sigma, scale, real=real)


def fail_probability(sigma: ArrayLike, scale: float, *, real: bool = False) -> float:
    """The probability that Gaussian errors are not preserved, and so that the fold is wrong.

    It is exact for two pairs. For more it is an integral over fixed quasi-random points, with a
    relative error of about 0.5% at most, however small the probability is.
    """
    weights = _weights(sigma)
    sigma = np.asarray(sigma, np.float64) / scale
    subsets = (np.arange(1, 2 ** len(sigma) - 1)[:, None] >> np.arange(len(sigma))) & 1
    inside, outside = subsets * weights, (1 - subsets) * weights
    # Each subset is a face of the region that is preserved: normal·(errors / σ) < distance.
    normals = (inside / inside.sum(1)[:, None] - outside / outside.sum(1)[:, None]) * sigma
    lengths = np.linalg.norm(normals, axis=1)
    beyond = ndtr(-0.5 / lengths)
    if len(sigma) == 2 or beyond.sum() < 1e-200:
        one_axis = beyond.sum()
    elif beyond.sum() < _RARE:
        one_axis = _beyond_the_faces(sigma, weights, subsets, normals / lengths[:, None], beyond)
    else:
        one_axis = _along_rays(sigma, weights)
    return float(one_axis if real else one_axis * (2 - one_axis))


def multiplications(
    pairs: int, method: str = "mle", *, scale: float = 10.0, step: float | None = 0.001
) -> float:
    """The real multiplications that the search for the common remainder takes, as the paper counts.

    For "two-stage", `step` is that of its search over [0, `scale`), or None for the search of L
    candidates; all but at most one of the moduli are taken to be in conjugate pairs.
    """
    if method == "mle":
        return 8 * pairs**2
    if method != "two-stage":
        raise InputError(
            f"the paper counts multiplications for mle and two-stage, not for {method!r}"
        )
    if pairs < 5:
        return 0
    return 10 * (pairs - pairs // 2) ** 2 if step is None else 5 * scale * pairs / step


def _weights(sigma: ArrayLike) -> Floats:
    sigma = np.asarray(sigma, np.float64)
    if sigma.ndim != 1 or not MIN_PAIRS <= len(sigma) <= MAX_PAIRS or not np.all(sigma > 0):
        raise InputError(
            f"sigma needs a positive value for each of {MIN_PAIRS} to {MAX_PAIRS} pairs"
        )
    weights: Floats = sigma**-2 / np.sum(sigma**-2)
    return weights


def _splits(errors: Floats, weights: Floats) -> tuple[Floats, Floats, Array]:
    """The difference of the means, and W·(1 − W), for each split of sorted errors; the order."""
    order = np.argsort(-errors, axis=0)
    w = weights[order]
    weighted = w * np.take_along_axis(errors, order, axis=0)
    upper, lower = np.cumsum(w, axis=0)[:-1], np.cumsum(w[::-1], axis=0)[-2::-1]
    means = (
        np.cumsum(weighted, axis=0)[:-1] / upper,
        np.cumsum(weighted[::-1], axis=0)[-2::-1] / lower,
    )
    return means[0] - means[1], upper * lower, order


def _points(dimensions: int) -> Floats:
    from scipy.stats import qmc

    # Moved off zero, whose normal quantile is infinite.
    points: Floats = qmc.Sobol(dimensions, seed=0).random(_POINTS).T + 2.0**-31
    return points


def _beyond_the_faces(
    sigma: Floats, weights: Floats, subsets: Array, normals: Floats, beyond: Floats
) -> float:
    """The sum of the faces' exact tails, less their overlap.

    A point beyond several faces is counted for the one whose wrong fold the MLE would choose.
    """
    choice, depth, *others = _points(len(sigma) + 2)
    face = np.searchsorted(np.cumsum(beyond)[:-1], choice * beyond.sum())
    normal, noise = normals[face].T, ndtri(others)
    noise += normal * (-ndtri(depth * beyond[face]) - np.sum(normal * noise, axis=0))
    apart, spread, order = _splits(noise * sigma[:, None], weights)
    chosen = np.argmax(spread * (apart - 0.5), axis=0)
    lifted = np.argsort(order, axis=0) <= chosen
    return float(beyond.sum() * np.mean(np.all(lifted == subsets[face].T, axis=0)))


def _along_rays(sigma: Floats, weights: Floats) -> float:
    """The mean, over directions, of the exact chance of passing the boundary in that direction."""
    errors = ndtri(_points(len(sigma))) * sigma[:, None]
    length = np.sum(((errors - weights @ errors) / sigma[:, None]) ** 2, axis=0)
    reach = 0.5 / _splits(errors, weights)[0].max(axis=0)
    return float(np.mean(chdtrc(len(sigma) - 1, length * reach**2)))
