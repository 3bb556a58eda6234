"""A set of moduli, and everything that follows from it alone."""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.gaussian import GaussianInt
from core.arithmetic.remainders import circular_distance, remainder
from core.arrays import Array, Complexes, Floats
from core.errors import InputError

MIN_PAIRS = 2
MAX_PAIRS = 16

# The CRT sum is about |Γ|·Σ|Γᵢ| and must stay a whole number in a double (53 bits). Three
# spare bits leave room for outputs that lie a few fold steps from zero.
EXACT_LIMIT = 2.0**50


class Moduli:
    """Pairwise coprime Gaussian integers Γᵢ, one per pair of ADCs, and the scale M in volts.

    >>> moduli = Moduli(["4+5i", 4 - 5j, 7], scale=0.5)
    >>> moduli.range, moduli.max_input
    (143.5, 71.75)

    Attributes:
        gammas: The moduli Γᵢ.
        scale: M, volts.
        product: Γ, the product of the moduli, turned into the first quadrant.
        fold_steps: ρᵢ = M|Γᵢ|, volts.
        rotations: exp(iθᵢ), which turns pair i's outputs back.
        basis: The coefficients eᵢ of the paper's Theorem 1: 1 modulo Γᵢ and 0 modulo every other.

    Raises:
        InputError: The moduli share a factor, or their range is too large to compute exactly.
    """

    def __init__(self, moduli: Iterable[GaussianInt | complex | str], scale: float = 1.0) -> None:
        if isinstance(moduli, str):
            moduli = moduli.split(",")
        self.gammas = tuple(GaussianInt.of(modulus) for modulus in moduli)
        if not 1e-100 < scale < 1e100:
            raise InputError(f"the scale must be a positive number of volts, not {scale}")
        _check_coprime(self.gammas)
        self.scale = float(scale)
        magnitudes = [abs(gamma) for gamma in self.gammas]
        if math.prod(magnitudes) * sum(magnitudes) > EXACT_LIMIT:
            raise InputError(
                f"the range of {self}, {math.prod(magnitudes):.3g} M, is too large to compute "
                f"exactly (at most {EXACT_LIMIT / sum(magnitudes):.3g} M with moduli of this "
                "size); use fewer or smaller moduli"
            )
        self.product = math.prod(self.gammas, start=GaussianInt(1)).first_quadrant()
        self.fold_steps: Floats = self.scale * np.array(magnitudes)
        self.rotations: Complexes = np.array([complex(g) / abs(g) for g in self.gammas])
        others = [self.product // gamma for gamma in self.gammas]
        self.basis = tuple(
            (other * other.inverse(gamma)) % self.product
            for other, gamma in zip(others, self.gammas, strict=True)
        )

    @property
    def range(self) -> float:
        """M|Γ|, volts: the side of the square within which inputs can be told apart."""
        return self.scale * abs(self.product)

    @property
    def max_input(self) -> float:
        """The bound on |Re| and |Im|, volts, that fits the centred range however it is tilted."""
        return self.input_limit(centered=True)

    def input_limit(self, centered: bool, pairs: Iterable[int] | None = None) -> float:
        """The largest |Re| and |Im|, volts, that can be told apart from every other input.

        Args:
            centered: Whether the parts lie within ± the limit, or from 0 to it.
            pairs: The pairs that are used, from 0. Default: all.
        """
        gammas = self.gammas if pairs is None else [self.gammas[pair] for pair in pairs]
        gamma = math.prod(gammas, start=GaussianInt(1))
        side = self.scale * gamma.norm / (abs(gamma.real) + abs(gamma.imag))
        return side / 2 if centered else side

    @property
    def is_real(self) -> bool:
        """Whether every modulus is real, so that one ADC per modulus can take a real signal."""
        return all(gamma.imag == 0 for gamma in self.gammas)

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
        return len(self.gammas)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Moduli) and (self.gammas, self.scale) == (
            other.gammas,
            other.scale,
        )

    def __hash__(self) -> int:
        return hash((self.gammas, self.scale))

    def __str__(self) -> str:
        return ", ".join(map(str, self.gammas))

    def __repr__(self) -> str:
        return f"Moduli({[str(gamma) for gamma in self.gammas]}, scale={self.scale})"


def per_pair_sigma(moduli: Moduli, sigma: ArrayLike) -> Floats:
    """Check a noise argument and return it as one value per pair, volts."""
    given = np.asarray(sigma, np.float64)
    if given.shape not in ((), (len(moduli),)):
        raise InputError(f"sigma needs one value or {len(moduli)}, one per pair, not {given.size}")
    if not np.all((given > 1e-30 * moduli.scale) & (given < 1e30 * moduli.scale)):
        raise InputError(f"sigma must be a positive number of volts, not {given.tolist()}")
    return np.full(len(moduli), given)


def _check_coprime(gammas: tuple[GaussianInt, ...]) -> None:
    if not MIN_PAIRS <= len(gammas) <= MAX_PAIRS:
        raise InputError(f"a set needs {MIN_PAIRS} to {MAX_PAIRS} moduli, not {len(gammas)}")
    for gamma in gammas:
        if gamma.norm < 2:
            kind = "a unit" if gamma else "zero"
            raise InputError(f"modulus {gamma} is {kind}; its magnitude must be at least √2")
    for first, second in combinations(gammas, 2):
        if (factor := first.gcd(second)).norm != 1:
            raise InputError(
                f"moduli {first} and {second} share the factor {factor}; "
                "they must be pairwise coprime"
            )
