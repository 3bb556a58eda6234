"""The compiled parts of `core.trust.explain`: listing explanations, and weighing them."""

from typing import NamedTuple

import numpy as np

from core.arrays import Array, Bools, Complexes, Floats
from core.compiling import compiled

MOST_PER_SAMPLE = 8192
"""Explanations. A sample with more, or with a longer search, is given up as unexplained."""

MARGIN = 20.0
"""An explanation whose χ² is further than this above the best one's is not listed."""

_MAX_STEPS = 200_000
_HOPELESS = 200.0  # χ² at which an explanation has no mass, beside that of all that is unlisted
_NEGLIGIBLE = 14.0  # χ²/2 at which a tail no longer counts
_PER_UNIT = 16
_DECAYS = np.exp(-np.arange(_PER_UNIT * _HOPELESS / 2 + 1) / _PER_UNIT)

_compiled = compiled(error_model="numpy", fastmath={"contract", "arcp"})
_allocating_nothing = compiled(error_model="numpy", fastmath={"contract", "arcp"}, _nrt=False)


class Lattices(NamedTuple):
    """A `Lattice` for each case, padded to one size. `rows` are its `size` trusted ADCs."""

    size: Array
    rows: Array
    zero: Floats
    to_target: Floats
    triangle: Floats
    value_of_folds: Floats
    widest: float  # the largest χ² that is listed
    prior: float
    bound: float  # on each part, around `middle`
    middle: complex


class Weights(NamedTuple):
    """The model of the errors. The first axis of the second group is the case."""

    directions: Floats  # (ADCs, 2)
    offset: Floats
    step: Floats

    aside: Array  # (cases, 2) the ADCs that are set aside; −1 for none
    precision: Floats  # (cases, ADCs) 1/σ², or 0 if set aside
    estimator: Floats  # (cases, 2, ADCs) from residuals to the change of the value
    sharpness: Floats  # (cases, 2, tails) 1/(2·variance) of the residual of an ADC set aside
    height: Floats  # (cases, 2, tails + 1) the density of each tail width and of a glitch, at zero
    factor: Floats  # the normalisation, relative to that of the first case


@_compiled
def list_explanations(
    volts: Floats,
    start: int,
    lattices: Lattices,
    first_case: int,
    samples: Array,
    cases: Array,
    values: Complexes,
    given_up: Bools,
) -> tuple[int, int]:
    """List every input within the bound that fits the trusted ADCs of each case.

    It works from the sample `start` until the lists may be full, and returns the next sample
    and the length of the lists.
    """
    sizes, rows, zero, to_target, triangle, value_of_folds, widest, prior, bound, middle = lattices
    most = rows.shape[1]
    readings, target, folds, last = (
        np.empty(most),
        np.empty(most + 2),
        np.empty(most),
        np.empty(most),
    )
    centre, above, misfits = np.empty(most), np.zeros(most + 1), np.empty(MOST_PER_SAMPLE)
    slack, count = 2 * prior * bound * bound, 0
    for n in range(start, volts.shape[1]):
        if count + MOST_PER_SAMPLE > len(values):
            return n, count
        first, steps, limit = count, 0, widest
        for case in range(len(sizes)):
            size = sizes[case]
            for j in range(size):
                readings[j] = volts[rows[case, j], n] - zero[case, j]
            for i in range(size + 2):
                part = 0.0
                for j in range(size):
                    part += to_target[case, i, j] * readings[j]
                target[i] = part
            level, entering, above[size] = size - 1, True, 0.0
            while level < size and steps < _MAX_STEPS and count - first < MOST_PER_SAMPLE:
                steps += 1
                diagonal = triangle[case, level, level]
                if entering:
                    part = target[level]
                    for j in range(level + 1, size):
                        part -= triangle[case, level, j] * folds[j]
                    centre[level] = part / diagonal
                    room = np.sqrt(max(limit + slack - above[level + 1], 0.0)) / abs(diagonal)
                    folds[level], last[level] = np.ceil(centre[level] - room), centre[level] + room
                else:
                    folds[level] += 1
                if not folds[level] <= last[level]:
                    level, entering = level + 1, False
                    continue
                away = (centre[level] - folds[level]) * diagonal
                above[level] = above[level + 1] + away * away
                entering = level > 0
                if entering:
                    level -= 1
                    continue
                x, y = target[size], target[size + 1]
                for j in range(size):
                    x += value_of_folds[case, 0, j] * folds[j]
                    y += value_of_folds[case, 1, j] * folds[j]
                misfit = above[0] - prior * (x * x + y * y)
                if abs(x) <= bound and abs(y) <= bound and misfit <= limit:
                    samples[count], cases[count] = n, first_case + case
                    values[count], misfits[count - first] = middle + complex(x, y), misfit
                    count, limit = count + 1, min(limit, misfit + MARGIN)
            if level < size:
                given_up[n], count = True, first
                break
        listed, count = count, first
        for i in range(first, listed):  # drop those that a later one has made negligible
            if misfits[i - first] <= limit:
                cases[count], values[count] = cases[i], values[i]
                count += 1
    return volts.shape[1], count


