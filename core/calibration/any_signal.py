"""A whole measurement of the ADCs from any signal: the blind fit, its errors and its limits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from core.adcs import Calibration
from core.arrays import Floats, finite
from core.calibration.blind import own_errors
from core.calibration.fast_levels import corrected_readings, fit_any_signal
from core.calibration.gathering import moving
from core.calibration.measurement import MeasuredAdcs
from core.calibration.plane import covariance, decode_within
from core.decoding.rules import Rules
from core.trust.error_model import ErrorModel
from core.trust.learning import Evidence, learn
from core.trust.sample_decoder import SampleDecoder

_ENOUGH_MOVING = 2000  # samples; with fewer, those in which the signal is still are used too
_FOR_THE_NOISE = 8192
_GLITCH_SIGMAS = 4.685
_TOLERATED_M = 0.04  # the standard error of a reading's prediction


def calibrate_blind(
    start: Calibration, volts: Floats, rules: Rules, names: Sequence[str]
) -> tuple[MeasuredAdcs, float]:
    """Measure the ADCs from (ADCs, n) readings, with gaps or not. The arguments are `fit_blind`'s.

    Returns:
        The measurement, and the share of the samples held out that it explains.
    """
    box, lively = rules.box(start), moving(volts, start.fold_step)
    fit = fit_any_signal(
        start, lively if lively.shape[1] >= _ENOUGH_MOVING else finite(volts), rules, names
    )
    adcs, corrected = fit.plane.adcs, corrected_readings(fit.plane.adcs, fit.volts, rules)
    values = decode_within(adcs, corrected, box)
    errors = own_errors(adcs, corrected, values)
    usual = 1.4826 * np.median(np.abs(errors), axis=1, keepdims=True)
    spread = covariance(fit.plane, fit.prior)
    adcs = _with_errors(adcs, corrected[:, :: -(-corrected.shape[1] // _FOR_THE_NOISE)], rules)
    measured = MeasuredAdcs(
        adcs,
        _uncertainty(adcs, spread, len(fit.plane.values)),
        fit.volts,
        adcs.residuals(corrected, values),
        glitches=np.mean(np.abs(errors) > _GLITCH_SIGMAS * usual, axis=1),
        mean=complex((values if adcs.circuits else fit.plane.values).mean()),
        zero_from_edges=fit.zero_from_edges,
        holds_to=_holds_to(adcs, spread),
    )
    return measured, fit.explained


def _with_errors(adcs: Calibration, volts: Floats, rules: Rules) -> Calibration:
    """Learn each ADC's noise and outliers as a run would."""
    decoder, guessed = SampleDecoder(ErrorModel(adcs), rules), np.zeros(len(volts), bool)
    for _ in range(2):
        decoder = learn(decoder, adcs, guessed, Evidence.of(volts), settled=False)
    return replace(adcs, sigma=decoder.model.adcs.sigma, outliers=decoder.model.adcs.outliers)


def _blocks(spread: Floats, adcs: int) -> Floats:
    """(ADCs, axes + 2, axes + 2) the covariance of each ADC's own parameters."""
    blocks: Floats = np.einsum("iaib->iab", spread.reshape(adcs, len(spread) // adcs, adcs, -1))
    return blocks


def _uncertainty(adcs: Calibration, spread: Floats, count: int) -> dict[str, Floats]:
    own, axes = _blocks(spread, len(adcs.gain)), adcs.axes
    along = adcs.directions / adcs.gain[:, None]
    across = along[:, ::-1] * [1, -1] if axes == 2 else 0 * along

    def error(direction: Floats) -> Floats:
        variance: Floats = np.einsum("ia,iab,ib->i", direction, own[:, :axes, :axes], direction)
        return np.sqrt(variance)

    return {
        "fold_step": np.sqrt(own[:, -1, -1]),
        "gain": error(along),
        "offset": np.sqrt(own[:, -2, -2]),
        "phase": error(across) / adcs.gain,
        "sigma": adcs.sigma / np.sqrt(2 * min(count, _FOR_THE_NOISE)),
    }


def _holds_to(adcs: Calibration, spread: Floats) -> float:
    """The bound on the input within which every ADC's reading is predicted well enough."""
    own, worst = _blocks(spread, len(adcs.gain)), 1e-30
    for corner in product((-1, 1), repeat=adcs.axes):
        folds = adcs.directions @ corner / adcs.fold_step
        slope = np.column_stack([np.tile(corner, (len(folds), 1)), 0 * folds, -folds])
        worst = max(worst, np.einsum("ia,iab,ib->i", slope, own, slope).max())
    return float(_TOLERATED_M * adcs.moduli.scale / np.sqrt(worst))
