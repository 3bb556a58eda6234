"""The cases that can explain a sample: which ADCs, if any, gave an outlier."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from core.adcs import Calibration
from core.arrays import Array, Bools, Complexes, Floats
from core.decoding.box import Box
from core.decoding.lattice import reduced_lattice
from core.trust import explain_kernel as kernel

_PRIOR_AT_CORNER = 12.0  # as in `core.decoding.lattice`; this makes the listing quickest
_MOST_ADCS_FOR_ANY_TWO = 12  # with more, only the two ADCs of a pair are set aside together
_LEAST_STRENGTH = 0.05  # of the remaining ADCs along their weakest axis; one ADC has 1
_RAREST_FIT = 1e-7  # an explanation is not listed if noise would make it fit so badly less often
_ROOM = 8 * kernel.MOST_PER_SAMPLE

Listed = tuple[Array, Array, Complexes]
"""For each explanation: its sample, its case and its value."""


class Cases:
    """No ADC set aside; then each one; then each two that leave some to check the others.

    Attributes:
        aside: The ADCs that each case sets aside.
        slots: (cases, 2) the same, with −1 for none.
        trusted: (cases, ADCs) whether a case uses an ADC.
        simple: How many cases set aside one ADC at most. They come first.
    """

    def __init__(self, adcs: Calibration, box: Box) -> None:
        self.adcs, self._box = adcs, box
        count, axes = len(adcs.gain), adcs.axes
        twos = [
            two
            for two in combinations(range(count), 2)
            if (count <= _MOST_ADCS_FOR_ANY_TWO and count - 2 > axes)
            or (two[0] // axes == two[1] // axes)
        ]
        self.aside: list[tuple[int, ...]] = [(), *((row,) for row in range(count))]
        self.simple = len(self.aside)
        self.aside += [two for two in twos if self._leaves_both_axes(two)]
        self.slots: Array = np.array([(*each, -1, -1)[:2] for each in self.aside], np.int64)
        self.trusted: Bools = np.array([[r not in a for r in range(count)] for a in self.aside])

    def list_simple(self, volts: Floats, given_up: Bools) -> Listed:
        """List the explanations of finite (ADCs, n) readings with one outlier at most."""
        return _list(volts, self._simple_lattices, 0, given_up)

    def list_alike(self) -> Complexes:
        """The inputs for which all ADCs read about as they do for zero."""
        volts, given_up = self.adcs.offset[:, None], np.zeros(1, bool)
        return _list(volts, self._lattices(self.trusted[:1]), 0, given_up)[2]

    def list_double(self, volts: Floats, given_up: Bools) -> Listed:
        """The same, with two outliers."""
        if len(self.aside) == self.simple or not volts.shape[1]:
            return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, complex)
        return _list(volts, self._double_lattices, self.simple, given_up)

    @cached_property
    def _simple_lattices(self) -> kernel.Lattices:
        return self._lattices(self.trusted[: self.simple])

    @cached_property
    def _double_lattices(self) -> kernel.Lattices:
        return self._lattices(self.trusted[self.simple :])

    def _leaves_both_axes(self, aside: tuple[int, ...]) -> bool:
        directions = np.delete(self.adcs.directions, aside, axis=0)
        return bool(np.linalg.eigvalsh(directions.T @ directions)[0] > _LEAST_STRENGTH)

    def _lattices(self, trusted: Bools) -> kernel.Lattices:
        cases, most = trusted.shape
        sizes = trusted.sum(axis=1)
        rows, zero = np.zeros((cases, most), np.int64), np.zeros((cases, most))
        to_target, triangle = np.zeros((cases, most + 2, most)), np.zeros((cases, most, most))
        value_of_folds = np.zeros((cases, 2, most))
        for case, size in enumerate(sizes):
            rows[case, :size] = np.flatnonzero(trusted[case])
            lattice = reduced_lattice(
                self.adcs, rows[case, :size].tolist(), self._box, _PRIOR_AT_CORNER
            )
            zero[case, :size] = lattice.zero
            to_target[case, : size + 2, :size] = lattice.to_target
            triangle[case, :size, :size] = lattice.triangle
            value_of_folds[case, :, :size] = lattice.value_of_folds
        widest = float(chdtri(most - self.adcs.axes, _RAREST_FIT))
        arrays = (sizes.astype(np.int64), rows, zero, to_target, triangle, value_of_folds, widest)
        return kernel.Lattices(*arrays, lattice.prior, self._box.half, self._box.middle)


def _list(volts: Floats, lattices: kernel.Lattices, first_case: int, given_up: Bools) -> Listed:
    volts, done = np.ascontiguousarray(volts), 0
    parts: list[list[Array]] = []
    while done < volts.shape[1] or not parts:
        lists = np.empty(_ROOM, np.int64), np.empty(_ROOM, np.int64), np.empty(_ROOM, complex)
        done, count = kernel.list_explanations(volts, done, lattices, first_case, *lists, given_up)
        parts.append([each[:count] for each in lists])
    samples, cases, values = map(np.concatenate, zip(*parts, strict=True))
    return samples, cases, values
