"""The base class for how a bench folds, whether it is described by moduli or in volts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.remainders import circular_distance, remainder
from core.arrays import Array, Complexes, Floats
from core.errors import InputError

MIN_PAIRS = 2
MAX_PAIRS = 16

MAX_RANGES = 1000
"""The bound on an input that is followed in time, over the range, at most."""


class Folding(ABC):
    """How a bench's pairs are meant to fold.

    Attributes:
        scale: M, volts: about the least error of one ADC that makes the readings fit another
            input. It is exactly that for moduli, and for two channels.
        fold_steps: ρᵢ, volts.
        rotations: exp(iθᵢ), which turns pair i's outputs back.
    """

    scale: float
    fold_steps: Floats
    rotations: Complexes

    @property
    @abstractmethod
    def period(self) -> complex:
        """One side of the square within which inputs can be told apart, volts."""

    @property
    @abstractmethod
    def is_real(self) -> bool:
        """Whether no pair is turned, so that one ADC for each can take a real signal."""

    @abstractmethod
    def input_limit(self, centered: bool, pairs: Iterable[int] | None = None) -> float:
        """The largest |Re| and |Im|, volts, that can be told apart from every other input.

        Args:
            centered: Whether the parts lie within ± the limit, or from 0 to it.
            pairs: The pairs that are used, from 0. Default: all.
        """

    @abstractmethod
    def of_pairs(self, pairs: Iterable[int]) -> "Folding":
        """The same for some of the pairs, counted from 0."""

    @property
    def range(self) -> float:
        """The length of `period`, volts. For moduli it is M|Γ|."""
        return abs(self.period)

    @property
    def max_input(self) -> float:
        """The bound on |Re| and |Im|, volts, that fits the centred range however it is tilted."""
        return self.input_limit(centered=True)

    @property
    def noise_margin(self) -> float:
        """M/4, volts: a sample is right while every error is smaller (the paper's Corollary 3)."""
        return self.scale / 4

    def fold(self, signal: ArrayLike, *, centered: bool = False) -> Array:
        """Return what ideal ADCs put out for `signal` (volts), one row per pair.

        Row i is the signal turned by −θᵢ with each part folded into [0, ρᵢ), or into
        [−ρᵢ/2, ρᵢ/2) if `centered`. A real signal on real moduli gives real rows.
        """
        signal = np.asarray(signal)
        one_adc_each = self.is_real and not np.iscomplexobj(signal)
        turns = self.rotations.real if one_adc_each else self.rotations.conj()
        turned = np.multiply.outer(turns, signal)
        steps = self.fold_steps.reshape(-1, *[1] * signal.ndim)
        with np.errstate(invalid="ignore"):
            return circular_distance(turned, 0, steps) if centered else remainder(turned, steps)

    def __len__(self) -> int:
        return len(self.fold_steps)


def per_pair_sigma(moduli: Folding, sigma: ArrayLike) -> Floats:
    """Check a noise argument and return it as one value per pair, volts."""
    given = np.asarray(sigma, np.float64)
    if given.shape not in ((), (len(moduli),)):
        raise InputError(f"sigma needs one value or {len(moduli)}, one per pair, not {given.size}")
    if not np.all((given > 1e-30 * moduli.scale) & (given < 1e30 * moduli.scale)):
        raise InputError(f"sigma must be a positive number of volts, not {given.tolist()}")
    return np.full(len(moduli), given)
