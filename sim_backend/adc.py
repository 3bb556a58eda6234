"""A model of a bank of self-reset ADCs."""

import numpy as np
from numpy.typing import ArrayLike

from core import InputError, Moduli
from core.arrays import Array, Floats
from core.layout import split_pairs


class AdcModel:
    """Turns, adds noise, folds and quantises. Its output does not depend on the block size.

    Args:
        moduli: The moduli and scale.
        noise: σ of each ADC, volts, before the fold: one number, or one per pair.
        bits: The resolution over one fold step, or None for no quantisation.
        centered: Whether an output lies in [−ρ/2, ρ/2) or, unipolar, in [0, ρ).
        real: Whether there is one ADC per modulus, for a real signal.
        seed: For the noise.
    """

    def __init__(
        self,
        moduli: Moduli,
        noise: ArrayLike = 0.0,
        *,
        bits: int | None = None,
        centered: bool = True,
        real: bool = False,
        seed: int = 0,
    ) -> None:
        if real and not moduli.is_real:
            raise InputError(f"a real signal needs real moduli, not {moduli}")
        if np.shape(noise) not in ((), (len(moduli),)):
            raise InputError(f"noise needs one value or {len(moduli)}, one per pair")
        self.moduli, self.bits, self.centered, self.real = moduli, bits, centered, real
        self.noise: Floats = np.full(len(moduli), noise, np.float64)
        self._per_pair = 1 if real else 2
        self.fold_steps: Floats = np.repeat(moduli.fold_steps, self._per_pair)
        self._rng = np.random.default_rng([seed, 1])

    def convert(self, signal: Array) -> Floats:
        """Return the (ADCs, n) outputs, volts, for the next n samples of the input, volts."""
        turns = self.moduli.rotations.real if self.real else self.moduli.rotations.conj()
        steps = self.fold_steps[:, None]
        with np.errstate(invalid="ignore"):
            seen = split_pairs(np.multiply.outer(turns, signal))
            # Drawn sample by sample, not ADC by ADC, so that the block size does not matter.
            draws = self._rng.standard_normal(seen.shape[::-1]).T
            seen += draws * np.repeat(self.noise, self._per_pair)[:, None]
            lowest = -0.5 if self.centered else 0.0
            place = seen / steps - lowest
            place -= np.floor(place)
        if self.bits is not None:
            levels = 2**self.bits
            place = (np.minimum(np.floor(place * levels), levels - 1) + 0.5) / levels
        volts: Floats = (place + lowest) * steps
        return volts
