"""The decoder: from the ADCs' outputs to the input, with a measure of trust for each sample."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Array, Complexes, Floats, Singles
from core.errors import InputError
from core.moduli import Moduli

# Below this many samples a thread costs more to start than it saves.
_SAMPLES_PER_THREAD = 1 << 16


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


class Decoder:
    """Turns each pair's outputs back and recovers every sample by the fast MLE C-CRT.

    Args:
        moduli: The bench's moduli and scale.
        sigma: The noise of each ADC of a pair, volts: one number, or one per pair.
        centered: Whether the range is centred on zero, or starts there as in the paper.
        threads: How many threads share a large block. The result does not depend on it.

    >>> moduli = Moduli([4 + 5j, 4 - 5j, 7], scale=0.1)
    >>> Decoder(moduli, sigma=0.002).decode(moduli.fold([12.3 - 4.56j])).values.round(9)
    array([12.3-4.56j])
    """

    def __init__(
        self, moduli: Moduli, sigma: ArrayLike, centered: bool = True, threads: int = 1
    ) -> None:
        from core import kernel  # Numba is slow to import, and many commands never decode.

        if threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.moduli = moduli
        self.sigma = per_pair_sigma(moduli, sigma)
        self.centered = centered
        self.threads = threads
        self._kernel = kernel.decode
        self._constants = kernel.constants(moduli, self.sigma, centered)

    def decode(self, outputs: ArrayLike) -> Decoded:
        """Recover n samples from (L, n) outputs in volts, laid out as `Moduli.fold` gives them.

        Complex rows hold a pair's two ADCs; real rows are one ADC each, for real moduli. An input
        beyond the range comes back wrapped into it, which no decoder can see.
        """
        return self._decode(as_outputs(self.moduli, outputs))

    def decode_adcs(self, volts: Floats) -> Decoded:
        """Like `decode`, for one real row per ADC as a device gives them: I₁, Q₁, I₂, Q₂…."""
        pairs = len(self.moduli)
        if len(volts) != 2 * pairs:
            return self.decode(volts)
        return self._decode(
            np.ascontiguousarray(volts, np.float64).reshape(pairs, 2, volts.shape[1])
        )

    def _decode(self, rows: Array) -> Decoded:
        result = Decoded.empty(rows.shape[-1])
        arrays = (result.values, result.p_wrong, result.misfit)
        in_threads(
            lambda span: self._kernel(rows, span, self._constants, arrays),
            rows.shape[-1],
            self.threads,
        )
        return result


def per_pair_sigma(moduli: Moduli, sigma: ArrayLike) -> Floats:
    """Check a noise argument and return it as one value per pair, volts."""
    given = np.asarray(sigma, np.float64)
    if given.shape not in ((), (len(moduli),)):
        raise InputError(f"sigma needs one value or {len(moduli)}, one per pair, not {given.size}")
    if not np.all((given > 1e-30 * moduli.scale) & (given < 1e30 * moduli.scale)):
        raise InputError(f"sigma must be a positive number of volts, not {given.tolist()}")
    return np.full(len(moduli), given)


def as_outputs(moduli: Moduli, outputs: ArrayLike) -> Array:
    """Check ADC outputs and return them as a C-contiguous (L, n) array in double precision."""
    rows = np.asarray(outputs)
    if rows.ndim != 2 or len(rows) != len(moduli):
        raise InputError(
            f"outputs must have shape ({len(moduli)}, n), a row per pair, not {rows.shape}"
        )
    if rows.dtype.kind == "c":
        return np.ascontiguousarray(rows, np.complex128)
    if not moduli.is_real:
        raise InputError(f"real outputs need real moduli; for {moduli} pass I + 1j*Q per pair")
    return np.ascontiguousarray(rows, np.float64)


def in_threads(work: Callable[[range], None], count: int, threads: int) -> None:
    """Call `work` on spans that cover `count` samples, on up to `threads` threads."""
    threads = min(threads, count // _SAMPLES_PER_THREAD)
    if threads <= 1:
        work(range(count))
        return
    edges = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (range(*ends) for ends in pairwise(edges))))
