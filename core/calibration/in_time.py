"""Measuring a board's circuits from any slow signal, by counting their folds in time.

1. Each output's jumps give a first step and the length of a fold.
2. The stretch with the most folds is fitted, from counts that start anywhere.
3. With that fit, all runs are counted, and the parts that show each level best are fitted.
4. The comparators' levels show which input is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.calibration.jumps import Jumps
from core.calibration.levels import LevelFit, Piece, fit_levels, own_noise, robust_rms
from core.calibration.measurement import Measurement
from core.calibration.settling import (
    FoldSamples,
    FoldShape,
    comparators,
    mean_shape,
    settled_timing,
)
from core.calibration.zero import with_zero
from core.circuits import MOST_LEVELS, QUIETEST, Circuit, FoldTiming
from core.counting.anchoring import Anchor
from core.counting.combining import solve
from core.counting.folds import Folds, held_over, runs_of
from core.counting.means import Course
from core.counting.segments import Counted, count_folds, relative_counts, slope_of, unfold_all
from core.decoding.box import Box, Expectation
from core.errors import InputError

_FITTED = 1 << 17  # readings, of all ADCs together
_TILE = 8192  # samples, or 64 folds' lengths: what is chosen for the fit at a time
_ROUNDS = 4
_STEEP = 0.6  # of the signal's usual steepest slope; a sine is flatter so near to its peak
_UNEVEN = 0.02  # of the step, rms: what the levels add to the noise until they are fitted
_GROWTH = 5  # rounds in which more runs are added
_NEARLY_ALL = 0.95
_DOUBLINGS = 8
_OUTLIER = 5.0  # σ
_NOISIEST = 0.06  # of the fold step
_LEAST_COUNTED, _LEAST_EXPLAINED = 0.5, 0.9
_SURE = 0.01  # the doubt up to which samples are fitted
_WORST_STEP = 0.15  # relative; beyond this the bench file has a slip
_WORST_GAIN = 0.2  # beyond this it is a mistake in the wiring, not a component's tolerance
_WHITE = 1.3  # a fit whose residuals are this far above the noise has left out some other flaw


@dataclass(frozen=True, slots=True)
class CircuitFit:
    """A board, as a slow signal has shown it.

    Attributes:
        uncertainty, mean, zero_from_edges: As in `Measurement`.
        volts, residuals: (ADCs, n) the readings that were fitted, and what the fit leaves of them.
            A residual is NaN where the reading has not settled.
        explained: The share of the settled readings that it explains.
        corners: The least and the largest of the signal's parts, volts; roughly.
        has_flaws: Whether the steps differ, or the ADCs are apart in time, by enough to matter.
        is_white: Whether only noise is left. If not, the board has a flaw of another kind.
    """

    adcs: Calibration
    uncertainty: dict[str, Floats]
    shapes: tuple[FoldShape, ...]
    volts: Floats
    residuals: Floats
    explained: float
    mean: complex
    corners: tuple[complex, complex]
    zero_from_edges: bool
    has_flaws: bool
    is_white: bool = True

    def measurement(self) -> Measurement:
        """As the other fits give it."""
        settled = np.isfinite(self.residuals)
        is_glitch = np.abs(self.residuals) > _OUTLIER * self.adcs.sigma[:, None]
        return Measurement(
            self.adcs,
            self.uncertainty,
            self.volts,
            self.residuals,
            glitches=is_glitch.sum(axis=1) / np.maximum(settled.sum(axis=1), 1),
            mean=self.mean,
            zero_from_edges=self.zero_from_edges,
            shapes=self.shapes,
        )


@dataclass(frozen=True, slots=True)
class _Tile:
    volts: Floats
    counts: Array


def fit_stated(
    start: Calibration,
    runs: Sequence[Floats],
    found: Sequence[Jumps | None],
    input_: Expectation,
    names: Sequence[str],
) -> CircuitFit:
    """As `fit_in_time`, for ADCs with these `names` whose fold steps must be near those stated."""
    if idle := [name for name, each in zip(names, found, strict=True) if not each]:
        raise InputError(
            f"the folds of {', '.join(idle)} cannot be counted; apply a larger or slower signal"
        )
    jumps = [each for each in found if each]
    for name, each, stated in zip(names, jumps, start.fold_step, strict=True):
        if abs(each.step / stated - 1) > _WORST_STEP:
            raise InputError(
                f"{name} folds by {each.step:.3g} V, and the bench file has a fold step of "
                f"{stated:.3g} V; check its threshold, and the probe's factor"
            )
    return fit_in_time(start, runs, jumps, input_)


def fit_in_time(
    start: Calibration, runs: Sequence[Floats], jumps: Sequence[Jumps], input_: Expectation
) -> CircuitFit:
    """Fit runs of consecutive (ADCs, n) readings. Of `start`, only the directions are used.

    Raises:
        InputError: The ADCs do not show one signal.
    """
    steps, sigma = np.array([(each.step, each.sigma) for each in jumps]).T
    circuits = tuple(Circuit.even(each.timing, each.step, each.middle) for each in jumps)
    first = np.hypot(sigma, _UNEVEN * steps)
    adcs = replace(start, fold_step=steps, sigma=first, circuits=circuits, outliers=None)
    adcs, best, whole = _first_view(adcs, runs)
    for round_ in range(3):  # until the levels and the noise are known, errors look like ringing
        adcs = _improved(adcs, [best], None, retimes=round_ > 1)[0].adcs
        if np.abs(adcs.directions - start.directions).max() > _WORST_GAIN:
            raise InputError("the outputs do not show one signal with about the same gain")
    signal, unshifted = _rough_signal(adcs, whole), adcs
    adcs, _ = with_zero(adcs, _blocks([signal]), input_)
    whole = _Tile(whole.volts, whole.counts - _renumbering(unshifted, adcs)[:, None])
    # The zero may still be wrong, so the bound must not count against any run.
    wide = Box(input_.box.middle, input_.box.half + float(np.abs(signal - signal.mean()).max()))
    fit, stretches = _grown(adcs, whole, runs, replace(input_, box=wide, is_exact=False))
    zeroed, from_edges = with_zero(
        fit.adcs, _blocks([_rough_signal(fit.adcs, s) for s in stretches]), input_
    )
    zero = _zero_between(fit.adcs, zeroed)
    is_white = np.all(zeroed.sigma < _WHITE * np.maximum(sigma, 5 * QUIETEST * steps))
    return replace(
        fit,
        adcs=zeroed,
        mean=fit.mean - zero,
        corners=(fit.corners[0] - zero, fit.corners[1] - zero),
        zero_from_edges=from_edges,
        is_white=bool(is_white),
    )


def refit(adcs: Calibration, runs: Sequence[Floats], input_: Expectation) -> CircuitFit:
    """Build on an earlier fit, with runs of later readings."""
    stretches = _sure_stretches(adcs, runs, input_)
    _check_share(stretches, runs)
    return _fit_stretches(adcs, stretches, adcs)


def _grown(
    adcs: Calibration, first: _Tile, runs: Sequence[Floats], input_: Expectation
) -> tuple[CircuitFit, list[_Tile]]:
    """Fit the stretches that reach known levels, which makes more levels known; and again."""
    total, stretches = sum(run.shape[1] for run in runs), [first]
    fit = _fit_stretches(adcs, stretches, None)
    for _ in range(_GROWTH):
        if _samples_in(stretches) > _NEARLY_ALL * total:
            break
        if _samples_in(more := _sure_stretches(fit.adcs, runs, input_)) <= _samples_in(stretches):
            break
        stretches, fit = more, _fit_stretches(fit.adcs, more, None)
    if len(adcs.moduli) > 1:  # nothing need tie a lone ADC's other runs to the first
        _check_share(stretches, runs)
    return fit, stretches


def _sure_stretches(adcs: Calibration, runs: Sequence[Floats], input_: Expectation) -> list[_Tile]:
    """Those whose counts are sure, and reach a known level on every ADC."""
    lowest, highest = np.array([circuit.counts[[0, -1]] for circuit in adcs.circuits]).T
    stretches = []
    for run in runs:
        counted = count_folds(adcs, run, slice(0, run.shape[1]), Anchor.unknown(len(run)), input_)
        sure = runs_of((counted.doubt < _SURE) & counted.working.all(axis=0))
        stretches += [_Tile(run[:, a:b], counted.counts[:, a:b]) for a, b in sure]
    return [
        each
        for each in stretches
        if np.all((each.counts.max(axis=1) >= lowest) & (each.counts.min(axis=1) <= highest))
    ]


def _samples_in(tiles: Sequence[_Tile]) -> int:
    return sum(tile.volts.shape[1] for tile in tiles)


def _check_share(stretches: Sequence[_Tile], runs: Sequence[Floats]) -> None:
    if (share := _samples_in(stretches) / sum(run.shape[1] for run in runs)) < _LEAST_COUNTED:
        raise InputError(f"the outputs show one smooth signal in only {share:.0%} of the samples")


def _fit_stretches(
    adcs: Calibration, stretches: Sequence[_Tile], earlier: Calibration | None
) -> CircuitFit:
    size = max(_TILE, 64 * max(circuit.timing.length for circuit in adcs.circuits))
    tiles = _most_telling([tile for stretch in stretches for tile in _cut(stretch, size)])
    for round_ in range(_ROUNDS):
        before, (fit, shapes, residuals) = (
            adcs,
            _improved(adcs, tiles, earlier, retimes=not earlier),
        )
        adcs = fit.adcs
        # The noise and the residuals are those from before a round, so its change must be small.
        if (earlier or round_) and _largest_change(before, adcs) < 1:
            break
    settled = np.isfinite(residuals)
    explained = np.mean((np.abs(residuals) < _OUTLIER * adcs.sigma[:, None])[settled])
    if not explained > _LEAST_EXPLAINED or np.any(adcs.sigma > _NOISIEST * adcs.fold_step):
        raise InputError("the outputs do not show one smooth signal")
    values = np.concatenate([_rough_signal(adcs, stretch) for stretch in stretches])
    low, high = (complex(pick(values.real), pick(values.imag)) for pick in (np.min, np.max))
    return CircuitFit(
        adcs,
        fit.uncertainty | {"sigma": adcs.sigma / np.sqrt(2 * settled.sum(axis=1) + 1)},
        shapes,
        np.hstack([tile.volts for tile in tiles]),
        residuals,
        float(explained),
        complex(values.mean()),
        (low, high),
        zero_from_edges=True,
        has_flaws=fit.is_uneven or fit.is_skewed,
    )


def _largest_change(before: Calibration, after: Calibration) -> float:
    """Of any level, in its ADC's σ."""
    changes = []
    for row, (old, new) in enumerate(zip(before.circuits, after.circuits, strict=True)):
        moved = new.counts * (after.fold_step - before.fold_step)[row] + new.deviations
        changes.append(np.ptp(moved - old.deviation_at(new.counts)) / after.sigma[row])
    return float(max(changes))


