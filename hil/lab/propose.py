"""Working out, from a capture alone, what real-valued board it is from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from core import Calibration, FoldSteps, InputError
from core.analysis.alignment import align
from core.arithmetic.fold_steps import Reach, checked_steps, reaches
from core.arithmetic.folding import MAX_PAIRS
from core.arrays import Floats, finite
from core.calibration.blind import fit_blind
from core.calibration.gathering import moving
from core.calibration.plane import decode_within
from core.checking.edges import LEAST_READINGS, Edges, are_copies
from core.checking.noise import GUESSED_NOISE
from core.decoding.box import Box
from firmware_interface import RawBlock
from hil.bench.loading import check_bench
from hil.formatting import listed, si
from hil.pipeline import Pipeline
from hil.stream.results import ResultBlock

_LEAST_SCALE = 0.01  # of the largest fold step; real noise leaves no room for less
_SAME_SCALE = 0.8  # ranges whose margins are this alike count as one
_MOST_RANGES = 5
_ENOUGH_MOVING = 2000
_SPARE = 0.98  # of the range; its very end moves with the last digit of a threshold
_BOUNDS = 4.0 ** np.arange(1, 6)  # on a single ADC's input, in thresholds; each is tried
_FOLLOWED_SAMPLES = 1 << 15
_MOST_SUSPECT = 0.5
_HEADROOM = 1.3  # the bound that is proposed for a single ADC, over the peak that was seen


@dataclass(frozen=True, slots=True)
class Proposal:
    """The inputs that fold, with their thresholds, and a bound on the input; volts."""

    thresholds: dict[str, float]
    max_input: float
    reference: str | None


def propose(names: list[str], volts: Floats) -> Proposal:
    """Find the board behind consecutive (channels, n) readings, or say why that is not possible."""
    if volts.shape[1] < 2 * LEAST_READINGS:
        raise InputError(f"it has {volts.shape[1]} samples, and at least 512 are needed")
    edges = Edges.of(volts)
    filled = np.flatnonzero(edges.filled).tolist()
    if len(filled) < 2 or are_copies(finite(volts[filled]), 1, 0.01):
        raise InputError(
            "fewer than two of its channels are seen to fold; take a capture with a larger signal"
        )
    for rows in _choices(filled, edges.width):
        if adcs := _fit([names[row] for row in rows], volts[rows], edges.width[rows]):
            thresholds = [float(f"{step / 2:.4g}") for step in adcs.fold_step]
            span = min(
                (reach.span for reach in _ranges(2 * np.array(thresholds))),
                key=lambda span: abs(span - adcs.moduli.range),
            )
            values = decode_within(adcs, adcs.correct(volts[rows]), Box(0j, span / 2))
            others = (row for row in range(len(names)) if row not in rows)
            following = (row for row in others if align(values, volts[[row]], min(thresholds)))
            return Proposal(
                {names[row]: threshold for row, threshold in zip(rows, thresholds, strict=True)},
                float(f"{_SPARE * span / 2:.3g}"),
                next((names[row] for row in following), None),
            )
    seen = listed(f"{names[row]} at ±{si(edges.width[row] / 2, 'V')}" for row in filled)
    raise InputError(
        f"these seem to fold: {seen}. But they do not show one real signal within their range"
    )


def propose_single(
    names: list[str], volts: Floats, rate: float, bandwidth: float | None, max_input: float | None
) -> Proposal:
    """Find one channel that folds and can be followed in time. `rate` and `bandwidth` are Hz."""
    edges = Edges.of(volts)
    if not edges.filled.any():
        raise InputError(
            "none of its channels is seen to fold; take a capture with a larger signal"
        )
    row = int(np.argmin(np.where(edges.filled, edges.width, np.inf)))
    threshold = float(f"{edges.width[row] / 2:.4g}")
    keys = {"adc": [{"input": names[row], "threshold": threshold}]}
    block = RawBlock(volts[[row], :_FOLLOWED_SAMPLES])
    for bound in [max_input] if max_input else threshold * _BOUNDS:
        limits = {"sample_rate": rate, "bandwidth": bandwidth, "max_input": float(bound)}
        bench = check_bench(keys | limits, "")
        result = ResultBlock.join([step.result for step in Pipeline(bench, rate).run([block])])
        if result.suspect.mean() < _MOST_SUSPECT:
            values, shown = result.values, volts[:, : block.count]
            others = (other for other in range(len(names)) if other != row)
            following = (other for other in others if align(values, shown[[other]], threshold))
            peak = np.abs(values[~result.suspect]).max()
            reference = next((names[other] for other in following), None)
            # Unless the user has said so, neither a small sine nor half a board is one ADC.
            is_alone = edges.filled.sum() <= 1 + bool(reference)
            if not (
                bandwidth or (is_alone and np.ptp(values.real[~result.suspect]) > 3 * threshold)
            ):
                break
            return Proposal(
                {names[row]: threshold},
                max_input or float(f"{_HEADROOM * peak:.2g}"),
                reference,
            )
    raise InputError(
        f"{names[row]} seems to fold at ±{si(threshold, 'V')}, but cannot be followed in time"
    )


def _choices(filled: list[int], widths: Floats) -> Iterator[list[int]]:
    """All the channels; then all but one, which may be a reference that shows a sine."""
    if len(filled) <= MAX_PAIRS:
        yield filled
    if 2 < len(filled) <= MAX_PAIRS + 1:
        for odd in sorted(filled, key=lambda row: -widths[row]):
            yield [row for row in filled if row != odd]


def _ranges(steps: Floats) -> list[Reach]:
    """The ranges worth trying, from the shortest."""
    merged: list[Reach] = []
    for reach in reaches(steps):
        if merged and reach.scale > _SAME_SCALE * merged[-1].scale:
            merged[-1] = merged[-1]._replace(span=reach.span)
        elif reach.scale > _LEAST_SCALE * steps.max():
            merged.append(reach)
    return merged[:_MOST_RANGES]


def _fit(names: list[str], volts: Floats, steps: Floats) -> Calibration | None:
    """The ADCs, with the shortest range that holds the signal."""
    lively = moving(volts, steps)
    volts = lively if lively.shape[1] >= _ENOUGH_MOVING else finite(volts)
    best, least_misfits = None, np.inf
    with suppress(InputError):
        checked_steps(steps)
        for span, _ in _ranges(steps):
            folding, box = FoldSteps(steps, span), Box(0j, span / 2)
            start = Calibration.nominal(folding, GUESSED_NOISE * folding.scale, real=True)
            with suppress(InputError):
                fit = fit_blind(start, volts, box, names, pivots=3)
                misfits = _misfits(fit.plane.adcs, volts, box)
                # A longer range gives glitches more inputs to fit, but not most of them.
                if fit.zero_from_edges and misfits < 0.3 * least_misfits - 1e-4:
                    best, least_misfits = fit.plane.adcs, misfits
    return best


def _misfits(adcs: Calibration, volts: Floats, box: Box) -> float:
    volts = adcs.correct(volts)
    errors = adcs.residuals(volts, decode_within(adcs, volts, box)) / adcs.sigma[:, None]
    return float(np.mean(np.sum(errors**2, axis=0) > chdtri(len(volts) - 1, 1e-6)))
