"""Maximum-likelihood decoding for ADCs as they were measured."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from core.adcs import Calibration
from core.arrays import Floats, split_pairs
from core.decoding.interface import Decoded, as_outputs, in_threads
from core.errors import InputError

# The prior's cost at a corner of the box. More makes the search radius larger; less lets it
# wander among the aliases beyond the range. It has no effect on the result.
_PRIOR_AT_CORNER = 40.0


class CalibratedDecoder:
    """Finds the likeliest input within a bound, sample by sample, for any fold steps and phases.

    With inexact moduli there is no common remainder. The ADCs' fold counts are then the closest
    point of a lattice with one dimension per ADC.

    Args:
        calibration: The ADCs. Readings must have been through its `correct`.
        max_input: The bound on |Re| and |Im|, volts. Default: what the moduli's range holds.
        centered: Whether the parts lie within ±`max_input`, or from 0 to it.
        threads: How many threads share a large block.
        pairs: The pairs to use, from 0. Default: all.
    """

    def __init__(
        self,
        calibration: Calibration,
        max_input: float | None = None,
        centered: bool = True,
        threads: int = 1,
        *,
        pairs: Sequence[int] | None = None,
    ) -> None:
        from core.decoding import lattice_kernel

        self.moduli, self.threads = calibration.moduli, threads
        if max_input is None:
            max_input = self.moduli.input_limit(centered)
        if not 0 < max_input < np.inf:
            raise InputError(f"max_input must be a positive number of volts, not {max_input}")
        axes, self._adcs = calibration.axes, len(calibration.gain)
        used = range(len(self.moduli)) if pairs is None else pairs
        self._rows = rows = [axes * pair + part for pair in used for part in range(axes)]
        bound = max_input if centered else max_input / 2
        self._middle = 0 if centered else bound * (1 + 1j * (axes - 1))

        # In units of each ADC's noise: readings + steps·folds = seen·input + unit noise.
        sigma, directions = calibration.sigma[rows], calibration.directions[rows]
        seen, steps = directions / sigma[:, None], calibration.fold_step[rows]
        unexplained = np.linalg.svd(seen)[0][:, axes:].T / sigma
        estimate = np.linalg.pinv(seen) / sigma
        prior = _PRIOR_AT_CORNER / (2 * bound**2)
        costs = np.vstack([unexplained, np.sqrt(prior) * estimate])
        folds = steps[:, None] * lattice_kernel.reduce_basis(costs * steps)
        turn, triangle = np.linalg.qr(costs @ folds)
        estimate = np.vstack([estimate, np.zeros((2 - axes, len(rows)))])
        curvature = np.eye(2)
        curvature[:axes, :axes] = seen.T @ seen

        zero = calibration.offset[rows] + directions.sum(axis=1) * self._middle.real
        to_target = np.vstack([-turn.T @ costs, estimate])
        matrices = (zero, to_target, triangle, estimate @ folds, curvature)
        self._constants = (*map(np.ascontiguousarray, matrices), float(bound), prior)
        self._search = lattice_kernel.search

    def decode(self, outputs: ArrayLike) -> Decoded:
        """Recover n samples from (L, n) outputs, as `Decoder.decode` does."""
        return self.decode_adcs(split_pairs(as_outputs(self.moduli, outputs)))

    def decode_adcs(self, volts: Floats) -> Decoded:
        """Like `decode`, for one real row per ADC."""
        if len(volts) != self._adcs:
            raise InputError(f"the calibration is for {self._adcs} ADCs, not {len(volts)}")
        rows = np.ascontiguousarray(volts[self._rows], np.float64)
        result = Decoded.empty(rows.shape[1])
        arrays = (result.values, result.p_wrong, result.misfit)
        in_threads(
            lambda span: self._search(rows, span.start, span.stop, *self._constants, *arrays),
            rows.shape[1],
            self.threads,
        )
        result.values[:] += self._middle
        return result
