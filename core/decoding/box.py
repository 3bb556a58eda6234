"""What is known of the input beforehand: its bound, and its mean."""

from dataclasses import dataclass

import numpy as np

from core.arithmetic.folding import Folding
from core.arrays import Array, Bools
from core.errors import InputError


@dataclass(frozen=True, slots=True)
class Box:
    """The square within which the input lies: each part within ±`half` volts of `middle`."""

    middle: complex
    half: float

    @classmethod
    def of(cls, moduli: Folding, axes: int, max_input: float | None, centered: bool) -> "Box":
        """The box for a bench's settings. Without `max_input`, the largest that its range holds."""
        limit = moduli.input_limit(centered) if max_input is None else max_input
        if not 0 < limit < np.inf:
            raise InputError(f"max_input must be a positive number of volts, not {limit}")
        if centered:
            return cls(0j, float(limit))
        return cls(limit / 2 * (1 + 1j if axes == 2 else 1 + 0j), limit / 2)

    def holds(self, values: Array, margin: float = 0.0) -> Bools:
        """Whether each value lies inside, or outside by no more than `margin` volts."""
        away = values - self.middle if self.middle else values
        inside: Bools = np.abs(away.real) <= self.half + margin
        inside &= np.abs(away.imag) <= self.half + margin
        return inside


@dataclass(frozen=True, slots=True)
class Expectation:
    """What is known of the input.

    Attributes:
        mean: Volts. It decides between inputs that read alike.
        beyond_range: Whether there are such inputs within the `box` while all ADCs work.
        is_exact: Whether the `mean` is known to be that of the samples that are given.
    """

    box: Box
    mean: complex
    beyond_range: bool
    is_exact: bool = False

    @classmethod
    def of(
        cls, box: Box, signal_mean: complex | None, *, beyond_range: bool, live: bool = False
    ) -> "Expectation":
        """From a bench's settings. A mean that is stated for a finished capture is that of it."""
        is_exact = signal_mean is not None and not live
        return cls(box, box.middle if signal_mean is None else signal_mean, beyond_range, is_exact)
