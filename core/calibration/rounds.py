"""One round of a fit in time: the noise, the folds' timing, and then the levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from core.adcs import Calibration
from core.arrays import Bools, Floats
from core.calibration.levels import LevelFit, Piece, fit_levels, own_noise, robust_rms
from core.calibration.settling import (
    FoldSamples,
    FoldShape,
    comparators,
    mean_shape,
    settled_timing,
)
from core.calibration.tiles import (
    Tile,
)
from core.circuits import QUIETEST, FoldTiming
from core.counting.folds import Folds
from core.counting.segments import Counted, relative_counts, slope_of, unfold_all
from core.errors import InputError

_STEEP = 0.6  # of the signal's usual steepest slope; a sine is flatter so near to its peak
_DOUBLINGS = 8
OUTLIER = 5.0  # σ
WORST_STEP = 0.15  # relative; beyond this the bench file has a slip


def _counted(adcs: Calibration, tile: Tile) -> Counted:
    counted = relative_counts(adcs, tile.volts, unfold_all(adcs, tile.volts))
    # A fold that an end of the tile cuts off is not found again, so the counts are kept.
    counted.counts = tile.counts
    for row, circuit in enumerate(adcs.circuits):
        turns = np.diff(tile.counts[row])
        folds = counted.folds[row] = Folds(np.flatnonzero(turns) + 1, np.sign(turns[turns != 0]))
        counted.settled[row] &= ~folds.near(len(turns) + 1, min(circuit.timing.before, 1), 0)
    return counted


def improved(
    adcs: Calibration, tiles: Sequence[Tile], earlier: Calibration | None, *, retimes: bool
) -> tuple[LevelFit, tuple[FoldShape, ...], Floats]:
    """One round: the noise and the folds as `adcs` show them, and then new levels."""
    pieces, off_the_curve, residuals, complete, samples = [], [], [], [], []
    for tile in tiles:
        counted = _counted(adcs, tile)
        combined, parts = counted.combined(adcs, doublings=_DOUBLINGS)
        smooth = adcs.parts_of(combined.curve.values)
        errors, settled = parts - smooth, counted.settled & ~counted.beyond
        off_the_curve.append(np.where(settled, errors, np.nan))
        complete.append(parts[:, settled.all(axis=0)])
        # At a corner of the signal, the other ADCs are a better guide than the curve.
        off = errors if len(adcs.moduli) == 1 else parts - adcs.parts_of(combined.values)
        residuals.append(np.where(settled, off, np.nan))
        if len(adcs.moduli) == 1:  # a corner in a fold would pass for another step, or for ringing
            timing = adcs.circuits[0].timing
            corners = _near_corners(smooth, timing)
            settled &= ~corners
            off = np.where(maximum_filter1d(corners, 4 * timing.length + 1), np.nan, off)
        rows = zip(counted.folds, adcs.circuits, off, counted.volts - errors, smooth, strict=True)
        samples.append([FoldSamples.of(folds, each.timing, *rest) for folds, each, *rest in rows])
        pieces.append(
            Piece(tile.volts, tile.counts, settled, combined.curve.values, combined.curve.knots())
        )
    usual = np.array([robust_rms(row) for row in np.hstack(off_the_curve)])
    for piece, errors in zip(pieces, off_the_curve, strict=True):
        piece.used[:] &= np.abs(errors) < OUTLIER * np.maximum(usual, adcs.sigma)[:, None]
    sigma = np.maximum(usual, QUIETEST * adcs.fold_step)
    if len(adcs.moduli) > 1:  # what the curve does not follow may be in the signal, and no noise
        own = own_noise(replace(adcs, sigma=sigma), complete)
        sigma = np.maximum(sigma * np.sqrt(np.mean((own / sigma) ** 2)), QUIETEST * adcs.fold_step)

    circuits, shapes = [], []
    for row, (circuit, step) in enumerate(zip(adcs.circuits, adcs.fold_step, strict=True)):
        folds, timing = FoldSamples.join([each[row] for each in samples]), circuit.timing
        if retimes:
            timing = settled_timing(folds, timing, step, sigma[row])
            middle, trip = comparators(folds, timing, step, circuit.middle)
            circuit = replace(circuit, timing=timing, middle=float(middle), trip=float(trip))
        circuits.append(circuit)
        shapes.append(mean_shape(folds, timing, step))
    adcs = replace(adcs, sigma=sigma, circuits=tuple(circuits))
    fit = fit_levels(adcs, pieces, earlier)
    if not np.allclose(fit.adcs.fold_step, adcs.fold_step, WORST_STEP, 0):
        raise InputError("the outputs do not show one smooth signal")
    return fit, tuple(shapes), np.hstack(residuals)


def _near_corners(signals: Floats, timing: FoldTiming) -> Bools:
    """Where each of (ADCs, n) smooth signals turns from a steep rise to a steep fall, or back."""
    reach = min(timing.length, 3 * timing.lag) + 2
    slopes = np.array([slope_of(signal, reach // 2) for signal in signals])
    around = np.roll(slopes, reach, axis=1) * np.roll(slopes, -reach, axis=1)
    is_corner = around < -((_STEEP * np.percentile(np.abs(slopes), 90, axis=1, keepdims=True)) ** 2)
    near: Bools = maximum_filter1d(is_corner, reach + 1)
    return near
