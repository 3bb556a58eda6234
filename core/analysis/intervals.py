"""Measured figures with their 95% confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np

from core.arrays import Array

_Z_95 = 1.959964  # standard errors on each side


@dataclass(frozen=True, slots=True)
class Estimate:
    """A value, and the ends of its interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        width = self.high - self.low
        digits = 2 + math.ceil(math.log10(self.high / width)) if 0 < width <= self.high else 2
        value, low, high = (f"{x:.{digits}g}" for x in (self.value, self.low, self.high))
        return f"{value} ({low} to {high})"

    def root(self) -> "Estimate":
        """The square root of all three."""
        return Estimate(*(math.sqrt(max(x, 0)) for x in (self.value, self.low, self.high)))

    def allows(self, value: float, widen: float = 1.0) -> bool:
        """Whether the interval, made `widen` times as wide, holds `value`."""
        return (
            self.value - widen * (self.value - self.low)
            <= value
            <= (self.value + widen * (self.high - self.value))
        )


def proportion(count: int, trials: int) -> Estimate:
    """A rate, with Wilson's interval, which holds for rare events and for none."""
    from scipy.stats import binomtest  # slow to import

    rate = count / trials
    low, high = binomtest(int(count), int(trials)).proportion_ci(method="wilson")
    return Estimate(rate, min(rate, float(low)), max(rate, float(high)))


def mean_of_sums(total: float, squares: float, count: int) -> Estimate:
    """A mean from the sum of the values and the sum of their squares."""
    if not count:
        return Estimate(math.nan, math.nan, math.nan)
    value = total / count
    half = _Z_95 * math.sqrt(max(squares / count - value**2, 0) / max(count - 1, 1))
    return Estimate(value, value - half, value + half)


def mean(values: Array) -> Estimate:
    """The mean of independent values."""
    return mean_of_sums(float(values.sum()), float(np.square(values).sum()), len(values))
