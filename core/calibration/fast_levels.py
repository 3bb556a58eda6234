"""Adding a level for each fold count to a blind fit, for a signal of any speed."""

from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Floats
from core.calibration.levels import Piece, fit_levels, own_noise
from core.calibration.zero import with_zero
from core.checking.edges import Edges
from core.circuits import MOST_LEVELS, Circuit, FoldTiming
from core.counting.combining import solve, without_levels
from core.counting.sample_levels import SampleLevels
from core.decoding.box import Expectation
from core.decoding.rules import Rules

_ROUNDS = 6
_BLOCKS = 64
_LEAST_FITTING = 0.3  # of the samples; while the zero is off, many lie beyond the box
_FITS = 4.0  # σ; a sample with a reading further out is left out
_PER_LEVEL = 50  # samples that a level needs on average


def with_levels(blind: Calibration, volts: Floats, rules: Rules) -> tuple[Calibration, bool] | None:
    """Fit finite (ADCs, n) readings, which need not be consecutive.

    Returns:
        The ADCs, and whether the outputs' edges showed their zero. None if even steps do as well.
    """
    edges, box = Edges.of(volts), rules.box(blind)
    rows = zip(blind.fold_step, edges.zeros[0], edges.width, strict=True)
    circuits = tuple(
        replace(Circuit.even(FoldTiming(2, step, 1, 1), step, middle), trip=max(width, step) / 2)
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
