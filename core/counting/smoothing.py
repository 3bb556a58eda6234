"""A smooth curve through samples that have holes: cubic splines, as stiff as the signal allows.

Each is a P-spline (Eilers and Marx, 1996). Their knots are twice as far apart from one to the next.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from core.arrays import Array, Floats

# Differences of the coefficients, and their weight beside that of a full interval of samples. They
# matter only in a hole: the first bridges a short one, and the others keep a long one solvable.
_PENALTIES = (((-1, 3, -3, 1), 1e-3), ((-1, 1), 1e-7), ((1,), 1e-13))
# The χ² that halving the knots may add over three intervals. Noise alone exceeds it once in 140.
_WORTH_THE_KNOTS = 12.0


@dataclass(frozen=True, slots=True)
class SmoothCurve:
    """The value at each sample, and the distance of the knots there, samples."""

    values: Array
    spacing: Array

    def knots(self) -> Array:
        """The samples at which a single spline as stiff as this curve has its knots."""
        return np.flatnonzero(np.arange(len(self.spacing)) % self.spacing == 0)


def fit_curve(values: Array, weights: Floats, finest: int, doublings: int) -> SmoothCurve:
    """Take the stiffest spline that fits as well as the one before it, at each place.

    Args:
        weights: One over each value's variance; 0 for a hole, whose value must be finite.
        finest: The least distance of the knots, samples.
    """
    count, coarsest = len(values), finest << doublings
    values, weights = (np.pad(each, (0, -count % coarsest)) for each in (values, weights))
    curve, spacing = fit_spline(values, weights, finest), np.full(len(values) // finest, finest)
    misfit = _sums(weights * np.abs(values - curve) ** 2, finest)
    present, fits = _sums(weights > 0, finest), np.ones(len(spacing), bool)
    for size in finest << np.arange(1, doublings + 1):
        stiffer = fit_spline(values, weights, size)
        finer, misfit = _sums(misfit, 2), _sums(weights * np.abs(values - stiffer) ** 2, size)
        present = _sums(present, 2)
        # A signal may have detail that no spline follows, which then acts as more noise.
        noise = np.maximum(_around(finer) / np.maximum(_around(present) - 6, 6), 1)
        fits = fits[::2] & fits[1::2] & (_around(misfit - finer) < _WORTH_THE_KNOTS * noise)
        if not fits.any():
            break
        curve.reshape(-1, size)[fits] = stiffer.reshape(-1, size)[fits]
        spacing.reshape(len(fits), -1)[fits] = size
    return SmoothCurve(curve[:count], np.repeat(spacing, finest)[:count])


def fit_spline(values: Array, weights: Floats, spacing: int) -> Array:
    """The weighted least-squares spline with a knot at every `spacing` samples."""
    if np.iscomplexobj(values):
        real, imag = (fit_spline(part, weights, spacing) for part in (values.real, values.imag))
        return real + 1j * imag
    count, (basis, products) = len(values), _basis(int(spacing))
    if count % spacing:
        values, weights = (np.pad(each, (0, -count % spacing)) for each in (values, weights))
    sums = products @ weights.reshape(-1, spacing).T
    pulls = basis @ (weights * values).reshape(-1, spacing).T
    intervals, full = sums.shape[1], spacing * (weights.max() or 1.0)
    band, pull = np.zeros((4, intervals + 3)), np.zeros(intervals + 3)
    for (row, column), each in zip(np.transpose(np.triu_indices(4)), sums, strict=True):
        band[column - row, row : row + intervals] += each
    for row in range(4):
        pull[row : row + intervals] += pulls[row]
    for stencil, weight in _PENALTIES:
        places = intervals + 4 - len(stencil)
        for row, first in enumerate(stencil):
            for apart, second in enumerate(stencil[row:]):
                band[apart, row : row + places] += full * weight * first * second
    coefficients = solveh_banded(band, pull, lower=True, check_finite=False)
    windows = np.column_stack([coefficients[row : row + intervals] for row in range(4)])
    curve: Floats = (windows @ basis).ravel()[:count]
    return curve


def spline_basis(knots: Array, count: int) -> tuple[Floats, Array, Array]:
    """The cubic B-splines at `count` samples, as the three arrays of a compressed sparse matrix.

    The first of the `knots` is 0. This is de Boor's recursion; SciPy's takes 0.3 s to import.
    """
    places, padded = np.arange(count), np.concatenate([[0] * 3, knots, [count] * 4])
    first = np.searchsorted(knots, places, "right") - 1
    near, values = (
        (padded[first + np.arange(1, 7)[:, None]] - places).astype(float),
        [np.ones(count)],
    )
    for degree in range(1, 4):
        left, right = near[3 - degree : 3], near[3 : 3 + degree]
        shares, none = values / (right - left), np.zeros((1, count))
        values = list(np.vstack([right * shares, none]) - np.vstack([none, left * shares]))
    return np.ravel(values, "F"), (first[:, None] + np.arange(4)).ravel(), 4 * np.arange(count + 1)


@lru_cache(maxsize=32)
def _basis(spacing: int) -> tuple[Floats, Floats]:
    """(4, spacing) the B-splines over one interval, and (10, spacing) their products."""
    t = np.arange(spacing) / spacing
    basis = np.array([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 1 + 3 * t * (1 + t - t**2), t**3]) / 6
    rows, columns = np.triu_indices(4)
    return basis, basis[rows] * basis[columns]


def _sums(values: Array, size: int) -> Floats:
    sums: Floats = values.reshape(-1, size) @ np.ones(size)
    return sums


def _around(sums: Floats) -> Floats:
    """Each with its two neighbours."""
    return np.convolve(sums, np.ones(3))[1:-1]
