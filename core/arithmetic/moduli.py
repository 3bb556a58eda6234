"""A set of moduli, and everything that follows from it alone."""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from core.arithmetic.folding import MAX_PAIRS, MIN_PAIRS, Folding
from core.arithmetic.gaussian import GaussianInt
from core.arithmetic.single import SingleFold
from core.errors import InputError

# The CRT sum is about |Γ|·Σ|Γᵢ| and must stay a whole number in a double (53 bits). Three
# spare bits leave room for outputs that lie a few fold steps from zero.
EXACT_LIMIT = 2.0**50


class Moduli(Folding):
    """Pairwise coprime Gaussian integers Γᵢ, one per pair of ADCs, and the scale M in volts.

    >>> moduli = Moduli(["4+5i", 4 - 5j, 7], scale=0.5)
    >>> moduli.range, moduli.max_input
    (143.5, 71.75)

    Attributes:
        gammas: The moduli Γᵢ.
        product: Γ, the product of the moduli, turned into the first quadrant.
        fold_steps: ρᵢ = M|Γᵢ|, volts.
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
        self.fold_steps = self.scale * np.array(magnitudes)
        self.rotations = np.array([complex(g) / abs(g) for g in self.gammas])
        others = [self.product // gamma for gamma in self.gammas]
        self.basis = tuple(
            (other * other.inverse(gamma)) % self.product
            for other, gamma in zip(others, self.gammas, strict=True)
        )

    @property
    def period(self) -> complex:
        return self.scale * complex(self.product)

    def input_limit(self, centered: bool, pairs: Iterable[int] | None = None) -> float:
        gammas = self.gammas if pairs is None else [self.gammas[pair] for pair in pairs]
        gamma = math.prod(gammas, start=GaussianInt(1))
        side = self.scale * gamma.norm / (abs(gamma.real) + abs(gamma.imag))
        return side / 2 if centered else side

    @property
    def is_real(self) -> bool:
        return all(gamma.imag == 0 for gamma in self.gammas)

    def of_pairs(self, pairs: Iterable[int]) -> Folding:
        gammas = [self.gammas[pair] for pair in pairs]
        if len(gammas) == 1:
            return SingleFold(self.scale * complex(gammas[0]), self.scale)
        return Moduli(gammas, self.scale)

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
