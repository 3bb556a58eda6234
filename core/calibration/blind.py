"""Measuring a bench's ADCs from any signal that folds, without knowing the signal.

Near any one sample the ADCs' mismatch has not added up, so its neighbours in the plane of inputs
decode rightly relative to it. The ADCs are fitted to those, which lets more samples decode, and so
on outward, by a factor of 1.5 in radius each time. The other samples count as a uniform background.
The outputs' edges give the first fold steps, and at the end show which input is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats
from core.calibration.linearity import level_errors
from core.calibration.plane import PlaneFit, Prior, decode_within, fit_plane
from core.calibration.verifying import (
    LEAST_SHARE,
    expected_wrong_rate,
    held_out,
    is_ambiguous,
    share_explained,
)
from core.checking.edges import Edges, are_copies
from core.decoding.box import Box
from core.errors import InputError

MOST_SAMPLES = 1 << 15

_MISMATCH = 0.02  # what is expected of the gains, phases and fold steps
_WORST_STEP = 0.15  # relative; an output that is further from its fold step does not fill it
_FIRST_RADIUS_M = 8.0
_OVERSHOOT = 0.35  # by which a circuit's output may be wider than its step, with blurred edges
_FIRST_NOISE_M = 0.08
_GROWTH = 1.5
_PATIENCE = 3  # times that the radius grows without more samples fitting
_FEWEST = 16  # samples near the pivot
_PLENTY = 3000  # samples that fit; with more, the search uses only some
_LEAST_FOLDED = 0.01  # the share of samples outside an ADC's commonest fold
_SURE = 1e-3  # the rate of wrong samples below which a fit is not doubted
_TRIALS = 4096
_TABLE_ROUNDS = 5
_CLEARLY = 0.8  # the share explained from which no other pivot could do much better
_EDGE_ERROR_M = 0.06  # how well the edges are expected to show the zero
_NO_EDGES = 16.0  # the cost, as a χ², of not believing them


@dataclass(frozen=True, slots=True)
class BlindFit:
    """A fit, and how it did on other samples than its own.

    Attributes:
        volts: (ADCs, n) the readings that it was fitted to.
        explained: As `share_explained` gives it for the others.
        zero_from_edges: As in `Measurement`.
    """

    plane: PlaneFit
    prior: Prior
    volts: Floats
    explained: float
    zero_from_edges: bool

    @property
    def holds(self) -> bool:
        """Whether to accept it. Half of a wrapped signal can fit a wrong zero."""
        return self.explained >= (LEAST_SHARE if self.zero_from_edges else _CLEARLY)


def not_folding(start: Calibration, volts: Floats, edges: Edges | None = None) -> list[int]:
    """The ADCs whose finite (ADCs, n) readings do not fill their fold step."""
    edges = edges or Edges.of(volts)
    wider = edges.width / start.fold_step - 1
    fills = (edges.filled & (np.abs(wider) < _WORST_STEP)) | ((wider > 0.05) & (wider < _OVERSHOOT))
    if fills.all() and are_copies(volts, start.axes, 0.01):
        return list(range(len(volts)))
    return np.flatnonzero(~fills).tolist()


def fit_blind(
    start: Calibration, volts: Floats, box: Box, names: Sequence[str], pivots: int = 6
) -> BlindFit:
    """Fit finite (ADCs, n) readings of a signal within `box`. They need not be consecutive.

    Args:
        start: The ADCs as they are expected. Their sigmas give the proportions of the noise.
        names: Of the ADCs, for messages.
        pivots: From how many samples to try.

    Raises:
        InputError: The signal does not fold, or no fit holds. The message says what to change.
    """
    if volts.shape[1] > MOST_SAMPLES:  # at random, as a stride could keep in step with a tone
        chosen = np.random.default_rng(0).choice(volts.shape[1], MOST_SAMPLES, replace=False)
        volts = volts[:, np.sort(chosen)]
    edges = Edges.of(volts)
    if idle := not_folding(start, volts, edges):
        raise InputError(
            f"the signal does not drive {', '.join(names[row] for row in idle)} through a whole "
            "fold step; raise the amplitude, ideally to near the largest input that you will use, "
            "and avoid a tone that repeats after a few samples"
        )
    kept_back = held_out(volts.shape[1])
    own, others = np.ascontiguousarray(volts[:, ~kept_back]), volts[:, kept_back]
    fits: list[BlindFit] = []
    ambiguous = False
    for attempt, pivot in enumerate(np.random.default_rng(0).choice(own.shape[1], pivots)):
        # Hysteresis and compression move the edges, so the stated steps are tried too.
        first = replace(start, fold_step=start.fold_step if attempt % 2 else edges.width)
        prior = Prior(replace(first, offset=own[:, pivot]), _MISMATCH, start.moduli.scale)
        if (plane := _grow(prior, own, box.half)) is None:
            continue
        adcs, from_edges = _anchor(plane, edges, box)
        prior = replace(prior, adcs=replace(start, offset=adcs.offset))
        plane = _polish(adcs, own, box, prior, plane.share, edges)
        if not from_edges and len(plane.values):  # the first mean was that of a part of the samples
            adcs = plane.adcs.shifted(complex(plane.values.mean()) - box.middle)
            prior = replace(prior, adcs=replace(start, offset=adcs.offset))
            plane = _polish(adcs, own, box, prior, plane.share, edges)
        if not _is_plausible(plane, start, edges):
            continue
        explained = share_explained(plane.adcs, plane.adcs.correct(others), box)
        if explained >= LEAST_SHARE and is_ambiguous(plane.adcs, box):
            ambiguous = True  # the fit may have taken one such input for the other
            continue
        fits.append(BlindFit(plane, prior, own, explained, from_edges))
        # A fit that has still straddled two planes makes its own ADCs look noisy.
        sure = expected_wrong_rate(plane.adcs, box, _TRIALS, fill=0.95) < _SURE
        if (sure and explained >= _CLEARLY) or sum(fit.holds for fit in fits) >= 4 - 2 * sure:
            break
    if held := [fit for fit in fits if fit.holds]:
        return max(held, key=lambda fit: fit.explained / fit.plane.adcs.sigma.mean())
    if ambiguous:
        raise InputError(
            "with their measured fold steps, these ADCs give almost the same readings for two "
            "different inputs within max_input; lower max_input"
        )
    best = max((fit.explained for fit in fits), default=0.0)
    raise InputError(
        f"the calibration failed: the best fit explains {best:.0%} of the samples kept for "
        "testing it. Check the wiring with `sradc check`, and that the signal stays within "
        "max_input. Inputs that are skewed in time need a slow tone"
    )


def own_errors(adcs: Calibration, volts: Floats, values: Array) -> Floats:
    """(ADCs, n) each corrected reading less what the other ADCs make of it, volts."""
    seen = adcs.directions / adcs.sigma[:, None]
    passed_on = np.sum(seen * np.linalg.pinv(seen).T, axis=1)
    errors: Floats = adcs.residuals(volts, values) / (1 - passed_on[:, None])
    return errors


def _is_plausible(plane: PlaneFit, start: Calibration, edges: Edges) -> bool:
    """Whether the ADCs are near what is expected, and the signal has folded on each."""
    adcs = plane.adcs
    if (
        len(plane.values) < _FEWEST
        or np.abs(adcs.directions - start.directions).max() > _WORST_STEP
    ):
        return False
    parts = np.array([plane.values.real, plane.values.imag])[: adcs.axes]
    unfolded = adcs.directions @ parts + (adcs.offset - edges.zeros[0])[:, None]
    folds = np.rint(unfolded / adcs.fold_step[:, None])
    others = folds != np.median(folds, axis=1, keepdims=True)
    return bool(np.all(others.mean(axis=1) > _LEAST_FOLDED))


def _grow(prior: Prior, volts: Floats, half: float) -> PlaneFit | None:
    """Fit ever more samples around the one that the prior takes for zero."""
    adcs, scale = prior.adcs, prior.adcs.moduli.scale
    adcs = replace(adcs, sigma=adcs.sigma * (_FIRST_NOISE_M * scale / adcs.sigma.max()))
    box, plane, stalled = Box(0j, min(_FIRST_RADIUS_M * scale, half)), None, 0
    while True:
        share = plane.share if plane else (box.half / half) ** adcs.axes / 2
        some = volts[:, :: max(1, int(share * volts.shape[1]) // _PLENTY)]
        fit = fit_plane(adcs, some, box, prior, max(share, 1e-3), rounds=3 if plane else 8)
        if plane is None:
            # Far inputs that read nearly alike lie on a parallel plane, and that fit may straddle
            # both. The pivot lies on the right one.
            narrow = replace(fit.adcs, offset=prior.adcs.offset, sigma=fit.adcs.sigma / 3)
            fit = fit_plane(narrow, some, box, prior, fit.share / 2, rounds=8)
        found = len(fit.values) >= _FEWEST
        stalled = 0 if found and (plane is None or fit.share > 1.02 * share) else stalled + 1
        if found:
            plane, adcs = fit, fit.adcs
        if box.half >= half or stalled == _PATIENCE:
            return plane
        box = Box(_middle(plane.values) if plane else 0j, min(_GROWTH * box.half, half))


def _middle(values: Array) -> complex:
    return complex(*np.percentile([values.real, values.imag], [2, 98], axis=1).mean(axis=0))


def _anchor(plane: PlaneFit, edges: Edges, box: Box) -> tuple[Calibration, bool]:
    """Move the offsets so that zero is where the edges have it, or else by the signal's mean."""
    adcs, by_mean = plane.adcs, complex(plane.values.mean()) - box.middle
    readings = np.column_stack(edges.zeros)
    zeros = decode_within(adcs, readings, Box(_middle(plane.values) - box.middle, box.half))
    errors = np.abs(own_errors(adcs, readings, zeros)).max(axis=0)
    costs = (errors / (_EDGE_ERROR_M * adcs.moduli.scale)) ** 2
    costs = np.nan_to_num(costs + np.abs(2 * (zeros - by_mean) / box.half) ** 2, nan=np.inf)
    if np.abs(readings[:, 1]).mean() > np.abs(readings[:, 0]).mean():
        costs[1] = np.inf  # an output that is centred on 0 V does not fold from zero up
    from_edges = bool(costs.min() < _NO_EDGES)
    adcs = adcs.shifted(zeros[costs.argmin()] if from_edges else by_mean)
    steps = adcs.fold_step
    return replace(adcs, offset=adcs.offset - steps * np.rint(adcs.offset / steps)), from_edges


def _polish(
    adcs: Calibration, volts: Floats, box: Box, prior: Prior, share: float, edges: Edges
) -> PlaneFit:
    """Fit all samples, and any errors that belong to a level."""
    plane = fit_plane(adcs, volts, box, prior, share, 3, edges)
    for _ in range(_TABLE_ROUNDS):
        adcs = plane.adcs
        corrected = adcs.correct(volts)
        errors = own_errors(adcs, corrected, np.nan_to_num(decode_within(adcs, corrected, box)))
        tables = tuple(
            level_errors(readings, error, sigma, detrend=True)
            for readings, error, sigma in zip(
                volts, errors + volts - corrected, adcs.sigma, strict=True
            )
        )
        adcs = replace(adcs, linearity=tables)
        plane = fit_plane(adcs, adcs.correct(volts), box, prior, plane.share, 3, edges)
        if all(table is None for table in tables):
            break
    return plane
