"""Sequences of whole periods that a predictor hardly notices, because it passes their frequencies.

A constant is one, and is left to `level`. A ramp is another, and so is 1, 1, 0, −1, −1, 0, … in a
band of a sixth of the rate. They are the solutions of recurrences with cyclotomic polynomials. The
readings cannot tell a signal from its sum with one, so the sum with the least power is chosen.
That is a closest-point problem in a lattice.
"""

from functools import cache, reduce
from itertools import combinations
from math import gcd

import numpy as np
from numpy.polynomial.polynomial import polydiv, polymul

from core.arrays import Floats
from core.compiling import compiled
from core.decoding.lattice_kernel import reduce_basis
from core.tracking.signal_model import ORDER, SignalModel

# For each length of a cycle, the shares of the rate at which no shorter one has a line.
_FREQUENCIES = {
    n: np.array([k / n for k in range(1, n // 2 + 1) if gcd(k, n) == 1])
    for n in range(2, ORDER + 1)
}
_ALL = np.concatenate(list(_FREQUENCIES.values()))
_FIRSTS = np.cumsum([0, *map(len, _FREQUENCIES.values())])[:-1]
_RAMP = np.array([1.0, -2.0, 1.0])
_MOST_LINES = 24  # a band of 0.4 of the rate has 15; a model with more has predicted nothing
_UNNOTICED = 3.0  # a pattern passes if it adds no more than this many σ to the prediction's error
_NEIGHBOURS = 4  # spectral lines on each side, which show the signal's own power at a pattern
_LINE_RMS = 0.03  # periods, from which a line at a pattern's frequency is the signal's own
_LINE_HEIGHT = 50.0  # over its surroundings, which noise reaches once in 10⁵


def cycles_within(model: SignalModel, period: float) -> tuple[int, ...]:
    """The lengths of the cycles that the model passes. `period` is in volts."""
    passes = np.maximum.reduceat(model.gain_at(_ALL), _FIRSTS) < _UNNOTICED * model.error / period
    return tuple(length for length, each in zip(_FREQUENCIES, passes, strict=True) if each)


def simplest(turns: Floats, cycles: tuple[int, ...]) -> tuple[Floats, float]:
    """Find the whole numbers to add to a signal, in periods, that leave it with the least power.

    Returns:
        Them, and the probability that another pattern is right. `turns` may have NaN.
    """
    if sum(len(_FREQUENCIES[each]) for each in cycles) > _MOST_LINES:
        return np.zeros(len(turns)), 0.5
    window = np.hanning(len(turns) + 2)[1:-1] * np.isfinite(turns)
    turns = np.nan_to_num(turns)

    def factored(columns: Floats) -> Floats:
        varying = np.sqrt(window)[:, None] * (columns - window @ columns / window.sum())
        return np.linalg.qr(np.vstack([varying, 1e-6 * np.eye(columns.shape[1])])).R

    basis = _solutions(reduce(polymul, map(_cyclotomic, cycles), _RAMP), len(turns))
    basis = basis @ reduce_basis(np.ascontiguousarray(factored(basis)))
    triangle = factored(np.column_stack([basis, -turns]))
    counts, costs = _closest(triangle[:-1, :-1], triangle[:-1, -1])
    added: Floats = basis @ counts
    return added, _doubt(turns + added, window, cycles, costs) if cycles else 0.0


def _closest(triangle: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Whole counts with `triangle @ counts` near `target`, and what each small change would cost.

    Babai's rounding is followed by a descent.
    """
    counts, units = np.zeros(len(target)), np.eye(len(target))
    for row in reversed(range(len(counts))):
        counts[row] = np.rint((target[row] - triangle[row] @ counts) / triangle[row, row])
    pairs = [a + sign * b for a, b in combinations(units, 2) for sign in (1, -1)]
    near = np.array([*units, *pairs])
    near = np.vstack([near, -near])
    moves = near @ triangle.T
    while (
        costs := np.sum(moves * (moves + 2 * (triangle @ counts - target)), axis=1)
    ).min() < -1e-6:
        counts += near[costs.argmin()]
    return counts, costs


def _doubt(turns: Floats, window: Floats, cycles: tuple[int, ...], costs: Floats) -> float:
    """The chance that the signal's own power at the patterns' frequencies has misled the choice."""
    frequencies = np.concatenate([_FREQUENCIES[each] for each in cycles])
    weighted = window * (turns - window @ turns / window.sum())
    lines = np.abs(np.fft.fft(weighted)) ** 2 / window.sum()
    places = np.rint(frequencies * len(turns)).astype(int)
    away = np.arange(-2 * _NEIGHBOURS, 2 * _NEIGHBOURS + 1)
    around, own = lines[(places[:, None] + away) % len(turns)], lines[places]
    is_large = 2 * own > _LINE_RMS**2 * window.sum()
    if np.any(is_large & (own > _LINE_HEIGHT * around[:, np.abs(away) > 2].mean(axis=1))):
        return 0.5  # the signal repeats with the cycle itself, and could have any size
    power = around[:, np.abs(away) <= _NEIGHBOURS].mean(axis=1).max() + 1e-12
    odds = np.exp(-np.minimum(np.abs(costs) / (2 * power), 700)).sum()
    return max(float(odds / (1 + odds)), 1e-12)


@cache
def _cyclotomic(length: int) -> Floats:
    """Its coefficients, lowest first."""
    polynomial = np.array([-1.0, *[0] * (length - 1), 1])
    for shorter in range(1, length):
        if length % shorter == 0:
            polynomial = np.rint(polydiv(polynomial, _cyclotomic(shorter))[0])
    return polynomial


@compiled()
def _solutions(polynomial: Floats, count: int) -> Floats:
    """(count, degree − 1) a basis of the whole sequences that it annihilates, less a constant."""
    degree = len(polynomial) - 1
    response, basis = np.zeros(count + degree), np.zeros((count, degree - 1))
    response[degree] = 1
    for n in range(degree + 1, len(response)):
        for k in range(1, degree + 1):
            response[n] -= polynomial[k] * response[n - k]
    for n in range(count):
        for shift in range(1, degree):
            basis[n, shift - 1] = response[degree + n - shift]
    return basis
