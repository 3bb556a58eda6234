"""Compare the outputs' edges with the bench's fold steps and offsets, to find setup mistakes."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats, finite
from core.checking.edges import LEAST_READINGS, Edges, are_copies
from core.checking.noise import agreement, comparable
from core.decoding.lattice import CalibratedDecoder

FACTORS = {
    halves * tens: (halves, tens)
    for tens, halves in product((1, 10, 0.1, 1000, 0.001), (1, 2, 0.5))
}
"""By how much a slip can make the outputs wider than stated, with its two parts."""

_NEAR = 0.12  # relative; hysteresis, compression and noise move the edges by less
_SURELY_WIDER = 1.2
_MATCHES = 0.04
_AGREE = 0.7
_COMPARED = 512  # samples


@dataclass(frozen=True, slots=True)
class WrongWidth:
    """Outputs, counted from 0, that fold over other widths than stated.

    Attributes:
        widths: Volts.
        factor: One of `FACTORS`, or None if none fits.
        exchanged: Whether they have each other's widths.
    """

    rows: tuple[int, ...]
    widths: tuple[float, ...]
    factor: float | None = None
    exchanged: bool = False


@dataclass(frozen=True, slots=True)
class Offsets:
    """What each output reads for no input, and by how much that moves a result; volts."""

    offsets: tuple[float, ...]
    shift: float


Slip = WrongWidth | Offsets

Errors = Callable[[Floats], Array]
"""As `SampleDecoder.errors_modulo_scale`."""


@dataclass(frozen=True, slots=True)
class SlipFinding:
    """The result of a check. If it is `conclusive`, every output was seen to fold.

    Only then does a `slip` of None mean that there is no mistake.
    """

    slip: Slip | None = None
    conclusive: bool = False


def find_slip(
    adcs: Calibration, volts: Floats, *, offsets: bool, errors_of: Errors | None = None
) -> SlipFinding:
    """Judge (ADCs, n) readings.

    Args:
        offsets: Whether nothing else corrects for offsets.
        errors_of: For calibrated ADCs, which disagree as their nominal moduli see them.
    """
    volts = finite(volts)
    if volts.shape[1] < LEAST_READINGS:
        return SlipFinding()
    edges, some = Edges.of(volts), volts[:, :: -(-volts.shape[1] // _COMPARED)]
    ratios = edges.width / adcs.fold_step
    factors = np.array([_factor_near(ratio) for ratio in ratios])
    known = edges.filled & np.isfinite(factors)
    wider = edges.filled & (ratios > _SURELY_WIDER)
    if not wider.any() and are_copies(edges.clipped(volts), adcs.axes):
        return SlipFinding()  # a small signal, of any width

    def wrong(chosen: np.ndarray, factor: float | None, exchanged: bool = False) -> SlipFinding:
        rows, widths = np.flatnonzero(chosen).tolist(), edges.width[chosen].tolist()
        return SlipFinding(WrongWidth(tuple(rows), tuple(widths), factor, exchanged), True)

    if known.all() and len(set(factors)) == 1 and factors[0] != 1:
        return wrong(known, float(factors[0]))
    reordered = np.sort(edges.width) / np.sort(adcs.fold_step)
    misplaced = np.abs(ratios - 1) > 2 * _MATCHES
    if edges.filled.all() and np.abs(reordered - 1).max() < _MATCHES and misplaced.sum() > 1:
        return wrong(misplaced, None, exchanged=True)
    if known.all() and np.all(factors == 1):
        return SlipFinding(
            _offsets(adcs, edges, some) if offsets and len(adcs.moduli) > 1 else None, True
        )
    # An output that is too narrow may see little of the signal, and one that is too wide may be
    # right modulo its step. Only one that also disagrees, or is just twice as wide, is a slip.
    odd = known & (factors != 1) & ((factors > 1) | np.any(factors[known] == 1))
    if np.any(odd & (factors == 2)):
        return wrong(odd & (factors == 2), 2)
    if not (odd.any() or wider.any()):
        return SlipFinding()
    errors = errors_of(some) if errors_of else comparable(adcs.moduli, some - adcs.offset[:, None])
    if agreement(adcs.moduli, errors).real.min() >= _AGREE:
        return SlipFinding()
    if odd.any():
        return wrong(odd & (factors == factors[odd][0]), float(factors[odd][0]))
    return wrong(wider, None)


def _factor_near(ratio: float) -> float:
    return next((factor for factor in FACTORS if abs(ratio / factor - 1) < _NEAR), np.nan)


def _agreement(adcs: Calibration, volts: Floats) -> float:
    return float(agreement(adcs.moduli, comparable(adcs.moduli, volts)).real.min())


def _offsets(adcs: Calibration, edges: Edges, volts: Floats) -> Offsets | None:
    """The offsets, if they exceed the noise margin and the readings confirm them."""
    steps, scale = adcs.fold_step, adcs.moduli.scale
    readings = np.array(edges.zeros)
    zeros = readings - steps * np.rint(readings / steps)
    doubt = np.abs(edges.width - steps) + steps / 100
    if np.all(np.abs(zeros).min(axis=0) < scale / 4 + doubt):
        return None
    offsets = zeros[np.abs(zeros).max(axis=1).argmin()]
    # Unequal thresholds move the edges too, but leave the readings right.
    if _agreement(adcs, volts) > max(_AGREE, _agreement(adcs, volts - offsets[:, None]) + 0.1):
        return None
    shift = CalibratedDecoder(adcs).decode_adcs(offsets[:, None]).values[0]
    return Offsets(tuple(offsets.tolist()), float(abs(shift)))
