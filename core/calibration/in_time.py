"""Measuring a board's circuits from any slow signal, by counting their folds in time.

1. Each output's jumps give a first step and the length of a fold.
2. The stretch with the most folds is fitted, from counts that start anywhere.
3. With that fit, all runs are counted, and the parts that show each level best are fitted.
4. The comparators' levels show which input is zero.

Steps that are equal within their errors are made equal, and such a skew is made 0. A level that
was not seen is extrapolated with the mean step, and its error grows by the spread of the steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats
from core.calibration.jumps import Jumps
from core.calibration.measurement import MeasuredAdcs
from core.calibration.rounds import OUTLIER, WORST_STEP, improved
from core.calibration.settling import FoldShape
from core.calibration.tiles import (
    Tile,
    cut,
    first_view,
    most_telling,
    rough_signal,
    samples_in,
    sure_stretches,
)
from core.calibration.zero import with_zero
from core.circuits import QUIETEST, Circuit
from core.counting.combining import solve
from core.counting.means import Course
from core.decoding.box import Box, Expectation
from core.errors import InputError

_TILE = 8192  # samples, or 64 folds' lengths: what is chosen for the fit at a time
_ROUNDS = 4
_UNEVEN = 0.02  # of the step, rms: what the levels add to the noise until they are fitted
_GROWTH = 5  # rounds in which more runs are added
_NEARLY_ALL = 0.95
_NOISIEST = 0.06  # of the fold step
_MISFIT = (8.0, 0.025)  # times an ADC's own noise, and of its step; a fit with more hides a slip
_LEAST_COUNTED, _LEAST_EXPLAINED = 0.5, 0.9
_WORST_GAIN = 0.2  # beyond this it is a mistake in the wiring, not a component's tolerance
_WHITE = 1.3  # a fit whose residuals are this far above the noise has left out some other flaw


@dataclass(frozen=True, slots=True)
class CircuitFit:
    """A board, as a slow signal has shown it.

    Attributes:
        uncertainty, mean, zero_from_edges: As in `MeasuredAdcs`.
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

    def measurement(self) -> MeasuredAdcs:
        """As the other fits give it."""
        settled = np.isfinite(self.residuals)
        is_glitch = np.abs(self.residuals) > OUTLIER * self.adcs.sigma[:, None]
        return MeasuredAdcs(
            self.adcs,
            self.uncertainty,
            self.volts,
            self.residuals,
            glitches=is_glitch.sum(axis=1) / np.maximum(settled.sum(axis=1), 1),
            mean=self.mean,
            zero_from_edges=self.zero_from_edges,
            shapes=self.shapes,
        )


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
        if abs(each.step / stated - 1) > WORST_STEP:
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
    adcs, best, whole = first_view(adcs, runs)
    for round_ in range(3):  # until the levels and the noise are known, errors look like ringing
        adcs = improved(adcs, [best], None, retimes=round_ > 1)[0].adcs
        if np.abs(adcs.directions - start.directions).max() > _WORST_GAIN:
            raise InputError("the outputs do not show one signal with about the same gain")
    signal, unshifted = rough_signal(adcs, whole), adcs
    adcs, _ = with_zero(adcs, _blocks([signal]), input_)
    whole = Tile(whole.volts, whole.counts - _renumbering(unshifted, adcs)[:, None])
    # The zero may still be wrong, so the bound must not count against any run.
    wide = Box(input_.box.middle, input_.box.half + float(np.abs(signal - signal.mean()).max()))
    fit, stretches = _grown(adcs, whole, runs, replace(input_, box=wide, is_exact=False))
    zeroed, from_edges = with_zero(
        fit.adcs, _blocks([rough_signal(fit.adcs, s) for s in stretches]), input_
    )
    if np.any(zeroed.sigma > np.maximum(_MISFIT[0] * sigma, _MISFIT[1] * steps)):
        raise InputError("the outputs do not show one smooth signal")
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
    stretches = sure_stretches(adcs, runs, input_)
    _check_share(stretches, runs)
    return _fit_stretches(adcs, stretches, adcs)


def _grown(
    adcs: Calibration, first: Tile, runs: Sequence[Floats], input_: Expectation
) -> tuple[CircuitFit, list[Tile]]:
    """Fit the stretches that reach known levels, which makes more levels known; and again."""
    total, stretches = sum(run.shape[1] for run in runs), [first]
    fit = _fit_stretches(adcs, stretches, None)
    for _ in range(_GROWTH):
        if samples_in(stretches) > _NEARLY_ALL * total:
            break
        if samples_in(more := sure_stretches(fit.adcs, runs, input_)) <= samples_in(stretches):
            break
        stretches, fit = more, _fit_stretches(fit.adcs, more, None)
    if len(adcs.moduli) > 1:  # nothing need tie a lone ADC's other runs to the first
        _check_share(stretches, runs)
    return fit, stretches


def _check_share(stretches: Sequence[Tile], runs: Sequence[Floats]) -> None:
    if (share := samples_in(stretches) / sum(run.shape[1] for run in runs)) < _LEAST_COUNTED:
        raise InputError(f"the outputs show one smooth signal in only {share:.0%} of the samples")


def _fit_stretches(
    adcs: Calibration, stretches: Sequence[Tile], earlier: Calibration | None
) -> CircuitFit:
    size = max(_TILE, 64 * max(circuit.timing.length for circuit in adcs.circuits))
    tiles = most_telling([tile for stretch in stretches for tile in cut(stretch, size)])
    for round_ in range(_ROUNDS):
        before, (fit, shapes, residuals) = (
            adcs,
            improved(adcs, tiles, earlier, retimes=not earlier),
        )
        adcs = fit.adcs
        # The noise and the residuals are those from before a round, so its change must be small.
        if (earlier or round_) and _largest_change(before, adcs) < 1:
            break
    settled = np.isfinite(residuals)
    explained = np.mean((np.abs(residuals) < OUTLIER * adcs.sigma[:, None])[settled])
    if not explained > _LEAST_EXPLAINED or np.any(adcs.sigma > _NOISIEST * adcs.fold_step):
        raise InputError("the outputs do not show one smooth signal")
    values = np.concatenate([rough_signal(adcs, stretch) for stretch in stretches])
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


def _blocks(signals: Sequence[Array]) -> Array:
    course = Course()
    for signal in signals:
        course.add(signal)
    return course.blocks()
