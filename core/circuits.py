"""What an ADC's circuit does that a modulo operation does not."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from core.arrays import Array, Floats

LONGEST_LAG = 1024
"""Samples. A fold whose steep part takes longer is not recognised."""

MOST_LEVELS = 1024

QUIETEST = 2e-4
"""Of the fold step: the least sigma. A simulation without noise must still have some."""


@dataclass(frozen=True, slots=True)
class FoldTiming:
    """How one ADC's folds look in its readings. A fold's place is the first sample past halfway.

    Attributes:
        lag: Samples within which the steep part of a fold always fits.
        jump: How far the output moves in that time, volts, with its overshoot.
        before, after: The samples around a fold's place whose readings have not settled.
        is_quick: Whether most folds fall between two samples.
    """

    lag: int
    jump: float
    before: int
    after: int
    is_quick: bool = False

    @property
    def length(self) -> int:
        """The samples that are set aside for one fold, and at least its steep part."""
        return max(self.before + self.after, self.lag)

    def resampled(self, faster: float) -> "FoldTiming":
        """The same at a sample rate that is `faster` times this one."""
        before, after = (ceil(faster * count) for count in (self.before, self.after))
        lag = min(max(ceil(faster * (self.lag - 1)), 1) + 1, LONGEST_LAG)
        is_quick = (self.is_quick and faster <= 1) or faster * self.lag < 0.5
        return FoldTiming(lag, self.jump, min(before, 4 * lag), min(after, 16 * lag), is_quick)


@dataclass(frozen=True, slots=True, eq=False)
class Circuit:
    """One ADC, beside its mean fold step in a `Calibration`. Volts.

    At fold count k the circuit subtracts its level: k fold steps, and the deviation of that count.

    Attributes:
        first: The count of the first of the `deviations`. Other counts have that of the nearest.
        step_errors: The standard error of each step from one of those counts to the next.
        spread: The rms error of a step that has not been seen.
        middle, trip: The output folds at `middle` ± `trip`, if the input moves slowly.
        skew: The part of the ADC's skew that is corrected by the signal's slope, samples.
    """

    timing: FoldTiming
    first: int
    deviations: Floats
    step_errors: Floats
    spread: float
    middle: float
    trip: float
    skew: float = 0.0

    @classmethod
    def even(cls, timing: FoldTiming, step: float, middle: float) -> "Circuit":
        """One of which no level has been measured."""
        return cls(timing, 0, np.zeros(1), np.zeros(0), 0.0, middle, step / 2)

    @property
    def counts(self) -> Array:
        """Those of the `deviations`."""
        return self.first + np.arange(len(self.deviations))

    def deviation_at(self, counts: Array) -> Floats:
        """How far the levels of these counts lie from whole fold steps."""
        return self.deviations.take(counts - self.first, mode="clip")

    def variance_at(self, counts: Array) -> Floats:
        """That of those levels, V². It grows with each step beyond the ones that were seen."""
        last = self.first + len(self.deviations) - 1
        beyond = np.abs(counts - np.clip(counts, self.first, last))
        # Each step has an error of its own, and all share that of the mean step.
        variance: Floats = self.spread**2 * beyond * (1 + beyond / len(self.deviations))
        return variance

    def resampled(self, faster: float) -> "Circuit":
        """The same at a sample rate that is `faster` times this one."""
        return replace(self, timing=self.timing.resampled(faster), skew=faster * self.skew)
