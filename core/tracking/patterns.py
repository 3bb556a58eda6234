"""Sequences of whole periods that a predictor hardly notices, because they lie within its band.

A constant is one, and is left to `level`. A ramp is another, and so is 1, 1, 0, −1, −1, 0, … in a
band of a sixth of the rate. The readings cannot tell a signal from its sum with these, so the sum
with the least power is chosen. That is a closest-point problem in a lattice.
"""

from functools import reduce
from itertools import combinations

import numpy as np
from numpy.polynomial.polynomial import polymul, polyroots

from core.arrays import Floats
from core.decoding.lattice_kernel import reduce_basis
from core.tracking.signal_model import SignalModel

# The cyclotomic polynomials up to degree 4, by the length of their cycle. Higher ones have roots
# all over the band, so that no predictor passes them.
_CYCLOTOMIC = {
    2: (1, 1),
    3: (1, 1, 1),
    4: (1, 0, 1),
    5: (1, 1, 1, 1, 1),
    6: (1, -1, 1),
    8: (1, 0, 0, 0, 1),
    10: (1, -1, 1, -1, 1),
    12: (1, 0, -1, 0, 1),
}
_RAMP = np.array([1.0, -2.0, 1.0])
_CYCLE = 120  # after which all of them repeat
_FREQUENCIES = {
    length: np.abs(np.angle(polyroots(factor))) / (2 * np.pi)
    for length, factor in _CYCLOTOMIC.items()
}
_UNNOTICED = 3.0  # a pattern passes if it adds no more than this many σ to the prediction's error
_NEIGHBOURS = 4  # spectral lines on each side, which show the signal's own power at a pattern


def cycles_within(model: SignalModel, period: float) -> tuple[int, ...]:
    """The lengths of the cycles that the model passes. `period` is in volts."""
    limit = _UNNOTICED * model.error / period
    return tuple(n for n, each in _FREQUENCIES.items() if model.gain_at(each).max() < limit)


def simplest(turns: Floats, cycles: tuple[int, ...]) -> tuple[Floats, float]:
    """Find the whole numbers to add to a signal, in periods, that leave it with the least power.

    Returns:
        Them, and the probability that another pattern is right. `turns` may have NaN.
    """
    window = np.hanning(len(turns) + 2)[1:-1] * np.isfinite(turns)
    turns, root = np.nan_to_num(turns), np.sqrt(window)[:, None]

    def varying(columns: Floats) -> Floats:
        weighted: Floats = root * (columns - window @ columns / window.sum())
        return weighted

    def factored(columns: Floats) -> Floats:
        return np.linalg.qr(np.vstack([varying(columns), 1e-6 * np.eye(columns.shape[1])])).R

    basis = _solutions(reduce(polymul, (_CYCLOTOMIC[each] for each in cycles), _RAMP), len(turns))
    basis = basis @ reduce_basis(np.ascontiguousarray(factored(basis)))
    triangle, counts = factored(np.column_stack([basis, -turns])), np.zeros(basis.shape[1])
    for row in reversed(range(len(counts))):  # Babai's rounding, and then a descent
        rest = triangle[row, -1] - triangle[row, :-1] @ counts
        counts[row] = np.rint(rest / triangle[row, row])
    units = np.eye(len(counts))
    near = np.array(
        [*units, *(a + sign * b for a, b in combinations(units, 2) for sign in (1, -1))]
    )
    near = np.vstack([near, -near])
    moves = near @ triangle[:-1, :-1].T
    while True:
        left = triangle[:-1, :-1] @ counts - triangle[:-1, -1]
        if (costs := np.sum(moves * (moves + 2 * left), axis=1)).min() > -1e-9:
            break
        counts += near[costs.argmin()]
    added: Floats = basis @ counts
    if not cycles:
        return added, 0.0
    lines = np.abs(np.fft.fft((root * varying((turns + added)[:, None]))[:, 0])) ** 2 / window.sum()
    places = np.rint(np.concatenate([_FREQUENCIES[each] for each in cycles]) * len(turns))
    around = places.astype(int)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    power = lines[around % len(turns)].mean(axis=1).max() + 1e-12
    odds = np.exp(-np.minimum(np.abs(costs) / (2 * power), 700)).sum()
    return added, max(float(odds / (1 + odds)), 1e-12)


def _solutions(polynomial: Floats, count: int) -> Floats:
    """(count, degree − 1) a basis of the whole sequences that it annihilates, but for a constant."""
    degree, first = len(polynomial) - 1, np.zeros(count + len(polynomial))
    first[degree] = 1
    for n in range(degree + 1, min(len(first), degree + _CYCLE + 1)):
        first[n] = -first[n - degree : n] @ polynomial[:0:-1]
    # From there on it repeats, with a constant added each time.
    turn, place = np.divmod(np.arange(len(first) - degree), _CYCLE)
    rise = first[degree + _CYCLE] - first[degree] if turn[-1] else 0.0
    first[degree:] = first[degree + place] + turn * rise
    return np.array([first[degree - shift :][:count] for shift in range(1, degree)]).T