def _renumbering(before: Calibration, after: Calibration) -> Array:
    """The count, as `before` has it, that is 0 for `after`."""
    return np.array(
        [old.first - new.first for old, new in zip(before.circuits, after.circuits, strict=True)]
    )


def _zero_between(before: Calibration, after: Calibration) -> complex:
    """The input, as `before` has it, that is zero for `after`."""
    moved = after.offset + _renumbering(before, after) * after.fold_step - before.offset
    return complex(solve(before, moved, np.ones(len(moved)))[0])


def _first_view(adcs: Calibration, runs: Sequence[Floats]) -> tuple[Calibration, _Tile, _Tile]:
    """Offsets that suit the counts of the samples with the most folds; those; their segment."""
    size, best, most = _FITTED // 4 // len(adcs.gain), None, 0
    size = max(size, 64 * max(circuit.timing.length for circuit in adcs.circuits))
    for run in runs:
        unfolded = unfold_all(adcs, run)
        for first, last in runs_of(~np.any([each.breaks for each in unfolded], axis=0)):
            for start in range(first, max(last - size // 2, first + 1), size // 2):
                stop = min(start + size, last)
                folds = min(
                    np.ptp(np.searchsorted(e.folds.places, [start, stop])) for e in unfolded
                )
                if folds > most:
                    most, best = int(folds), (run, unfolded, slice(start, stop), slice(first, last))
    if best is None:
        raise InputError("there is no smooth stretch in which every output folds")
    run, unfolded, span, segment = best
    offsets = np.array([each.signal[span].mean() for each in unfolded])
    counts = np.array([each.counts for each in unfolded])
    _check_levels(counts[:, segment])
    part, whole = (_Tile(run[:, each], counts[:, each]) for each in (span, segment))
    return replace(adcs, offset=offsets), part, whole


def _check_levels(counts: Array) -> None:
    if np.ptp(counts, axis=1).max() >= MOST_LEVELS:
        raise InputError(f"the signal covers more than {MOST_LEVELS:,} fold steps")


def _counted(adcs: Calibration, tile: _Tile) -> Counted:
    counted = relative_counts(adcs, tile.volts, unfold_all(adcs, tile.volts))
    # A fold that an end of the tile cuts off is not found again, so the counts are kept.
    counted.counts = tile.counts
    for row, circuit in enumerate(adcs.circuits):
        turns = np.diff(tile.counts[row])
        folds = counted.folds[row] = Folds(np.flatnonzero(turns) + 1, np.sign(turns[turns != 0]))
        counted.settled[row] &= ~folds.near(len(turns) + 1, min(circuit.timing.before, 1), 0)
    return counted


def _improved(
    adcs: Calibration, tiles: Sequence[_Tile], earlier: Calibration | None, *, retimes: bool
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
        piece.used[:] &= np.abs(errors) < _OUTLIER * np.maximum(usual, adcs.sigma)[:, None]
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
    if not np.allclose(fit.adcs.fold_step, adcs.fold_step, _WORST_STEP, 0):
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


def _cut(tile: _Tile, size: int) -> list[_Tile]:
    count = max(tile.volts.shape[1] // size, 1)
    parts = (np.array_split(each, count, axis=1) for each in (tile.volts, tile.counts))
    return [_Tile(*each) for each in zip(*parts, strict=True)]


def _most_telling(tiles: list[_Tile]) -> list[_Tile]:
    """As many as can be fitted. Each next one has the most folds of the kinds that are rare yet."""
    extremes = np.column_stack([pick(t.counts, axis=1) for t in tiles for pick in (np.min, np.max)])
    _check_levels(extremes)
    lowest = extremes.min(axis=1)
    folds = np.zeros((len(tiles), len(lowest), np.ptp(extremes, axis=1).max()))
    for place, tile in enumerate(tiles):
        rows, samples = np.nonzero(np.diff(tile.counts))
        lower = np.minimum(tile.counts[rows, samples], tile.counts[rows, samples + 1])
        np.add.at(folds[place], (rows, lower - lowest[rows]), 1)
    folds = folds[:, folds.any(axis=0)]
    chosen: list[int] = []
    while len(chosen) < len(tiles) and sum(tiles[place].volts.size for place in chosen) < _FITTED:
        seen = folds[chosen].sum(axis=0) + 0.01
        gain = np.sum(1 / seen - 1 / (seen + folds), axis=1)
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
    return [tiles[place] for place in sorted(chosen)]


def _rough_signal(adcs: Calibration, tile: _Tile) -> Array:
    """From the mean steps alone. It is off during folds, which its mean does not feel."""
    volts = np.array([held_over(row, np.abs(row) < 1e9) for row in tile.volts])
    parts = volts + tile.counts * adcs.fold_step[:, None] - adcs.offset[:, None]
    signal: Array = np.array([1, 1j][: adcs.axes]) @ np.linalg.pinv(adcs.directions) @ parts
    return signal


def _blocks(signals: Sequence[Array]) -> Array:
    course = Course()
    for signal in signals:
        course.add(signal)
    return course.blocks()
