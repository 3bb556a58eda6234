"""Exact arithmetic on Gaussian integers."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass

from core.errors import InputError

_REAL_FIRST = re.compile(r"(?P<real>[+-]?\d{1,40})(?:(?P<imag>[+-]\d{0,40})[ij])?", re.ASCII)
_IMAGINARY = re.compile(r"(?P<imag>[+-]?\d{0,40})[ij](?P<real>[+-]\d{1,40})?", re.ASCII)


def _is_whole(part: float) -> bool:
    return abs(part) < math.inf and part % 1 == 0


@dataclass(frozen=True, slots=True)
class GaussianInt:
    """The number `real` + `imag`·i, with integer parts of any size.

    >>> print(GaussianInt.of("3+4i").inverse(GaussianInt(19, 8)))
    -7+4i
    """

    real: int
    imag: int = 0

    @classmethod
    def of(cls, value: GaussianInt | complex | str) -> GaussianInt:
        """Read a number with whole parts, or text such as `4+5i`, `4 + 5j` or `7`."""
        if isinstance(value, GaussianInt):
            return value
        if isinstance(value, str):
            text = re.sub(r"\s*([+-])\s*", r"\1", value.replace("−", "-").lower()).strip(" \t()")
            if match := _REAL_FIRST.fullmatch(text) or _IMAGINARY.fullmatch(text):
                imag = match["imag"]
                if imag in ("", "+", "-"):
                    imag += "1"
                return cls(int(match["real"] or 0), int(imag or 0))
        elif isinstance(value, numbers.Complex) and _is_whole(value.real) and _is_whole(value.imag):
            return cls(int(value.real), int(value.imag))
        raise InputError(f"{value!r} is not a Gaussian integer; write it like 4+5i, 4-5j or 7")

    @property
    def norm(self) -> int:
        """The squared magnitude."""
        return self.real**2 + self.imag**2

    def conjugate(self) -> GaussianInt:
        """The mirror image in the real axis."""
        return GaussianInt(self.real, -self.imag)

    def first_quadrant(self) -> GaussianInt:
        """The multiple by 1, i, −1 or −i that has real > 0 and imag ≥ 0."""
        turned = self
        while turned and not (turned.real > 0 and turned.imag >= 0):
            turned = GaussianInt(-turned.imag, turned.real)
        return turned

    def gcd(self, other: GaussianInt) -> GaussianInt:
        """The greatest common divisor, in the first quadrant."""
        a, b = self, other
        while b:
            a, b = b, a % b
        return a.first_quadrant()

    def inverse(self, modulus: GaussianInt) -> GaussianInt:
        """The smallest x with x·self ≡ 1 modulo `modulus`, by Euclid's algorithm."""
        a, b = self, modulus
        a_factor, b_factor = GaussianInt(1), GaussianInt(0)
        while b:
            quotient, rest = divmod(a, b)
            a, b = b, rest
            a_factor, b_factor = b_factor, a_factor - quotient * b_factor
        if a.norm != 1:
            raise InputError(
                f"{self} has no inverse modulo {modulus}: both divide by {a.first_quadrant()}"
            )
        return (a_factor * a.conjugate()) % modulus

    def __add__(self, other: GaussianInt) -> GaussianInt:
        return GaussianInt(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: GaussianInt) -> GaussianInt:
        return GaussianInt(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: GaussianInt) -> GaussianInt:
        return GaussianInt(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __divmod__(self, other: GaussianInt) -> tuple[GaussianInt, GaussianInt]:
        """Divide with the quotient rounded half up, so that |rest| < |other|."""
        scaled, norm = self * other.conjugate(), other.norm
        quotient = GaussianInt(
            (2 * scaled.real + norm) // (2 * norm), (2 * scaled.imag + norm) // (2 * norm)
        )
        return quotient, self - quotient * other

    def __floordiv__(self, other: GaussianInt) -> GaussianInt:
        return divmod(self, other)[0]

    def __mod__(self, other: GaussianInt) -> GaussianInt:
        return divmod(self, other)[1]

    def __abs__(self) -> float:
        return math.hypot(self.real, self.imag)

    def __bool__(self) -> bool:
        return self.norm != 0

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def __str__(self) -> str:
        if self.imag == 0:
            return str(self.real)
        size = "" if abs(self.imag) == 1 else abs(self.imag)
        return f"{self.real or ''}{'-' if self.imag < 0 else '+'}{size}i".removeprefix("+")
