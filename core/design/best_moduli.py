"""The set of moduli with the largest range, by branch and bound over all sets."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, reduce
from operator import or_
from typing import Literal

from core.arithmetic.folding import MAX_PAIRS, MIN_PAIRS
from core.arithmetic.gaussian import GaussianInt
from core.errors import InputError

MAX_MODULUS = 100
Family = Literal["real-product", "any-product", "real"]

_TWO = GaussianInt(1, 1)
_Power = tuple[GaussianInt, int]


def best_moduli(
    limit: float, pairs: int, family: Family = "real-product"
) -> tuple[GaussianInt, ...] | None:
    """Return the `pairs` coprime moduli of magnitude at most `limit` with the largest product.

    None means that there is no such set. `family` says what else they must be: of a real or
    imaginary product, so that the range is upright; anything; or each real.

    >>> print(*best_moduli(9, 3))
    9 8+3i 8-3i
    """
    if not 0 < limit <= MAX_MODULUS:
        raise InputError(
            f"the largest modulus must be above 0 and at most {MAX_MODULUS}, not {limit}"
        )
    if not MIN_PAIRS <= pairs <= MAX_PAIRS:
        raise InputError(f"there must be {MIN_PAIRS} to {MAX_PAIRS} pairs, not {pairs}")
    search = _Search(math.floor(limit**2 + 1e-9), pairs, family)
    search.extend((), 1, (1 << len(search.moduli)) - 1, frozenset())
    if not search.best:
        return None
    # Each is shown as the associate nearest the real axis, so conjugates look like conjugates.
    found = (search.moduli[index] for index in search.best)
    shown = (g if g.real >= g.imag else GaussianInt(g.imag, -g.real) for g in found)
    return tuple(sorted(shown, key=lambda g: (-g.norm, -g.real, -g.imag)))


class _Search:
    """Sets of candidates are bit masks, with the largest candidate in the lowest bit."""

    def __init__(self, max_norm: int, pairs: int, family: Family) -> None:
        side = math.isqrt(max_norm)
        heights = [0] if family == "real" else range(side + 1)
        square = (GaussianInt(a, b) for a in range(1, side + 1) for b in heights)
        self.moduli = sorted((g for g in square if 2 <= g.norm <= max_norm), key=lambda g: -g.norm)
        self._balanced = family == "real-product"
        if self._balanced:
            self.moduli = [g for g in self.moduli if _can_be_balanced(_factors(g))]
        self._pairs, self._norms = pairs, [g.norm for g in self.moduli]
        sharing: dict[GaussianInt, int] = defaultdict(int)
        self._having: dict[_Power, int] = defaultdict(int)
        for index, modulus in enumerate(self.moduli):
            for prime, exponent in _factors(modulus).items():
                sharing[prime] |= 1 << index
                self._having[prime, exponent] |= 1 << index
        self._clashes, self._cliques = [], []
        for modulus in self.moduli:
            masks = [sharing[prime] for prime in _factors(modulus)]
            self._clashes.append(reduce(or_, masks))
            self._cliques.append(max(masks, key=int.bit_count))
        self.best: tuple[int, ...] = ()
        self._best_norm = 0

    def extend(
        self, chosen: tuple[int, ...], norm: int, allowed: int, owed: frozenset[_Power]
    ) -> None:
        """Try every way to finish a set. A real product is `owed` the conjugates of its primes."""
        left = self._pairs - len(chosen)
        if not left:
            if not owed and norm > self._best_norm:
                self.best, self._best_norm = chosen, norm
            return
        options = min((allowed & self._having[p] for p in owed), key=int.bit_count, default=allowed)
        for index in _members(options):
            if norm * self._bound(allowed, left) <= self._best_norm:
                return
            allowed &= ~(1 << index)
            still_owed = self._after(owed, index) if self._balanced else owed
            rest = allowed & ~self._clashes[index]
            self.extend((*chosen, index), norm * self._norms[index], rest, still_owed)

    def _after(self, owed: frozenset[_Power], index: int) -> frozenset[_Power]:
        powers = set(_factors(self.moduli[index]).items())
        mirrors = {(prime.conjugate().first_quadrant(), n) for prime, n in powers - owed}
        return (owed | mirrors) - powers

    def _bound(self, allowed: int, count: int) -> int:
        """No `count` coprime candidates multiply to more: of those sharing a prime, one is used."""
        product = 1
        for _ in range(count):
            if not allowed:
                return 0
            largest = (allowed & -allowed).bit_length() - 1
            product *= self._norms[largest]
            allowed &= ~self._cliques[largest]
        return product


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def _can_be_balanced(factors: Counter[GaussianInt]) -> bool:
    """Whether coprime partners could make the product real, given that they add no prime of its."""
    mirrored = ((n, factors[prime.conjugate().first_quadrant()]) for prime, n in factors.items())
    return factors[_TWO] % 2 == 0 and all(mirror in (0, n) for n, mirror in mirrored)


@cache
def _factors(number: GaussianInt) -> Counter[GaussianInt]:
    """Its Gaussian primes, each in the first quadrant, with their exponents."""
    norm = number.norm
    if norm == 1:
        return Counter()
    p = next((p for p in range(2, math.isqrt(norm) + 1) if norm % p == 0), norm)
    roots = ((a, math.isqrt(p - a * a)) for a in range(1, math.isqrt(p) + 1))
    above = [GaussianInt(a, b) for a, b in roots if a * a + b * b == p] or [GaussianInt(p)]
    prime = next(prime for prime in above if not number % prime)
    return _factors((number // prime).first_quadrant()) + Counter([prime])
