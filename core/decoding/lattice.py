"""Maximum-likelihood decoding for ADCs as they were measured.

The lattice is reduced once, by LLL. `rounding_kernel` settles most samples. `lattice_kernel`
enumerates the rest, and their next best solutions give `p_wrong`, down to 10⁻⁶.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from core.adcs import Calibration
from core.arrays import Floats, split_pairs
from core.decoding.box import Box
from core.decoding.interface import Decoded, Results, as_outputs, decode_rows
from core.decoding.rows import rows_of
from core.errors import InputError

if TYPE_CHECKING:
    from core.decoding.lattice_kernel import Lattice
    from core.decoding.rounding_kernel import Rounding

# The prior's cost at a corner of the box. More makes the search radius larger; less lets it
# wander among the aliases beyond the range. It has no effect on the result.
_PRIOR_AT_CORNER = 40.0
_UNSETTLED = 1e-6  # the share of ordinary samples that may be left to the enumeration anyway
_ROUNDING_ERROR = 0.01  # of a χ²


def reduced_lattice(
    calibration: Calibration, rows: Sequence[int], box: Box, corner: float = _PRIOR_AT_CORNER
) -> Lattice:
    """Prepare the search for the inputs within `box` that fit the readings of the ADCs `rows`."""
    from core.decoding.lattice_kernel import Lattice, reduce_basis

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
        bound=float(box.half),
        prior=prior,
        middle=complex(box.middle),
    )


class CalibratedDecoder:
    """Finds the likeliest input within a bound, sample by sample, for any fold steps and phases.

    With inexact moduli there is no common remainder. The ADCs' fold counts are then the closest
    point of a lattice with one dimension per ADC. Most samples provably have no rival, and are
    settled by rounding. The others are enumerated.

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
        from core.decoding import lattice_kernel, rounding_kernel

        self.moduli, self.threads = calibration.moduli, threads
        self._box = Box.of(self.moduli, calibration.axes, max_input, centered)
        self._adcs = len(calibration.gain)
        self._rows = calibration.rows_of(range(len(self.moduli)) if pairs is None else pairs)
        self._lattice = reduced_lattice(calibration, self._rows, self._box)
        self._rounding = _rounding(calibration, self._rows, self._lattice)
        self._round, self._search = rounding_kernel.round_span, lattice_kernel.search

    def decode(self, outputs: ArrayLike, out: Decoded | None = None) -> Decoded:
        """Recover n samples from (L, n) outputs, as `Decoder.decode` does."""
        return self.decode_adcs(split_pairs(as_outputs(self.moduli, outputs)), out)

    def decode_adcs(self, volts: Floats, out: Decoded | None = None) -> Decoded:
        """Like `decode`, for one real row per ADC."""
        if len(volts) != self._adcs:
            raise InputError(f"the calibration is for {self._adcs} ADCs, not {len(volts)}")
        return decode_rows(self._decode_span, np.asarray(volts, np.float64), self.threads, out)

    def _decode_span(self, volts: Floats, start: int, stop: int, results: Results) -> None:
        rows = rows_of(volts, self._rows)
        self._round(rows, start, stop, self._rounding, results)
        if results[1][start:stop].max() > 0:
            starts = np.array(rows.starts)
            self._search(rows.memory, starts, start, stop, self._lattice, np.inf, results)


def _rounding(calibration: Calibration, rows: list[int], lattice: Lattice) -> Rounding:
    """Prepare the fast path, for the part of the box in which it settles most samples."""
    from scipy.special import chdtr, chdtri

    from core.decoding.lattice_kernel import MARGIN
    from core.decoding.rounding_kernel import Rounding

    # A sample and its rival may lie at opposite ends of the box.
    doubled = reduced_lattice(calibration, rows, Box(0j, 2 * lattice.bound))
    axes, freedom = calibration.axes, max(len(rows) - calibration.axes, 1)
    usual = np.sqrt(chdtri(freedom, _UNSETTLED))
    ample = usual + np.sqrt(usual**2 + MARGIN)
    # Near an edge, the input that lies a whole range away is only just outside the box.
    edge = 1.01 * ample / np.sqrt(np.linalg.eigvalsh(lattice.curvature[:axes, :axes])[0])
    best_share, sure_misfit, sure_part = 0.0, -np.inf, 0.0
    for inset in (0.0, edge, edge + 0.02 * lattice.bound, edge + 0.2 * lattice.bound):
        part = lattice.bound - inset
        room = (max(part, 0) / lattice.bound) ** axes
        if room <= best_share:
            break
        distance = _nearest_rival(doubled._replace(bound=lattice.bound + part), ample)
        misfit = max(distance**2 - MARGIN - _ROUNDING_ERROR, 0) ** 2 / (4 * distance**2 + 1e-300)
        if (share := room * chdtr(freedom, misfit)) > best_share:
            best_share, sure_misfit, sure_part = share, misfit, part
    limits = [lattice.prior, sure_misfit, sure_part, lattice.middle.real, lattice.middle.imag]
    inverse = 1 / np.diag(lattice.triangle)
    return Rounding(*lattice[:3], inverse, lattice.value_of_folds, np.array(limits))


def _nearest_rival(lattice: Lattice, ample: float) -> float:
    """The least χ distance, up to `ample`, of other fold counts within the bound; 0 if unknown."""
    from core.decoding.lattice_kernel import search

    rows, found = rows_of(lattice.zero[:, None]), Decoded.empty(1)
    found.p_wrong[:] = 1
    search(rows.memory, np.array(rows.starts), 0, 1, lattice, ample**2, found.arrays)
    return float(np.sqrt(found.misfit[0])) if found.p_wrong[0] < 1 else 0.0