@compiled(inline="always")
def _decay(x: float) -> float:
    """exp(−x) to 12 digits, or 0 beyond `_HOPELESS`/2. The library's takes five times as long."""
    place = int(x * _PER_UNIT + 0.5) if x < _HOPELESS / 2 else len(_DECAYS) - 1
    rest = place / _PER_UNIT - min(x, _HOPELESS / 2)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120)))))
    return float(_DECAYS[np.uintp(place)] * series) if x < _HOPELESS / 2 else 0.0


@_allocating_nothing
def weigh(
    volts: Floats,
    samples: Array,
    cases: Array,
    values: Complexes,
    model: Weights,
    residuals: Floats,
    misfit: Floats,
    kinds: Floats,
    mass: Floats,
    scratch: Floats,
) -> None:
    """Refine each explanation's value in place, and find its likelihood.

    For each ADC that is set aside, `kinds` gets the probability of each tail width and of a
    glitch. It and `residuals` may be empty, if they are not wanted. `scratch` is (3, ADCs + 5).
    """
    directions, offset, step, aside, precision, estimator, sharpness, height, factor = model
    adcs, tails = len(volts), sharpness.shape[2]
    errors, per_step, parts = scratch[0], scratch[1], scratch[2]
    for j in range(adcs):
        per_step[j] = 1 / step[j]
    for i in range(len(samples)):
        n, case = np.uintp(samples[i]), np.uintp(cases[i])
        x, y = values[i].real, values[i].imag
        dx = dy = 0.0
        for j in range(adcs):
            error = volts[j, n] - (directions[j, 0] * x + directions[j, 1] * y + offset[j])
            error -= step[j] * np.rint(error * per_step[j])
            errors[j] = error
            dx += estimator[case, 0, j] * error
            dy += estimator[case, 1, j] * error
        total = 0.0
        for j in range(adcs):
            errors[j] -= directions[j, 0] * dx + directions[j, 1] * dy
            total += precision[case, j] * errors[j] * errors[j]
        values[i], misfit[i] = complex(x + dx, y + dy), total
        if total > _HOPELESS and not len(kinds):
            mass[i] = 0.0
            continue
        likelihood = factor[case] * _decay(total / 2)
        for slot in range(2):
            if aside[case, slot] < 0:
                break
            square = errors[aside[case, slot]] ** 2
            parts[tails] = height[case, slot, tails]
            density = parts[tails]
            for k in range(tails):
                score = square * sharpness[case, slot, k]
                parts[k] = height[case, slot, k] * _decay(score) if score < _NEGLIGIBLE else 0.0
                density += parts[k]
            likelihood *= density
            for k in range(tails + 1 if len(kinds) else 0):
                kinds[i, slot, k] = parts[k] / density
        mass[i] = likelihood
        for j in range(adcs if len(residuals) else 0):
            residuals[i, j] = errors[j]


@_allocating_nothing
def add_far_masses(
    samples: Array, values: Complexes, mass: Floats, given: Complexes, scale: float, sums: Floats
) -> None:
    """Add to each sample's sum the masses of values further than `scale` from its `given` one."""
    for i in range(len(samples)):
        n = np.uintp(samples[i])
        away = given[n] - values[i]
        sums[n] += mass[i] if away.real * away.real + away.imag * away.imag > scale * scale else 0.0


@_allocating_nothing
def keep_heaviest(
    samples: Array, values: Complexes, mass: Floats, heaviest: Floats, kept: Complexes
) -> None:
    """For each sample, keep the largest mass, and its value; of equal ones, the last."""
    for i in range(len(samples)):
        n = np.uintp(samples[i])
        if mass[i] >= heaviest[n]:
            heaviest[n], kept[n] = mass[i], values[i]
