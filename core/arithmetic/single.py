"""A bench with one ADC, or one pair, whose range is a single fold step."""

from collections.abc import Iterable

import numpy as np

from core.arithmetic.folding import Folding


class SingleFold(Folding):
    """A single ADC or pair. Its folds can be counted only by following the signal in time.

    Args:
        period: The fold step, volts, turned by the pair's angle.
        scale: The error, volts, from which a sample counts as wrong. Default: half the fold step.
    """

    def __init__(self, period: complex, scale: float | None = None) -> None:
        self._period = complex(period)
        self.fold_steps = np.array([abs(period)])
        self.rotations = np.array([self._period / abs(period)])
        self.scale = abs(period) / 2 if scale is None else scale

    @property
    def period(self) -> complex:
        return self._period

    @property
    def is_real(self) -> bool:
        return self._period.imag == 0

    def input_limit(self, centered: bool, pairs: Iterable[int] | None = None) -> float:
        side = self.range**2 / (abs(self._period.real) + abs(self._period.imag))
        return side / 2 if centered else side

    def of_pairs(self, pairs: Iterable[int]) -> "SingleFold":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SingleFold) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __str__(self) -> str:
        return f"{self.range:.9g} V"

    def __repr__(self) -> str:
        return f"SingleFold({self._period}, {self.scale})"
