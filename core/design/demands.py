"""From what a lab has and wants, in volts and bits, to the moduli that it should build."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from core.arithmetic.folding import MAX_PAIRS, MIN_PAIRS
from core.arithmetic.moduli import Moduli
from core.arrays import Floats
from core.design.best_moduli import MAX_MODULUS, Family, best_moduli
from core.errors import InputError
from core.theory import fail_probability, rmse

HEADROOM = 10 ** (1 / 20)
"""The range is made 1 dB wider than the input's peak needs."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Demands:
    """What the ADCs are, and what they must do.

    Attributes:
        full_scale: The largest fold step that an ADC can have, volts from end to end.
        bits: Its resolution over one fold step.
        noise: Its noise apart from quantisation, volts rms.
        peak: The input's largest |Re| or |Im|, volts.
        wrong_rate: The accepted share of wrong samples.
        real: Whether the signal is real, so that each modulus is real and takes one ADC.
        spare_pair: Whether the pairs must cover the input with any one of them missing.
    """

    full_scale: float
    bits: int
    noise: float
    peak: float
    wrong_rate: float = 1e-6
    real: bool = False
    spare_pair: bool = False

    def __post_init__(self) -> None:
        if not (0 < self.full_scale < 1e12 and 0 < self.peak < 1e9 * self.full_scale):
            raise InputError(
                "the full scale and the peak must be positive, and within 1e9 of each other"
            )
        if not (0 <= self.noise < math.inf and 1 <= self.bits <= 32):
            raise InputError("the noise must not be negative, and the bits must be 1 to 32")
        if not 1e-30 <= self.wrong_rate <= 0.1:
            raise InputError("the accepted rate of wrong samples must be from 1e-30 to 0.1")

    def covered_by(self, moduli: Moduli) -> float:
        """The bound on |Re| and |Im|, volts, up to which these moduli meet the demands."""
        return limit_without_one(moduli) if self.spare_pair else moduli.max_input

    def sigma(self, fold_steps: Floats) -> Floats:
        """The whole noise, volts, of ADCs with these fold steps."""
        sigma: Floats = np.hypot(self.noise, fold_steps / 2**self.bits / math.sqrt(12))
        return sigma


@dataclass(frozen=True, slots=True)
class Design:
    """A bench that meets some demands.

    Attributes:
        sigma: Each pair's noise with quantisation, volts.
        wrong_rate: As predicted for Gaussian noise.
        rmse: Of a recovered sample, volts.
        mismatch: The error of every fold step (relative) and phase (radians) that the plain
            decoder tolerates at the peak, in the worst combination.
        gain_db: In signal-to-noise ratio, over one such ADC behind an attenuator.
    """

    moduli: Moduli
    sigma: Floats
    wrong_rate: float
    rmse: float
    mismatch: float
    gain_db: float


def design_bench(
    demands: Demands, max_pairs: int = MAX_PAIRS, family: Family = "real-product"
) -> Design:
    """Return the design with the fewest pairs, and among those the largest scale."""
    if not MIN_PAIRS <= max_pairs <= MAX_PAIRS:
        raise InputError(f"there must be {MIN_PAIRS} to {MAX_PAIRS} pairs, not {max_pairs}")
    family = "real" if demands.real else family
    wanted, reached = HEADROOM * demands.peak, 0.0
    for pairs in range(MIN_PAIRS, max_pairs + 1):
        least_scale = _least_scale(demands, pairs)
        limit = min(demands.full_scale / least_scale, MAX_MODULUS)
        widest = _scaled(demands, limit, pairs, family)
        if widest is None:
            if pairs > MIN_PAIRS + 1:  # more pairs need larger moduli, and allow only smaller
                break
            continue
        reached = max(reached, demands.covered_by(widest))
        # The range is at most full_scale·limit^(pairs − 1), so no smaller limit can do.
        smallest = (2 * wanted / demands.full_scale) ** (2 / (pairs - 1))
        for norm in range(max(2, math.floor(smallest)), math.floor(limit**2) + 1):
            moduli = _scaled(demands, math.sqrt(norm), pairs, family)
            if moduli and demands.covered_by(moduli) >= wanted:
                return _describe(demands, moduli, least_scale)
    raise InputError(_advice(demands, reached / HEADROOM, limited=pairs == max_pairs < MAX_PAIRS))


def widest_set(demands: Demands, pairs: int, family: Family) -> Moduli | None:
    """The moduli with the largest range that the noise allows, if there are any."""
    limit = min(demands.full_scale / _least_scale(demands, pairs), MAX_MODULUS)
    return _scaled(demands, limit, pairs, "real" if demands.real else family)


def limit_without_one(moduli: Moduli) -> float:
    """The bound on |Re| and |Im|, volts, that the pairs cover with any one of them missing."""
    rests = combinations(range(len(moduli)), len(moduli) - 1)
    return min(moduli.input_limit(True, rest) for rest in rests)


def _scaled(demands: Demands, limit: float, pairs: int, family: Family) -> Moduli | None:
    """The best set within `limit`, scaled so that its largest fold step is the full scale."""
    gammas = best_moduli(limit, pairs, family)
    return Moduli(gammas, demands.full_scale / max(map(abs, gammas))) if gammas else None


def _least_scale(demands: Demands, pairs: int) -> float:
    """The M, volts, at which the noise makes just the accepted share of samples wrong."""
    from scipy.optimize import brentq  # slow to import

    def excess(scale: float) -> float:
        rate = fail_probability(np.ones(pairs), scale, real=demands.real)
        return math.log(max(rate, 1e-300) / demands.wrong_rate)

    return float(demands.sigma(np.array(demands.full_scale)) * brentq(excess, 1, 50, rtol=1e-4))


def _describe(demands: Demands, moduli: Moduli, least_scale: float) -> Design:
    sigma = demands.sigma(moduli.fold_steps)
    # An ADC's error is at most ε times the input along it (for its step) and across it (phase).
    turn = np.abs(moduli.rotations.real) + np.abs(moduli.rotations.imag)
    growth = turn * ((1 if demands.real else 2) * demands.peak + moduli.fold_steps)
    attenuated = demands.sigma(np.array(demands.full_scale)) * max(
        1, 2 * demands.peak / demands.full_scale
    )
    return Design(
        moduli=moduli,
        sigma=sigma,
        wrong_rate=fail_probability(sigma, moduli.scale, real=demands.real),
        rmse=rmse(sigma, real=demands.real),
        mismatch=float((moduli.scale - least_scale) / 2 / np.sort(growth)[-2:].sum()),
        gain_db=20 * math.log10(attenuated / rmse(sigma, real=True)),
    )


def _advice(demands: Demands, reached: float, *, limited: bool) -> str:
    coarse = demands.sigma(np.array(demands.full_scale)) > math.sqrt(2) * demands.noise
    quieter = "use more bits" if coarse else "lower the noise"
    if not reached:
        return f"these ADCs are too noisy for any moduli; {quieter}, or accept more wrong samples"
    more = "allow more pairs" if limited else "accept more wrong samples"
    return f"no design reaches that peak; lower it to {0.995 * reached:.3g} V, {quieter}, or {more}"
