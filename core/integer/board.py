"""Which boards the paper's algorithm can serve, and the constants that they give it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from core.adcs import Calibration
from core.arithmetic.moduli import Moduli
from core.arithmetic.remainders import circular_distance
from core.arrays import Complexes, Floats
from core.decoding import reference
from core.decoding.box import Box

MOST_MULTIPLE = 64
"""The largest fold step over M. With more, no real board is quiet enough for the margin."""


@dataclass(frozen=True)
class ExactBoard:
    """ADCs, as calibrated, that are taken for the exact `moduli`. The input lies in `box`.

    A remainder is in units of M. The weighted mean of the unfolded remainders is the **estimate**.
    """

    moduli: Moduli
    adcs: Calibration
    box: Box

    @property
    def axes(self) -> int:
        """1 for a real signal, 2 for a complex one."""
        return self.adcs.axes

    @cached_property
    def weights(self) -> Floats:
        """(pairs,) the paper's wᵢ."""
        precision = 1 / self.adcs.pair_sigma**2
        weights: Floats = precision / precision.sum()
        return weights

    @cached_property
    def turns(self) -> Floats:
        """(pairs, axes, axes) from a pair's readings, less their offsets, to its remainder; 1/V."""
        gammas = [complex(gamma) for gamma in self.moduli.gammas]
        turns = np.array([[[g.real, -g.imag], [g.imag, g.real]] for g in gammas])
        steps = self.adcs.fold_step.reshape(-1, 1, self.axes)
        return np.asarray(turns[:, : self.axes, : self.axes] / steps)

    @cached_property
    def sees(self) -> Floats:
        """(pairs, axes, axes) from the input to each pair's unfolded remainder, 1/V."""
        directions = self.adcs.directions.reshape(-1, self.axes, self.axes)
        return np.asarray(self.turns @ directions)

    @cached_property
    def to_volts(self) -> Floats:
        """(axes, axes) from the estimate to the input."""
        return np.asarray(np.linalg.inv(np.tensordot(self.weights, self.sees, 1)))

    @cached_property
    def middle(self) -> complex:
        """The estimate in the middle of the box, on which the range is centred."""
        parts = [self.box.middle.real, self.box.middle.imag][: self.axes]
        return complex(*np.linalg.solve(self.to_volts, parts))

    def corners(self) -> Floats:
        """(axes, corners) of the box, volts."""
        middle = np.array([self.box.middle.real, self.box.middle.imag])[: self.axes, None]
        return np.asarray(
            middle + self.box.half * np.array(list(product((-1, 1), repeat=self.axes))).T
        )

    @cached_property
    def mismatch(self) -> float:
        """Volts of the noise margin that the ADCs' own errors can take up within the box."""
        apart = np.ptp(self.sees @ self.corners(), axis=0).max() / 2 * self.moduli.scale
        tables = [table[1] for table in self.adcs.linearity if table is not None]
        tables += [circuit.deviations for circuit in self.adcs.circuits]
        bend = max((np.abs(table).max(initial=0) for table in tables), default=0.0)
        return float(apart + math.sqrt(self.axes) * bend)

    @property
    def noise_margin(self) -> float:
        """Volts, on each axis of each remainder."""
        return self.moduli.noise_margin - self.mismatch

    def decode(self, volts: Floats) -> Complexes:
        """The paper's algorithm in floating point, for (ADCs, n) readings."""
        readings = (volts - self.adcs.offset[:, None]).reshape(len(self.moduli), self.axes, -1)
        parts = self.turns @ readings
        remainders = np.array([1, 1j][: self.axes]) @ parts + 0j
        scale, period = self.moduli.scale, complex(self.moduli.product)
        found = reference.mle(self.moduli, scale * remainders, self.adcs.pair_sigma)[0] / scale
        estimate = self.middle + circular_distance(found, self.middle, period)
        values = self.to_volts @ np.array([estimate.real, estimate.imag][: self.axes])
        return np.asarray(np.array([1, 1j][: self.axes]) @ values + 0j)

    def with_limit(self, share: float) -> "ExactBoard":
        """The same for an input that is only that share as large."""
        return replace(self, box=Box(share * self.box.middle, share * self.box.half))


def nearest_moduli(fold_steps: Floats, span: float, least_scale: float) -> Moduli | None:
    """Real moduli whose range covers `span` volts, with fold steps as near to these as can be.

    If none has an M of `least_scale` volts, it gives the one with the largest.
    """
    found = []
    for largest in range(3, MOST_MULTIPLE + 1):
        multiples = _coprime_near(fold_steps * largest / fold_steps.max())
        scale = max(float(np.mean(fold_steps / multiples)), span / math.prod(multiples))
        digit = 10 ** (math.floor(math.log10(scale)) - 2)
        scale = float(f"{math.ceil(scale / digit - 1e-6) * digit:.3g}")
        change = np.abs(scale * np.array(multiples) / fold_steps - 1).max()
        if change < 0.25:
            found.append((max(least_scale - scale, 0), change, multiples, scale))
    return Moduli(*min(found)[2:]) if found else None


def _coprime_near(wanted: Floats) -> list[int]:
    chosen: dict[int, int] = {}
    for place in np.argsort(-wanted).tolist():
        near = sorted(range(2, 4 * MOST_MULTIPLE), key=lambda n: abs(n - wanted[place]))
        chosen[place] = next(n for n in near if all(math.gcd(n, m) == 1 for m in chosen.values()))
    return [chosen[place] for place in range(len(wanted))]
