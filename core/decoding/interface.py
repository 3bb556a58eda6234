"""What all decoders have in common: their result, their methods, and their checks."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.folding import Folding
from core.arrays import Array, Complexes, Floats, Singles
from core.errors import InputError

_SAMPLES_PER_THREAD = 1 << 16  # with fewer, waking a thread costs more than it saves
_LEAST_SPAN = 8  # the vector kernels' width

Results = tuple[Complexes, Singles, Singles]
"""The arrays of a `Decoded`."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """What a decoder makes of n samples.

    Attributes:
        values: (n,) complex128, volts. NaN where an output was not finite.
        p_wrong: (n,) float32. The probability that the fold is wrong, if the noise is Gaussian
            with the stated sigma. 1 where the value is NaN.
        misfit: (n,) float32. Σ|residual / σ|² over the pairs: chi-squared, with one degree of
            freedom per ADC beyond the first pair, if the noise is as stated.
    """

    values: Complexes
    p_wrong: Singles
    misfit: Singles

    @classmethod
    def empty(cls, count: int) -> "Decoded":
        """Make room for `count` samples."""
        return cls(
            np.empty(count, np.complex128), np.empty(count, np.float32), np.empty(count, np.float32)
        )

    @classmethod
    def room(cls, count: int, out: "Decoded | None") -> "Decoded":
        """A caller's `out`, if it can take `count` samples. For None, new arrays."""
        if out is None:
            return cls.empty(count)
        arrays: Sequence[Array] = out.arrays
        for array, kind in zip(arrays, (np.complex128, np.float32, np.float32), strict=True):
            if array.shape != (count,) or array.dtype != kind or not array.flags.carray:
                raise InputError(
                    f"out must be like Decoded.empty({count}): contiguous and writable"
                )
        return out

    @property
    def arrays(self) -> Results:
        """`values`, `p_wrong` and `misfit`."""
        return self.values, self.p_wrong, self.misfit


class AnyDecoder(Protocol):
    """What every decoder can do."""

    def decode(self, outputs: ArrayLike) -> Decoded: ...
    def decode_adcs(self, volts: Floats) -> Decoded: ...


def as_outputs(moduli: Folding, outputs: ArrayLike) -> Array:
    """Check ADC outputs and return them as an (L, n) array in double precision."""
    rows = np.asarray(outputs)
    if rows.ndim != 2 or len(rows) != len(moduli):
        raise InputError(
            f"outputs must have shape ({len(moduli)}, n), a row per pair, not {rows.shape}"
        )
    if rows.dtype.kind == "c":
        return np.asarray(rows, np.complex128)
    if not moduli.is_real:
        raise InputError(f"real outputs need real moduli; for {moduli} pass I + 1j*Q per pair")
    return np.asarray(rows, np.float64)


def decode_rows(
    kernel: Callable[[Array, int, int, Results], None],
    rows: Array,
    threads: int,
    out: Decoded | None,
) -> Decoded:
    """Run a vector kernel, which takes a start and a stop, over (rows, n) readings."""
    count = rows.shape[1]
    result = Decoded.room(count, out)
    if count >= _LEAST_SPAN:
        in_threads(lambda span: kernel(rows, span.start, span.stop, result.arrays), count, threads)
        return result
    padded, scratch = np.zeros((len(rows), _LEAST_SPAN), rows.dtype), Decoded.empty(_LEAST_SPAN)
    padded[:, :count] = rows
    kernel(padded, 0, _LEAST_SPAN, scratch.arrays)
    targets: Sequence[Array] = result.arrays
    parts: Sequence[Array] = scratch.arrays
    for target, part in zip(targets, parts, strict=True):
        target[:] = part[:count]
    return result


def in_threads(work: Callable[[range], None], count: int, threads: int) -> None:
    """Call `work` on spans that cover `count` samples, on up to `threads` threads."""
    threads = min(threads, count // _SAMPLES_PER_THREAD)
    if threads <= 1:
        work(range(count))
        return
    edges = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (range(*ends) for ends in pairwise(edges))))
