"""The paper's decoder, the fast MLE C-CRT (Theorems 2 to 4), for ADCs with exact moduli."""

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.folding import per_pair_sigma
from core.arithmetic.moduli import Moduli
from core.arrays import Array, Floats
from core.decoding.interface import Decoded, Results, as_outputs, decode_rows
from core.decoding.rows import rows_of
from core.errors import InputError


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
        from core.decoding import mle_kernel  # Numba is slow to import; many commands never decode

        if threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.moduli = moduli
        self.sigma = per_pair_sigma(moduli, sigma)
        self.centered = centered
        self.threads = threads
        self._kernel = mle_kernel.decode_span
        self._constants = mle_kernel.constants(moduli, self.sigma, centered)

    def __repr__(self) -> str:
        sigma = [float(f"{each:.6g}") for each in self.sigma]
        return f"{type(self).__name__}({self.moduli!r}, {sigma=}, centered={self.centered})"

    def decode(self, outputs: ArrayLike, out: Decoded | None = None) -> Decoded:
        """Recover n samples from (L, n) outputs in volts, laid out as `Moduli.fold` gives them.

        Complex rows hold a pair's two ADCs; real rows are one ADC each, for real moduli. An input
        beyond the range comes back wrapped into it, which no decoder can see. Results go into
        `out`, if it is given, which saves the cost of new memory.

        Returns:
            The values in volts, each with its `p_wrong` and its misfit.

        Raises:
            InputError: `outputs` does not have one row per pair.
        """
        return decode_rows(self._decode_span, as_outputs(self.moduli, outputs), self.threads, out)

    def decode_adcs(self, volts: Floats, out: Decoded | None = None) -> Decoded:
        """Like `decode`, for one real row per ADC as a device gives them: I₁, Q₁, I₂, Q₂…."""
        if len(volts) != 2 * len(self.moduli):
            return self.decode(volts, out)
        return decode_rows(self._decode_span, np.asarray(volts, np.float64), self.threads, out)

    def _decode_span(self, rows: Array, start: int, stop: int, results: Results) -> None:
        self._kernel(rows_of(rows), start, stop, self._constants, results)
