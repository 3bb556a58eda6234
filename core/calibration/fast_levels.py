"""A blind fit with a level for each fold count, for a signal of any speed.

Two ADCs have as many levels as combinations of counts. So their fit is accepted only if every step
is within the noise margin of the stated one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Floats
from core.calibration.blind import MOST_SAMPLES, BlindFit, fit_blind, not_folding
from core.calibration.levels import Piece, fit_levels, own_noise
from core.calibration.zero import with_zero
from core.checking.edges import Edges
from core.circuits import MOST_LEVELS, Circuit, FoldTiming
from core.counting.combining import solve, without_levels
from core.counting.sample_levels import SampleLevels
from core.decoding.box import Expectation
from core.decoding.rules import Rules
from core.errors import InputError

_ROUNDS = 6
_BLOCKS = 64
_LEAST_FITTING = 0.3  # of the samples; while the zero is off, many lie beyond the box
_FIRST_NOISE_M = 0.1  # what uneven steps may add to the stated ones
_AMBIGUOUS_M = 0.25  # the noise margin
_FITS = 4.0  # σ; a sample with a reading further out is left out
_PER_LEVEL = 50  # samples that a level needs on average


def fit_any_signal(
    start: Calibration, volts: Floats, rules: Rules, names: Sequence[str], pivots: int = 6
) -> BlindFit:
    """As `fit_blind`. If the steps are uneven, the ADCs of its plane have `circuits`."""
    box, some = rules.box(start), volts[:, :MOST_SAMPLES]
    has_spare = len(start.moduli) > 2
    try:
        fit = fit_blind(start, volts, box, names, pivots)
        uneven = _with_levels(fit.plane.adcs, fit.volts, rules)
    except InputError:
        # Very uneven steps lie on no plane. Their levels can be found from the stated steps.
        sigma = np.full(len(volts), _FIRST_NOISE_M * start.moduli.scale)
        is_worth_it = has_spare and start.axes == 1 and not not_folding(start, some)
        uneven = _with_levels(replace(start, sigma=sigma), some, rules) if is_worth_it else None
        if not uneven:
            raise
        fit = fit_blind(start, SampleLevels(uneven[0], rules).evened(some), box, names, pivots)
        fit = replace(fit, volts=some)
    if not uneven:
        return fit
    adcs, from_edges = uneven
    # Two ADCs have as many levels as combinations of counts, so a wrong choice of those fits too.
    if not has_spare and _largest_error(adcs, start) > _AMBIGUOUS_M * start.moduli.scale:
        raise InputError(
            "the steps are too uneven to be measured with so fast a signal; calibrate with one "
            "that takes 10 samples or more from one fold to the next"
        )
    return replace(fit, plane=replace(fit.plane, adcs=adcs), zero_from_edges=from_edges)


def corrected_readings(adcs: Calibration, volts: Floats, rules: Rules) -> Floats:
    """(ADCs, n) readings without the nonlinearity and the uneven steps of such a fit."""
    volts = adcs.correct(volts)
    return SampleLevels(adcs, rules).evened(volts) if adcs.circuits else volts


def _largest_error(adcs: Calibration, stated: Calibration) -> float:
    """Of any step, volts."""
    rows = zip(adcs.circuits, adcs.fold_step - stated.fold_step, strict=True)
    return max(float(np.abs(np.diff(each.deviations) + off).max(initial=0)) for each, off in rows)


def _with_levels(
    blind: Calibration, volts: Floats, rules: Rules
) -> tuple[Calibration, bool] | None:
    """The ADCs, and whether the outputs' edges showed their zero. None if even steps do as well."""
    edges, box = Edges.of(volts), rules.box(blind)
    rows = zip(blind.fold_step, edges.zeros[0], edges.width, strict=True)
    circuits = tuple(
        replace(
            Circuit.even(FoldTiming(2, step, 1, 1, is_quick=True), step, middle),
            trip=(width + step) / 4,
        )
        for step, middle, width in rows
    )
    # The blind fit takes uneven steps for errors that belong to a level of the output.
    adcs = replace(blind, circuits=circuits, linearity=(None,) * len(volts), outliers=None)
    for round_ in range(_ROUNDS):
        counts = SampleLevels(adcs, rules).counts(volts, search=round_ > 0)
        if np.ptp(counts, axis=1).max() >= min(volts.shape[1] / _PER_LEVEL, MOST_LEVELS):
            return None
        parts, variances = without_levels(adcs, volts, counts)
        values, _ = solve(adcs, parts, 1 / variances)
        used = np.all((parts - adcs.parts_of(values)) ** 2 < _FITS**2 * variances, axis=0)
        if used.mean() < _LEAST_FITTING:
            return None
        adcs = replace(adcs, sigma=own_noise(adcs, [parts[:, used]]))
        fit = fit_levels(adcs, [Piece(volts, counts, np.tile(used, (len(volts), 1)), values)])
        if not fit.is_uneven or (round_ > 1 and adcs.sigma.mean() > blind.sigma.mean()):
            return None
        mean = np.full(_BLOCKS, values[used].mean())
        adcs, from_edges = with_zero(fit.adcs, mean, Expectation(box, box.middle, False))
    return adcs, from_edges
