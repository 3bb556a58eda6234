"""A model of a bank of self-reset ADCs."""

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from core.adcs import nominal_angles
from core.arithmetic.folding import Folding
from core.arrays import Array, Floats
from sim_backend.circuit import CircuitModel
from sim_backend.flaws import Flaws

_CHUNK = 8192  # samples whose intermediate results stay in the cache
_KNEE = 0.15  # fold steps below the top threshold at which compression sets in
_LEAST_GLITCH = 0.045  # fold steps
_LARGEST_GLITCH = 0.44
_GLITCH_DECAY = 0.19  # of their exponential distribution; three in ten then lie beyond 0.22


class AdcModel:
    """Turns, adds noise, folds and quantises. Its output does not depend on the block size.

    Args:
        moduli: How the ADCs are meant to fold.
        noise: σ of each ADC, volts, before the fold: one number, or one per pair.
        bits: The resolution over one fold step, or None for no quantisation.
        centered: Whether an output lies in [−ρ/2, ρ/2) or, unipolar, in [0, ρ).
        real: Whether there is one ADC per modulus, for a real signal.
        flaws: Its imperfections. Skew is applied by `SimulatedDevice`, which has the stimulus.
        seed: For the noise and the glitches.
        circuit: Folds in place of the modulo operation. The noise is then added after the fold.
    """

    def __init__(
        self,
        moduli: Folding,
        noise: ArrayLike = 0.0,
        *,
        bits: int | None = None,
        centered: bool = True,
        real: bool = False,
        flaws: Flaws | None = None,
        seed: int = 0,
        circuit: CircuitModel | None = None,
    ) -> None:
        if real and not moduli.is_real:
            raise InputError(f"a real signal needs real moduli, not {moduli}")
        if np.shape(noise) not in ((), (len(moduli),)):
            raise InputError(f"noise needs one value or {len(moduli)}, one per pair")
        self.moduli, self.bits, self.centered, self.real = moduli, bits, centered, real
        self.noise: Floats = np.full(len(moduli), noise, np.float64)
        self._per_pair = 1 if real else 2
        self.fold_steps: Floats = np.repeat(moduli.fold_steps, self._per_pair)
        self.flaws, self.circuit = flaws or Flaws(), circuit
        self.flaws.per_adc(len(self.fold_steps))
        self._angles = nominal_angles(moduli, self._per_pair)[:, None]
        generators = np.random.default_rng([seed, 1]).spawn(3)
        self._noise_rng, self._glitch_rng, self._tail_rng = generators
        self._settled, self._folds = np.full((2, len(self.fold_steps), 1), np.nan)

    def convert(self, signal: Array) -> Floats:
        """Return the (ADCs, n) outputs, volts, for the next n samples of the input, volts.

        The input is (n,), or (ADCs, n) if each ADC samples it at its own time.
        """
        flaws = self.flaws.per_adc(len(self.fold_steps))
        present = {name for name, column in flaws.items() if column.any()}
        volts = np.empty((len(self.fold_steps), signal.shape[-1]))
        with np.errstate(invalid="ignore"):
            for start in range(0, volts.shape[1], _CHUNK):
                span = np.s_[..., start : start + _CHUNK]
                self._fold(*self._seen(signal[span], flaws), flaws, present, volts[span])
        stuck = np.isfinite(flaws["stuck"][:, 0])
        volts[stuck] = flaws["stuck"][stuck]
        return volts

    def restart(self) -> None:
        """Say that the next input does not follow on from the last."""
        if self.circuit:
            self.circuit.restart()

    def _seen(self, signal: Array, flaws: dict[str, Floats]) -> tuple[Floats, Floats]:
        """(ADCs, n) volts: each ADC's part of the input, and its noise."""
        angles = self._angles + flaws["phase_error"]
        i, q = np.ascontiguousarray(signal.real), np.ascontiguousarray(signal.imag)
        if (cubic := flaws["distortion"]).any():
            i, q = i + cubic * i**3, q + cubic * q**3
        seen: Floats = np.cos(angles) * i
        seen += np.sin(angles) * q
        seen[flaws["dead"][:, 0] != 0] = 0
        # Drawn sample by sample, not ADC by ADC, so that the block size does not matter.
        draws = np.ascontiguousarray(self._noise_rng.standard_normal(seen.shape[::-1]).T)
        if np.isfinite(flaws["tails"]).any():
            draws *= self._tail_factors(flaws["tails"], seen.shape[1])
        draws *= np.repeat(self.noise, self._per_pair)[:, None]
        return seen, draws

    def _fold(
        self,
        place: Floats,
        noise: Floats,
        flaws: dict[str, Floats],
        present: set[str],
        volts: Floats,
    ) -> None:
        """Write the outputs into `volts`. `place` comes in volts, and is used up."""
        steps = self.fold_steps[:, None] * (1 + flaws["fold_step_error"])
        lowest = -0.5 if self.centered else 0.0
        if self.circuit:
            place = place / steps - lowest
            folded = self.circuit.outputs(place - 0.5, noise / steps) + 0.5
            place, folds = folded, np.rint(place - folded)
        else:
            place += noise
            place /= steps
            place -= lowest
            folds = self._count_folds(place, flaws["hysteresis"])
            place -= folds
        if "compression" in present:
            place -= flaws["compression"] * np.maximum(0, (place - 1) / _KNEE + 1) ** 2
        if "dead_code_width" in present:
            above = place - flaws["dead_code_start"]
            place -= np.where((above > 0) & (above < flaws["dead_code_width"]), above, 0)
        if present & {"glitch_rising", "glitch_falling", "glitch_rate"}:
            place += self._glitches(np.diff(folds, prepend=self._folds), flaws)
        self._folds = folds[:, -1:]
        if self.bits is not None:
            place = (np.floor(place * 2**self.bits) + 0.5) / 2**self.bits
        place += lowest
        place *= steps * (1 + flaws["gain_error"])
        np.add(place, flaws["offset"], out=volts)

    def _tail_factors(self, freedom: Floats, count: int) -> Floats:
        """What turns Gaussian draws into Student's t."""
        heavy = np.isfinite(freedom)
        freedom = np.where(heavy, freedom, 1.0)
        squares = self._tail_rng.chisquare(freedom.T, (count, len(freedom))).T
        return np.where(heavy, np.sqrt(freedom / squares), 1.0)

    def _count_folds(self, place: Floats, hysteresis: Floats) -> Floats:
        if not hysteresis.any():
            return np.floor(place)
        least, most = np.floor(place - hysteresis / 2), np.floor(place + hysteresis / 2)
        # Between the two thresholds the count stays on the side that the input came from.
        settled = np.hstack([self._settled, np.where(least == most, least, np.nan)])
        latest = np.maximum.accumulate(np.isfinite(settled) * np.arange(settled.shape[1]), axis=1)
        before = np.take_along_axis(settled, latest, axis=1)[:, 1:]
        self._settled = before[:, -1:]
        folds: Floats = np.fmin(np.fmax(before, least), most)
        return folds

    def _glitches(self, turns: Floats, flaws: dict[str, Floats]) -> Floats:
        """Errors, in fold steps, given how each sample's fold count changed."""
        at_fold, stray, size = self._glitch_rng.random((*turns.shape[::-1], 3)).T
        chance = flaws["glitch_rising"] * (turns > 0) + flaws["glitch_falling"] * (turns < 0)
        # The output has not settled: it still lies towards the threshold that it left.
        reach = -np.expm1((_LEAST_GLITCH - _LARGEST_GLITCH) / _GLITCH_DECAY)
        lag = _LEAST_GLITCH - _GLITCH_DECAY * np.log1p(-reach * size)
        errors: Floats = np.where(at_fold < chance, np.sign(turns) * lag, 0)
        errors += (stray < flaws["glitch_rate"]) * flaws["glitch_size"] * (2 * size - 1)
        return errors
