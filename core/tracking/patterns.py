"""Sequences of whole periods that a predictor hardly notices, because they lie within its band.

A constant is one, and is left to `level`. A ramp is another, and so is 1, 1, 0, −1, −1, 0, … in a
band of a sixth of the rate. The readings cannot tell a signal from its sum with these, so the sum
with the least power is chosen. That is a closest-point problem in a lattice.
"""

from functools import lru_cache, reduce
from itertools import combinations

import numpy as np
from numpy.polynomial.polynomial import polydiv, polymul, polyroots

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
    n, known = np.arange(len(turns)), np.isfinite(turns)
    window = np.hanning(len(turns) + 2)[1:-1] * known
    turns = np.where(known, turns, 0.0)
    time = n - np.average(n, weights=window)
    added: Floats = -np.rint(np.sum(window * time * turns) / np.sum(window * time**2)) * n
    if not cycles:
        return added, 0.0
    turns = turns + added
    turns -= np.average(turns, weights=window)

    basis, near = (_repeated(each, window) for each in _lattice(cycles))
    whole = _lattice(cycles)[0][n % _CYCLE]
    root = np.sqrt(window)
    turn, triangle = np.linalg.qr(root[:, None] * basis)
    target, counts = -turn.T @ (root * turns), np.zeros(len(triangle))
    for row in reversed(range(len(counts))):  # Babai's rounding, and then a descent
        counts[row] = np.rint((target[row] - triangle[row] @ counts) / triangle[row, row])
    added, turns = added + whole @ counts, turns + basis @ counts
    while (costs := window @ (near * (2 * turns[:, None] + near))).min() < -1e-9:
        step = costs.argmin()
        added, turns = added + _lattice(cycles)[1][n % _CYCLE, step], turns + near[:, step]

    lines = np.abs(np.fft.fft(window * turns)) ** 2 / window.sum()
    places = np.rint(np.concatenate([_FREQUENCIES[each] for each in cycles]) * len(n)).astype(int)
    around = places[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    power = lines[around % len(n)].mean(axis=1).max() + 1e-12
    odds = np.exp(-np.minimum(costs / (2 * power), 700)).sum()
    return added, max(float(odds / (1 + odds)), 1e-12)


def _repeated(patterns: Floats, window: Floats) -> Floats:
    """(n, patterns) over the whole window, without their means."""
    repeated = patterns[np.arange(len(window)) % _CYCLE]
    varying: Floats = repeated - window @ repeated / window.sum()
    return varying


@lru_cache(maxsize=16)
def _lattice(cycles: tuple[int, ...]) -> tuple[Floats, Floats]:
    """One `_CYCLE` of a reduced basis of the patterns, and of the shortest ones; a column each."""
    obeyed = reduce(polymul, (_CYCLOTOMIC[each] for each in cycles), np.array([-1.0, 1.0]))
    first = np.rint(polydiv([-1, *[0] * (_CYCLE - 1), 1], obeyed)[0])
    # The constant is a sum of all these shifts, so the last of them is left out.
    shifts = np.array([np.pad(first, (k, len(obeyed) - 2 - k)) for k in range(len(obeyed) - 2)]).T
    triangle = np.linalg.qr(shifts - shifts.mean(axis=0), mode="r")
    basis = shifts @ reduce_basis(np.ascontiguousarray(triangle))
    sums = [a + sign * b for a, b in combinations(basis.T, 2) for sign in (1, -1)]
    near = np.array([*basis.T, *sums]).T
    return basis, np.hstack([near, -near])
