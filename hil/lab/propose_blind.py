"""Finding a real-valued board in a signal of any speed, by comparing its channels."""

from contextlib import suppress

import numpy as np
from scipy.special import chdtri

from core import Calibration, FoldSteps, InputError
from core.arithmetic.fold_steps import checked_steps
from core.arrays import Array, Bools, Floats, finite
from core.calibration.fast_levels import corrected_readings, fit_any_signal
from core.calibration.gathering import moving
from core.calibration.plane import decode_within
from core.checking.edges import Edges, are_copies
from core.checking.noise import GUESSED_NOISE
from core.decoding.box import Box
from core.decoding.rules import Rules
from hil.formatting import listed, si
from hil.lab.facts import Facts, Proposal
from hil.lab.proposal import SPARE, bound_for, choices, ranges, reference_among, rounded_threshold

_ENOUGH_MOVING = 2000
_MOST_FITTED = 1 << 17  # samples
_STRAYS = 2e-4  # the share of samples at the end of a range that glitches may have put there
_BEYOND = 1.25  # times the range, which is assumed of a signal that reaches its end
_FEW_MISFITS = 0.15  # then so little lies beyond the range that the next one holds it
_WIDEST_HOLE = 0.5  # fold steps; steps that are all off fit too, but tear the signal apart


def propose_blind(names: list[str], volts: Floats, facts: Facts) -> Proposal:
    """Find the channels whose (channels, n) readings agree on one input, sample by sample."""
    edges, stated = Edges.of(volts), 2 * np.array(facts.thresholds or ())
    filled = np.flatnonzero(edges.filled).tolist()
    if len(filled) < len(stated):  # uneven steps and overshoot can blur an output's edges
        filled = list(range(len(stated)))
    if len(filled) < 2 or len(stated) == 1 or are_copies(finite(volts[filled]), 1, 0.01):
        raise InputError(
            "fewer than two of its channels are seen to fold; take a capture with a larger signal"
        )
    for rows in (rows for rows in choices(filled, edges.width) if len(stated) in (0, len(rows))):
        steps = stated if len(stated) else edges.width[rows]
        if not (fit := fit_channels([names[row] for row in rows], volts[rows], steps)):
            continue
        adcs, peak = fit
        found = facts.thresholds or list(map(rounded_threshold, adcs.fold_step))
        bound = facts.max_input or bound_for(peak, found)
        values = decode_within(adcs, adcs.correct(volts[rows]), Box(0j, bound))
        thresholds = dict(zip((names[row] for row in rows), found, strict=True))
        return Proposal(thresholds, bound, reference_among(names, volts, thresholds, values))
    seen = listed(f"{names[row]} at ±{si(edges.width[row] / 2, 'V')}" for row in filled)
    raise InputError(
        f"these seem to fold: {seen}. But they do not show one real signal within their range"
    )


def fit_channels(
    names: list[str], volts: Floats, steps: Floats
) -> tuple[Calibration, float] | None:
    """From a guess of their steps: the ADCs, and what the signal's peak is at least, volts."""
    lively = moving(volts, steps)
    volts = (lively if lively.shape[1] >= _ENOUGH_MOVING else finite(volts))[:, :_MOST_FITTED]
    best, least_misfits = None, np.inf
    with suppress(InputError):
        for span, _ in ranges(checked_steps(steps)):
            folding, box = FoldSteps(steps, span), Box(0j, span / 2)
            start = Calibration.nominal(folding, GUESSED_NOISE * folding.scale, real=True)
            with suppress(InputError):
                fit = fit_any_signal(start, volts, Rules(True, max_input=box.half), names, pivots=3)
                values, fits = _decoded(fit.plane.adcs, volts, box)
                is_sound = fit.zero_from_edges and _is_whole(values[fits].real, steps.min())
                # A longer range gives glitches more inputs to fit, but not most of them.
                if is_sound and 1 - fits.mean() < 0.3 * least_misfits - 1e-4:
                    peak = float(np.quantile(np.abs(values[fits]), 1 - _STRAYS))
                    if peak < SPARE * box.half:
                        return fit.plane.adcs, peak
                    best, least_misfits = (fit.plane.adcs, _BEYOND * box.half), 1 - fits.mean()
                    if least_misfits < _FEW_MISFITS:
                        break
    return best


def _is_whole(values: Floats, step: float) -> bool:
    """Whether the values cover one stretch of inputs, but for the glitches among them."""
    levels = np.percentile(values, np.arange(3, 98)) if len(values) else np.array([0, np.inf])
    return bool(np.diff(levels).max() < _WIDEST_HOLE * step + np.ptp(levels) / 20)


def _decoded(adcs: Calibration, volts: Floats, box: Box) -> tuple[Array, Bools]:
    """The values, and whether each fits its readings."""
    volts = corrected_readings(adcs, volts, Rules(True, max_input=box.half))
    values = decode_within(adcs, volts, box)
    errors = adcs.residuals(volts, values) / adcs.sigma[:, None]
    return values, np.sum(errors**2, axis=0) < chdtri(len(volts) - 1, 1e-6)
