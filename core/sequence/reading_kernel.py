"""Reading one sample near a prediction: which folds, and which ADCs to set aside."""

from typing import NamedTuple

import numpy as np

from core.arrays import Complexes, Floats
from core.compiling import compiled

_FREEDOM = 10.0  # of Student's t for a prediction's error; real errors are not quite Gaussian
_MOST_DROPPED = 6
_WEAKEST = 0.03  # of the remaining ADCs along their weakest axis; one ADC has 1
_FITS = 9.0  # χ² of the worst reading, below which no more are set aside

# These kernels allocate nothing. Counting references to their many arrays would triple their time.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "_nrt": False}
kernel = compiled(no_cpython_wrapper=True, **_OPTIONS)
ordered = compiled(
    forceinline=True, no_cpython_wrapper=True, **_OPTIONS | {"fastmath": {"contract"}}
)
"""For a part whose sums must stay in their order."""
entry = compiled(**_OPTIONS)
"""For the one kernel that Python calls. A wrapper for so many arguments is slow to compile."""
part = compiled(inline="always", **_OPTIONS)
"""For a part of a kernel. Each level of real calls would optimise all below it once more."""


class Board(NamedTuple):
    """The ADCs, in volts. Masses are densities of the readings, integrated over the input."""

    directions: Floats  # (ADCs, 2)
    offset: Floats
    step: Floats
    weight: Floats  # 1/σ²
    log_odds: Floats  # of an outlier's density over that of a reading without error
    log_mass: float  # of readings that fit perfectly, less the term for their weights
    axes: int
    scale: float
    period: complex  # inputs that differ by these read alike; 0 if there are none
    period_across: complex
    aliases: Complexes  # 0, and the other differences at which they read nearly alike
    middle: complex  # of the box within which the input lies
    half: float


@kernel
def log_density(squared: float, variance: float, axes: int) -> float:
    """That of a prediction's error, given its square and the `variance` of each part."""
    tail = -(_FREEDOM + axes) / 2 * np.log1p(squared / (_FREEDOM * variance))
    return float(tail - axes / 2 * np.log(2 * np.pi * variance))


@kernel
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def reach(z: complex) -> float:
    """The larger of its parts."""
    return max(abs(z.real), abs(z.imag))


@kernel
def nearest_copy(value: complex, guess: complex, along: complex, across: complex) -> complex:
    """`value`, moved by whole periods to lie nearest `guess`. The periods are about square."""
    away = guess - value
    first = np.rint((away.real * along.real + away.imag * along.imag) / (squared(along) + 1e-300))
    second = np.rint(
        (away.real * across.real + away.imag * across.imag) / (squared(across) + 1e-300)
    )
    return complex(
        value.real + first * along.real + second * across.real,
        value.imag + first * along.imag + second * across.imag,
    )


@kernel
def read_near(
    volts: Floats, sample: int, guess: complex, variance: float, board: Board, scratch: Floats
) -> tuple[complex, float, int]:
    """Unfold each reading around `guess`, and set the worst aside for as long as that pays.

    The guess, whose parts have that `variance`, picks folds and readings; it has no weight in the
    value. `scratch` is (2, ADCs).

    Returns:
        The value, the log of its mass, and how many readings were set aside.
    """
    count, axes, directions = len(board.step), board.axes, board.directions
    errors, weights, strongest = scratch[0], scratch[1], 0.0
    for j in range(count):
        expected = directions[j, 0] * guess.real + directions[j, 1] * guess.imag
        error = volts[j, sample] - board.offset[j] - expected
        errors[j] = error - board.step[j] * np.rint(error / board.step[j])
        weights[j] = board.weight[j]
        strongest += weights[j] / count
    best, best_total, best_mass, best_dropped, odds = guess, -np.inf, -np.inf, count, 0.0
    for dropped in range(min(count - axes, _MOST_DROPPED) + 1):
        xx, xy, yy, x, y, total = 0.0, 0.0, 0.0 if axes == 2 else 1.0, 0.0, 0.0, 0.0
        for j in range(count):
            a, b, weight = directions[j, 0], directions[j, 1], weights[j]
            xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
            x, y = x + weight * a * errors[j], y + weight * b * errors[j]
            total += weight * errors[j] * errors[j]
        determinant = xx * yy - xy * xy
        if not determinant > _WEAKEST * strongest**axes:
            break
        shift = complex((yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant)
        misfit = total - shift.real * x - shift.imag * y
        mass = board.log_mass + odds - (misfit + np.log(determinant)) / 2
        likelihood = mass + log_density(squared(shift), variance, axes)
        if likelihood > best_total:
            best, best_total, best_mass, best_dropped = guess + shift, likelihood, mass, dropped

        # The worst reading is found with the guess's help, as two may outvote one.
        xx, yy = xx + 1 / variance, yy + 1 / variance
        determinant = xx * yy - xy * xy
        shift = complex((yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant)
        worst, score = -1, _FITS
        for j in range(count):
            a, b, weight = directions[j, 0], directions[j, 1], weights[j]
            leverage = weight * (yy * a * a - 2 * xy * a * b + xx * b * b) / determinant
            left = errors[j] - a * shift.real - b * shift.imag
            own = weight * left * left / max(1 - leverage, 1e-6)
            if own > score:
                worst, score = j, own
        if worst < 0:
            break
        weights[worst] = 0.0
        odds += board.log_odds[worst]
    return best, best_mass, best_dropped
