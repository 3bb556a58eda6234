"""A user's own decoder, as a method."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.moduli import Moduli
from core.arrays import Array
from core.decoding.baselines import Judged
from core.decoding.interface import Decoded
from core.errors import InputError


class OwnMethod(str):
    """A method's name, which brings its decoder with it.

    The decoder is a class that is made and used as `Decoder` is, or a function of the (L, n)
    outputs and the moduli. Either gives n values in volts, or a `Decoded`.
    """

    decoder: Callable[..., Any]

    @classmethod
    def of(cls, decoder: Callable[..., Any], name: str) -> Self:
        """Name a decoder."""
        if not (_takes(decoder, 2) or _takes(decoder, 4)):
            raise InputError(
                f"the method {name} must take (outputs, moduli), or be a class that takes "
                "(moduli, sigma, centered, threads)"
            )
        method = cls(name)
        method.decoder = decoder
        return method


class OwnDecoder(Judged):
    """Calls an `OwnMethod`, and checks what it returns."""

    def __init__(
        self, method: OwnMethod, moduli: Moduli, sigma: ArrayLike, centered: bool, threads: int
    ) -> None:
        super().__init__(moduli, sigma, centered, threads)
        self._name, own = method, method.decoder
        self._decode: Callable[[Array], Any] = lambda outputs: own(outputs, moduli)
        if inspect.isclass(own) or not _takes(own, 2):
            self._decode = own(moduli, self._mle.sigma, centered, threads).decode

    def _recover(self, outputs: Array) -> Array | Decoded:
        found = self._decode(outputs)
        for part in map(np.asarray, found.arrays if isinstance(found, Decoded) else [found]):
            if part.shape != outputs.shape[1:] or part.dtype.kind not in "iufc":
                raise InputError(
                    f"the method {self._name} must give one number for each of "
                    f"{outputs.shape[1]:,} samples, not {part.dtype} of shape {part.shape}"
                )
        return found if isinstance(found, Decoded) else np.asarray(found)


def _takes(function: Callable[..., Any], count: int) -> bool:
    with suppress(TypeError, ValueError):
        inspect.signature(function).bind(*range(count))
        return True
    return False
