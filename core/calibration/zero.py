"""Which input is zero, for ADCs whose levels are known only against each other."""

from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats
from core.counting.anchoring import likeliest, possible_counts, with_expectation
from core.counting.combining import solve, without_levels
from core.decoding.box import Box, Expectation

# How far the comparators' middle may lie from no input: in M, within these shares of the fold step.
_ASYMMETRY_M, _ASYMMETRY = 0.125, (0.008, 0.015)
_NO_EDGES = 16.0  # the χ² for each ADC beyond the first pair from which they are not believed
_UNIPOLAR = 0.3  # of the fold step; an output whose lower edge is nearer to 0 V may start there


def with_zero(adcs: Calibration, blocks: Array, input_: Expectation) -> tuple[Calibration, bool]:
    """Move the zero to where every output is at its middle, or at its lower edge.

    Of several such inputs, it takes the one that gives the signal its expected mean. `blocks` are
    those of the signal's `Course`.

    Returns:
        The ADCs, with count 0 at the zero, and whether their edges agreed on it.
    """
    middles, is_lone = np.array([each.middle for each in adcs.circuits]), len(adcs.moduli) == 1
    lows, by_mean = middles - adcs.fold_step / 2, complex(blocks.mean()) - input_.mean
    may_be_unipolar = np.abs(lows).mean() < np.abs(middles).mean()
    if is_lone:
        edges = [lows if np.all(np.abs(lows) < _UNIPOLAR * adcs.fold_step) else middles]
    else:
        edges = [middles, lows][: 1 + may_be_unipolar]
    around = Box(by_mean, input_.box.half + abs(input_.mean))
    found = [_inputs_that_read(adcs, readings, around) for readings in edges]
    zeros, costs = (np.concatenate(each) for each in zip(*found, strict=True))
    believed = costs < _NO_EDGES * (len(middles) - adcs.axes) + 1e-6
    if not believed.any():
        return _shifted(adcs, by_mean, 0.0), False
    zeros, costs = zeros[believed], costs[believed]
    # A gentle pull, for the edges of one ADC that are a little off.
    costs += np.abs(2 * (zeros - by_mean) / input_.box.half) ** 2 * (not is_lone)
    best, doubt = likeliest(with_expectation(costs, -zeros, blocks, input_, by_mean=True))
    return _shifted(adcs, complex(zeros[best]), doubt), True


def _inputs_that_read(adcs: Calibration, readings: Floats, box: Box) -> tuple[Array, Floats]:
    """The inputs about the box that come near to giving these readings, and the χ² of each."""
    counts = possible_counts(adcs, np.ones(len(readings), bool), readings, box)
    parts, variances = without_levels(adcs, readings[:, None], counts)
    error = np.clip(_ASYMMETRY_M * adcs.moduli.scale, *np.outer(_ASYMMETRY, adcs.fold_step))
    variances = variances + (error**2 - adcs.sigma**2)[:, None]
    inputs, _ = solve(adcs, parts, 1 / variances)
    return inputs, np.sum((parts - adcs.parts_of(inputs)) ** 2 / variances, axis=0)


def _shifted(adcs: Calibration, zero: complex, doubt: float) -> Calibration:
    adcs = adcs.shifted(zero)
    middles = np.array([each.middle for each in adcs.circuits])
    # An output that folds from zero up reads its lower edge there, and still has count 0.
    counts = np.rint((adcs.offset - middles) / adcs.fold_step + 0.2).astype(int)
    rows = zip(adcs.circuits, counts.tolist(), strict=True)
    circuits = tuple(replace(each, first=each.first - count) for each, count in rows)
    offset = adcs.offset - counts * adcs.fold_step
    return replace(adcs, offset=offset, circuits=circuits, level_doubt=doubt * (doubt > 1e-5))
