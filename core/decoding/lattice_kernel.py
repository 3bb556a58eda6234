"""The closest point of a lattice, within a box: reduction in advance, then a short search."""

from typing import NamedTuple

import numpy as np

from core.arrays import Array, Floats
from core.compiling import compiled
from core.decoding.interface import Results
from core.decoding.rounding_kernel import LARGEST_TARGET

MARGIN = 28.0
"""Candidates whose χ² is within this of the best count towards `p_wrong`: odds down to 1e-6."""

_MAX_STEPS = 50_000
_LOVASZ = 0.99


class Lattice(NamedTuple):
    """The fold counts of some ADCs, in a reduced basis. `search` explains it."""

    zero: Floats
    to_target: Floats
    triangle: Floats
    value_of_folds: Floats
    curvature: Floats
    bound: float
    prior: float
    middle: complex


@compiled()
def reduce_basis(r: Floats) -> Floats:
    """Return the integer matrix U that LLL-reduces the columns of `r`, which it overwrites.

    `r` is the upper triangle of a basis's QR factorisation.
    """
    size = len(r)
    change = np.zeros((size, size))
    for i in range(size):
        change[i, i] = 1.0
    column = 1
    while column < size:
        for row in range(column - 1, -1, -1):
            multiple = np.rint(r[row, column] / r[row, row])
            for i in range(size if multiple else 0):
                r[i, column] -= multiple * r[i, row]
                change[i, column] -= multiple * change[i, row]
        before = column - 1
        length = np.hypot(r[before, column], r[column, column])
        if _LOVASZ * r[before, before] ** 2 <= length**2:
            column += 1
            continue
        for i in range(size):
            r[i, before], r[i, column] = r[i, column], r[i, before]
            change[i, before], change[i, column] = change[i, column], change[i, before]
        cos, sin = r[before, before] / length, r[column, before] / length
        for i in range(size):
            upper, lower = r[before, i], r[column, i]
            r[before, i], r[column, i] = cos * upper + sin * lower, cos * lower - sin * upper
        column = max(before, 1)
    return change


@compiled(inline="always")
def _cost_of_box(x: float, y: float, bound: float, curvature: Floats) -> float:
    """How much χ² grows when the estimate (x, y) is made to lie within ±`bound`."""
    if abs(x) <= bound and abs(y) <= bound:
        return 0.0
    least = np.inf
    for axis, (here, there) in enumerate(((x, y), (y, x))):
        own, mixed, other = curvature[axis, axis], curvature[0, 1], curvature[1 - axis, 1 - axis]
        moved = min(max(here, -bound), bound) - here
        follows = min(max(there - mixed / other * moved, -bound), bound) - there
        least = min(least, own * moved**2 + 2 * mixed * moved * follows + other * follows**2)
    return least


@compiled(error_model="numpy", fastmath={"contract"})
def search(
    memory: Floats,
    starts: Array,
    start: int,
    stop: int,
    lattice: Lattice,
    rivals_below: float,
    results: Results,
) -> None:
    """Decode by Schnorr and Euchner's enumeration, unless a sample's `p_wrong` is 0 already.

    `memory` and `starts` are those of `Rows`. With a finite `rivals_below`, no folds at all is no
    candidate, and the misfit is that of the best other one, or else that limit.

    With t = `to_target`·(readings − `zero`), fold counts m cost |t[:-2] − `triangle`·m|², which is
    their χ² plus `prior`·|value|², and give the value t[-2:] + `value_of_folds`·m. The prior
    only keeps the search finite: it is taken out again, and the box applied, at every candidate.
    """
    zero, to_target, triangle, value_of_folds, curvature, bound, prior, middle = lattice
    values, p_wrong, misfit = results
    size = len(zero)
    readings, target = np.empty(size), np.empty(size + 2)
    folds, step, centre, above = np.empty(size), np.empty(size), np.empty(size), np.zeros(size + 1)
    inverse = np.empty(size)
    for i in range(size):
        inverse[i] = 1 / triangle[i, i]
    slack = 2 * prior * bound**2 + MARGIN
    for n in range(start, stop):
        if p_wrong[np.uintp(n)] == 0:
            continue
        for j in range(size):
            readings[j] = memory[starts[j] + n] - zero[j]
        total = 0.0
        for i in range(size + 2):
            part = 0.0
            for j in range(size):
                part += to_target[i, j] * readings[j]
            target[i] = part
            total += abs(part)

        best, odds, value, steps = np.inf, 0.0, complex(np.nan, np.nan), 0
        radius = slack + 4.0 * size
        while total < LARGEST_TARGET and steps < _MAX_STEPS:  # NaN fails the first
            best, odds = rivals_below, 0.0
            level, entering = size - 1, True
            while level < size and steps < _MAX_STEPS:
                steps += 1
                if entering:
                    part = target[level]
                    for j in range(level + 1, size):
                        part -= triangle[level, j] * folds[j]
                    centre[level] = part * inverse[level]
                    folds[level] = np.rint(centre[level])
                    step[level] = 1.0 if centre[level] > folds[level] else -1.0
                else:  # the next nearest integer, on alternating sides
                    folds[level] += step[level]
                    step[level] = -step[level] - np.sign(step[level])
                away = (centre[level] - folds[level]) * triangle[level, level]
                cost = above[level + 1] + away * away
                entering = cost < radius and level > 0
                if entering:
                    above[level] = cost
                    level -= 1
                elif cost >= radius:
                    level += 1
                else:
                    x, y, folded = target[size], target[size + 1], False
                    for j in range(size):
                        folded |= folds[j] != 0
                        x += value_of_folds[0, j] * folds[j]
                        y += value_of_folds[1, j] * folds[j]
                    if rivals_below < np.inf and not folded:
                        continue
                    cost += _cost_of_box(x, y, bound, curvature) - prior * (x * x + y * y)
                    if cost < best:
                        odds = (odds + 1) * np.exp((cost - best) / 2) if best < cost + MARGIN else 0
                        best, value = cost, complex(x, y)
                        radius = min(radius, best + slack)
                    elif cost < best + MARGIN:
                        odds += np.exp((best - cost) / 2)
            if best + slack <= radius:
                break
            radius = min(2 * radius, best + slack)

        values[n] = value + middle
        finished = best < np.inf and steps < _MAX_STEPS
        p_wrong[n] = odds / (1 + odds) if finished else 1.0
        misfit[n] = max(best, 0.0) if total < LARGEST_TARGET else np.nan
