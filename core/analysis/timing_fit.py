"""Least-squares fits of a periodic shape to a record, with unknown frequencies and phases.

It is the four-parameter sine fit of IEEE 1241, widened in three ways: the shape is any sum of
periodic rows, each run has its own phases, and outliers lose their weight. All runs share the
frequencies and the coefficients, so that a short run costs one unknown for each frequency.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from core.analysis.record import Record, sizes_of, usual_size
from core.arrays import Array, Bools, Floats

_CHUNK = 1 << 13  # samples whose rows are in memory at once
_MOST_STEPS = 20
_OUTLIER_SIGMAS = 4.0
_SETTLED = 1e-5  # of the residual's power; a step that gains less changes no figure
_ROUNDING = 1e-28  # of the signal's power; double precision resolves no less
_SINGULAR = 1e-11  # a common phase can be traded against the coefficients


class Shape(Protocol):
    """Rows that are periodic in each of a few phases, which are counted in turns."""

    @property
    def largest_step(self) -> float:
        """The turns over which the rows are still roughly linear."""

    def rows(self, turns: Floats) -> Floats:
        """(rows, n), for (phases, n) turns."""

    def slopes(self, turns: Floats, rows: Floats, coefficients: Floats) -> Floats:
        """(phases, axes, n): how `coefficients` @ `rows` changes with each phase, per turn."""


@dataclass(frozen=True, eq=False)
class Timing:
    """Where in its periods each sample of a record lies.

    Attributes:
        places: (n,) samples from a point in each run.
        frequencies: (phases,) turns per sample.
        phases: (runs, phases) turns at that point.
    """

    record: Record
    places: Floats
    frequencies: Floats
    phases: Floats

    def chunks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield stretches of the record, each with its (phases, n) turns."""
        for start in range(0, self.record.count, _CHUNK):
            span = slice(start, start + _CHUNK)
            turns = np.outer(self.frequencies, self.places[span])
            yield span, turns - np.floor(turns) + self.phases[self.record.run[span]].T

    def moments(self, shape: Shape, weights: Array) -> tuple[Floats, Floats]:
        """The normal equations for the coefficients: (rows, rows) and (rows, axes)."""
        gram, moments = np.zeros((2, 1, 1))
        for span, turns in self.chunks():
            rows = shape.rows(turns)
            weighted = rows * weights[span]
            gram = gram + weighted @ rows.T
            moments = moments + weighted @ self.record.parts[:, span].T
        return gram, moments

    def coefficients(self, shape: Shape, weights: Array) -> Floats:
        """(axes, rows) that fit best, in volts."""
        return solve(*self.moments(shape, weights)).T

    def values(self, shape: Shape, coefficients: Floats) -> Floats:
        """(axes, n) volts."""
        return np.hstack([coefficients @ shape.rows(turns) for _, turns in self.chunks()])


def solve(gram: Floats, moments: Floats) -> Floats:
    """Solve normal equations with (unknowns, k) right sides. What they leave open is zero."""
    scale = np.sqrt(np.abs(np.diag(gram)))[:, None]
    scale[scale == 0] = 1
    solution = np.linalg.lstsq(gram / scale / scale.T, moments / scale, rcond=_SINGULAR)[0]
    return np.asarray(solution / scale)


def refine(timing: Timing, shape: Shape, used: Bools, tolerance: float) -> tuple[Timing, Bools]:
    """Improve the frequencies and phases by Gauss-Newton steps, and find the outliers.

    Args:
        timing: A guess that is within `shape.largest_step` for most samples.
        shape: What to fit.
        used: (n,) the samples to fit. Most must be right.
        tolerance: Volts. A sample that is closer than this to the fit is no outlier.

    Returns:
        The timing, and those of the `used` samples that are no outliers.
    """
    parts, weights, inliers = timing.record.parts, used.astype(float), used
    rounding = _ROUNDING * float(np.sum(parts**2 @ weights))
    limit = np.inf
    for _ in range(_MOST_STEPS):
        coefficients = timing.coefficients(shape, weights)
        residual = parts - timing.values(shape, coefficients)
        sizes = sizes_of(residual)
        limit_before, limit = limit, max(tolerance, _OUTLIER_SIGMAS * usual_size(sizes[used]))
        inliers = used & (sizes <= limit)
        # An outlier keeps a little weight, so that a run with a wrong phase can still be turned.
        weights = used * (limit / np.maximum(sizes, limit)) ** 2
        timing, gained = _step(timing, shape, coefficients, residual, weights)
        settled = gained <= _SETTLED * float(sizes**2 @ inliers) + rounding
        if settled and limit > 0.9 * limit_before:
            break
    return timing, inliers


def _step(
    timing: Timing, shape: Shape, coefficients: Floats, residual: Floats, weights: Floats
) -> tuple[Timing, float]:
    """One step, and by how much it should lower the sum of squares, V².

    The shared unknowns are the frequencies and then the coefficients. Each run's own phases are
    eliminated from the normal equations first, so that the cost grows only with the samples.
    """
    record, (runs, phases) = timing.record, timing.phases.shape
    axes, width = coefficients.shape
    unknowns = phases + axes * width
    # Each has its right side as a last column.
    shared = np.zeros((unknowns, unknowns + 1))
    crossed = np.zeros((runs, phases, unknowns + 1))
    own = np.zeros((runs, phases, phases))
    for span, turns in timing.chunks():
        rows, places, weight = shape.rows(turns), timing.places[span], weights[span]
        slopes = shape.slopes(turns, rows, coefficients)
        present, firsts = np.unique(record.run[span], return_index=True)
        gram = (rows * weight) @ rows.T
        for axis in range(axes):
            block = slice(phases + axis * width, phases + (axis + 1) * width)
            columns = np.r_[:phases, block, unknowns]
            terms = np.vstack([slopes[:, axis] * places, rows, residual[axis, span]])
            shared[:phases, columns] += (terms[:phases] * weight) @ terms.T
            shared[block, block] += gram
            shared[block, -1] += rows @ (weight * terms[-1])
            for phase, slope in enumerate(slopes[:, axis] * weight):
                sums = np.add.reduceat(terms * slope, firsts, axis=1).T
                crossed[present[:, None], phase, columns] += sums
                own[present, phase] += np.add.reduceat(slopes[:, axis] * slope, firsts, axis=1).T
    shared[phases:, :phases] = shared[:phases, phases:-1].T

    eliminated = np.linalg.pinv(own, hermitian=True) @ crossed
    reduced = shared - np.tensordot(crossed[..., :-1], eliminated, ([0, 1], [0, 1]))
    change = solve(reduced[:, :-1], reduced[:, -1:])[:, 0]
    turned = eliminated[..., -1] - eliminated[..., :-1] @ change
    gained = float(change @ shared[:, -1] + np.sum(turned * crossed[..., -1]))

    most = shape.largest_step
    fastest = most / np.abs(timing.places[weights > 0]).max(initial=1)
    stepped = replace(
        timing,
        frequencies=timing.frequencies + np.clip(change[:phases], -fastest, fastest),
        phases=timing.phases + np.clip(turned, -most, most),
    )
    return stepped, gained
