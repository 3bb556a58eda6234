"""Maximum-likelihood decoding for ADCs as they were measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from core.adcs import Calibration
from core.arrays import Floats, split_pairs
from core.decoding.box import Box
from core.decoding.interface import Decoded, as_outputs, in_threads
from core.errors import InputError

# The prior's cost at a corner of the box. More makes the search radius larger; less lets it
# wander among the aliases beyond the range. It has no effect on the result.
_PRIOR_AT_CORNER = 40.0


class Lattice(NamedTuple):
    """The fold counts of some ADCs, in a reduced basis. `lattice_kernel.search` explains it."""

    zero: Floats
    to_target: Floats
    triangle: Floats
    value_of_folds: Floats
    curvature: Floats
    bound: float
    prior: float


def reduced_lattice(
    calibration: Calibration, rows: Sequence[int], box: Box, corner: float = _PRIOR_AT_CORNER
) -> Lattice:
    """Prepare the search for the inputs within `box` that fit the readings of the ADCs `rows`."""
    from core.decoding.lattice_kernel import reduce_basis

    # In units of each ADC's noise: readings + steps·folds = seen·input + unit noise.
    axes, rows = calibration.axes, list(rows)
    sigma, directions = calibration.sigma[rows], calibration.directions[rows]
    seen, steps = directions / sigma[:, None], calibration.fold_step[rows]
    unexplained = np.linalg.svd(seen)[0][:, axes:].T / sigma
    estimate = np.linalg.pinv(seen) / sigma
    prior = corner / (2 * box.half**2)
    costs = np.vstack([unexplained, np.sqrt(prior) * estimate])
    folds = steps[:, None] * reduce_basis(np.ascontiguousarray(np.linalg.qr(costs * steps).R))
    turn, triangle = np.linalg.qr(costs @ folds)
    estimate = np.vstack([estimate, np.zeros((2 - axes, len(rows)))])
    curvature = np.eye(2)
    curvature[:axes, :axes] = seen.T @ seen
    return Lattice(
        zero=calibration.offset[rows] + directions.sum(axis=1) * box.middle.real,
        to_target=np.ascontiguousarray(np.vstack([-turn.T @ costs, estimate])),
        triangle=np.ascontiguousarray(triangle),
        value_of_folds=np.ascontiguousarray(estimate @ folds),
        curvature=curvature,
        bound=box.half,
        prior=prior,
    )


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
        self._box = Box.of(self.moduli, calibration.axes, max_input, centered)
        self._adcs = len(calibration.gain)
        self._rows = calibration.rows_of(range(len(self.moduli)) if pairs is None else pairs)
        self._lattice = reduced_lattice(calibration, self._rows, self._box)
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
            lambda span: self._search(rows, span.start, span.stop, *self._lattice, *arrays),
            rows.shape[1],
            self.threads,
        )
        result.values[:] += self._box.middle
        return result
