"""Sequences of whole periods that lie within the band, and so are as smooth as any signal.

A constant is the simplest. In a band of a sixth of the rate, 1, 1, 0, −1, −1, 0, … is another. The
readings cannot tell a signal from its sum with these, so the sum with the least power is chosen.
"""

from functools import lru_cache, reduce
from itertools import combinations
from math import lcm

import numpy as np
from numpy.polynomial.polynomial import polydiv, polymul

from core.arrays import Floats
from core.decoding.lattice_kernel import reduce_basis

_NEARLY_IN_BAND = 0.03  # of the rate; a predictor of finite order hardly notices this much
# These are all up to `core.sequence.limits.MAX_BANDWIDTH`.
# For each length of a cycle: its highest frequency, and the polynomial that such sequences obey.
_CYCLES = {
    6: (1 / 6, [1, -1, 1]),
    4: (1 / 4, [1, 0, 1]),
    10: (3 / 10, [1, -1, 1, -1, 1]),
    3: (1 / 3, [1, 1, 1]),
}


class Patterns:
    """All such sequences for one band. Their constant part is left to the rule for the mean.

    Attributes:
        length: The samples after which they all repeat; 1 if there is only the constant.
    """

    def __init__(self, cycles: tuple[int, ...]) -> None:
        self.length = lcm(*cycles)
        if not cycles:
            return
        obeyed = reduce(polymul, (_CYCLES[cycle][1] for cycle in cycles), np.array([-1.0, 1.0]))
        first = polydiv([-1, *[0] * (self.length - 1), 1], obeyed)[0]
        # The constant is the sum of these shifts, weighted by a polynomial that ends in 1.
        shifts = np.array([np.pad(first, (k, len(obeyed) - 2 - k)) for k in range(len(obeyed) - 2)])
        whole = shifts.T @ reduce_basis(np.ascontiguousarray(np.linalg.qr(_varying(shifts.T)).R))
        self._whole, (self._turn, self._triangle) = whole, np.linalg.qr(_varying(whole))
        pairs = [a + sign * b for a, b in combinations(whole.T, 2) for sign in (1, -1)]
        near = np.array([*whole.T, *pairs]).T
        self._near = np.hstack([near, -near])

    def best(self, means: Floats, variance: float) -> tuple[Floats, float]:
        """The pattern to add to a signal with these `means` at each place of the cycle.

        Returns:
            It, and the probability that another is right, if each mean has that `variance`.
        """
        if self.length == 1:
            return np.zeros(1), 0.0
        target, counts = -self._turn.T @ means, np.zeros(len(self._triangle))
        for row in reversed(range(len(counts))):
            counts[row] = np.rint(
                (target[row] - self._triangle[row] @ counts) / self._triangle[row, row]
            )
        pattern, varying = self._whole @ counts, _varying(self._near)
        while True:
            costs = 2 * (means + pattern) @ varying + np.sum(varying**2, axis=0)
            if costs.min() > -1e-9:
                odds = np.exp(-np.minimum(np.abs(costs) / (2 * variance), 700)).sum()
                return pattern, float(odds / (1 + odds))
            pattern = pattern + self._near[:, costs.argmin()]


def _varying(columns: Floats) -> Floats:
    varying: Floats = columns - columns.mean(axis=0)
    return varying


@lru_cache(maxsize=8)
def patterns_within(bandwidth: float) -> Patterns:
    """Those of a band of ± that share of the rate."""
    reach = bandwidth + _NEARLY_IN_BAND
    return Patterns(tuple(cycle for cycle, (highest, _) in _CYCLES.items() if highest <= reach))
