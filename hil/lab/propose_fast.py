"""Finding a real-valued board in a signal that is too fast to count its folds in time."""

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.special import chdtri

from core import Calibration, FoldSteps, InputError
from core.arithmetic.fold_steps import checked_steps
from core.arrays import Floats, finite
from core.calibration.blind import MOST_SAMPLES, fit_blind
from core.calibration.fast_levels import with_levels
from core.calibration.gathering import moving
from core.calibration.plane import decode_within
from core.calibration.prediction import step_by_prediction
from core.checking.edges import Edges, are_copies
from core.checking.noise import GUESSED_NOISE
from core.decoding.box import Box
from core.decoding.rules import Rules
from hil.bench.loading import check_bench
from hil.formatting import listed, si
from hil.lab.decoding import decode_runs, values_of
from hil.lab.proposal import (
    HEADROOM,
    SPARE,
    Facts,
    Proposal,
    choices,
    ranges,
    reference_among,
    rounded_threshold,
)

_ENOUGH_MOVING = 2000
_OVERLAPS = (0.0, 0.04, 0.08)  # of the fold step, by which an output may be wider; each is tried
_BOUNDS = 4.0 ** np.arange(1, 6)  # on a single ADC's input, in thresholds; each is tried
_FOLLOWED_SAMPLES = 1 << 15
_CLEAN_M = 0.06  # the noise of a fit below which no other steps are tried
_MOST_SUSPECT = 0.5


def propose_several(names: list[str], volts: Floats, facts: Facts) -> Proposal:
    """Find the channels whose (channels, n) readings agree on one input, sample by sample."""
    edges, stated = Edges.of(volts), 2 * np.array(facts.thresholds or ())
    filled = np.flatnonzero(edges.filled).tolist()
    if len(filled) < len(stated):  # uneven steps and overshoot can blur an output's edges
        filled = list(range(len(stated)))
    if len(filled) < 2 or len(stated) == 1 or are_copies(finite(volts[filled]), 1, 0.01):
        raise InputError(
            "fewer than two of its channels are seen to fold; take a capture with a larger signal"
        )
    fits: list[tuple[list[int], Calibration]] = []
    for overlap, rows in product([0.0] if len(stated) else _OVERLAPS, choices(filled, edges.width)):
        if len(stated) in (0, len(rows)):
            steps = stated if len(stated) else edges.width[rows] / (1 + overlap)
            if adcs := _fit([names[row] for row in rows], volts[rows], steps):
                fits.append((rows, adcs))
                if adcs.sigma.mean() < _CLEAN_M * adcs.moduli.scale:
                    break
    if fits:  # steps that are all off can fit too, but they make the ADCs look noisy
        rows, adcs = min(fits, key=lambda fit: fit[1].sigma.mean())
        found = facts.thresholds or list(map(rounded_threshold, adcs.fold_step))
        spans = (reach.span for reach in ranges(2 * np.array(found)))
        span = min(spans, key=lambda span: abs(span - adcs.moduli.range))
        values = decode_within(adcs, adcs.correct(volts[rows]), Box(0j, span / 2))
        thresholds = dict(zip((names[row] for row in rows), found, strict=True))
        bound = facts.max_input or float(f"{SPARE * span / 2:.3g}")
        return Proposal(thresholds, bound, reference_among(names, volts, thresholds, values))
    seen = listed(f"{names[row]} at ±{si(edges.width[row] / 2, 'V')}" for row in filled)
    raise InputError(
        f"these seem to fold: {seen}. But they do not show one real signal within their range"
    )


def propose_single(names: list[str], volts: Floats, facts: Facts) -> Proposal:
    """Find one channel of consecutive readings that folds, and that the tracker can follow."""
    edges, volts = Edges.of(volts), volts[:, :_FOLLOWED_SAMPLES]
    if not edges.filled.any():
        raise InputError(
            "none of its channels is seen to fold; take a capture with a larger signal"
        )
    row = int(np.argmin(np.where(edges.filled, edges.width, np.inf)))
    threshold = facts.thresholds[0] if facts.thresholds else rounded_threshold(edges.width[row])
    keys = {
        "adc": [{"input": names[row], "threshold": threshold}],
        "signal_mean": facts.signal_mean,
    }
    keys |= {"sample_rate": facts.sample_rate, "bandwidth": facts.sample_rate and facts.bandwidth}
    for bound in [facts.max_input] if facts.max_input else threshold * _BOUNDS:
        bench = check_bench(keys | {"max_input": float(bound)}, "")
        decoded = decode_runs(bench, [volts[[row]]], None)
        values = values_of(decoded).real
        trusted = ~np.concatenate([block.result.suspect for block in decoded])
        if trusted.mean() <= 1 - _MOST_SUSPECT:
            continue
        reference = reference_among(names, volts, {names[row]: threshold}, values)
        # Unless the user has said so, neither a small sine nor half a board is one ADC.
        is_alone = edges.filled.sum() <= 1 + bool(reference)
        is_stated = facts.bandwidth or facts.thresholds
        if not (is_stated or (is_alone and np.ptp(values[trusted]) > 3 * threshold)):
            break
        counts = np.rint((values - volts[row]) / (2 * threshold))
        found = step_by_prediction(volts[row], counts, trusted, 2 * threshold)
        if found and not facts.thresholds:
            threshold = rounded_threshold(found.step)
        bound = facts.max_input or float(f"{HEADROOM * np.abs(values[trusted]).max():.2g}")
        return Proposal({names[row]: threshold}, bound, reference)
    raise InputError(
        f"{names[row]} seems to fold at ±{si(threshold, 'V')}, but cannot be followed in time"
    )


def _fit(names: list[str], volts: Floats, steps: Floats) -> Calibration | None:
    """The ADCs, with the shortest range that holds the signal."""
    lively = moving(volts, steps)
    volts = lively if lively.shape[1] >= _ENOUGH_MOVING else finite(volts)
    best, least_misfits = None, np.inf
    with suppress(InputError):
        checked_steps(steps)
        for span, _ in ranges(steps):
            folding, box = FoldSteps(steps, span), Box(0j, span / 2)
            start = Calibration.nominal(folding, GUESSED_NOISE * folding.scale, real=True)
            with suppress(InputError):
                fit = fit_blind(start, volts, box, names, pivots=3)
                adcs, from_edges = fit.plane.adcs, fit.zero_from_edges
                misfits = _misfits(adcs, volts, box)
                some = volts[:, :MOST_SAMPLES]
                if uneven := with_levels(adcs, some, Rules(True, max_input=box.half)):
                    adcs, from_edges = uneven
                # A longer range gives glitches more inputs to fit, but not most of them.
                if from_edges and misfits < 0.3 * least_misfits - 1e-4:
                    best, least_misfits = adcs, misfits
    return best


def _misfits(adcs: Calibration, volts: Floats, box: Box) -> float:
    volts = adcs.correct(volts)
    errors = adcs.residuals(volts, decode_within(adcs, volts, box)) / adcs.sigma[:, None]
    return float(np.mean(np.sum(errors**2, axis=0) > chdtri(len(volts) - 1, 1e-6)))
