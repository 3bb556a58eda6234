"""Calibrating by the course of the signal in time, as a real circuit and a lone ADC need it."""

from dataclasses import replace

import numpy as np

from core import Calibration, InputError
from core.arrays import Floats
from core.calibration.in_time import CircuitFit, fit_stated
from core.calibration.jumps import jumps_in
from core.calibration.measurement import MeasuredAdcs
from core.calibration.prediction import step_by_prediction
from hil.bench import Bench
from hil.lab.decoding import decode_runs, values_of

_FRACTION = (
    0.6  # samples between two ADCs; a larger skew is corrected better by moving the readings
)


def by_counting(bench: Bench, runs: list[Floats], start: Calibration) -> CircuitFit | None:
    """Fit runs of the ADCs' readings. None if the board does without it, or the signal is fast.

    Raises:
        InputError: The board needs this fit, and it has failed.
    """
    jumps = jumps_in(runs)
    is_needed = any(each and each.needs_a_circuit for each in jumps)
    try:
        fit = fit_stated(start, runs, jumps, bench.expectation, bench.inputs)
    except InputError as error:
        if is_needed:
            raise InputError(
                f"the board's folds take time or its counter runs out, and {error}"
            ) from None
        return None
    is_fraction = np.ptp([circuit.skew for circuit in fit.adcs.circuits]) < _FRACTION
    is_better = len(bench.channels) == 1 or (fit.has_flaws and is_fraction)
    return fit if is_needed or (fit.is_white and is_better) else None


def by_prediction(bench: Bench, runs: list[Floats]) -> MeasuredAdcs:
    """A lone ADC's or pair's mean step, from a signal that the tracker can follow."""
    volts, stated = max(runs, key=np.size), bench.stated_adcs()
    decoded = decode_runs(bench, [volts], None)
    # A level that is in doubt leaves the changes of the count as they are.
    followed = np.concatenate([block.p_wrong < 1 for block in decoded])
    away = stated.parts_of(np.nan_to_num(values_of(decoded))) - volts
    counts = np.rint(away / stated.fold_step[:, None])
    rows = zip(volts, counts, stated.fold_step, strict=True)
    fits = (step_by_prediction(row, each, followed, step) for row, each, step in rows)
    found = [fit for fit in fits if fit]
    if followed.mean() < 0.5 or len(found) < len(volts):
        raise InputError(
            f"a single {bench.noun} is calibrated by following its signal in time, and this "
            "signal does not fold, or is too fast; apply a larger or slower one"
        )
    steps, errors, sigma = np.array([(fit.step, fit.error, fit.sigma) for fit in found]).T
    adcs = replace(stated, fold_step=steps, sigma=np.maximum(sigma, 1e-5 * steps))
    zeros = np.zeros(len(steps))
    uncertainty = dict.fromkeys(("gain", "offset", "phase", "sigma"), zeros) | {"fold_step": errors}
    residuals = np.array([fit.residuals for fit in found])
    return MeasuredAdcs(adcs, uncertainty, volts, residuals, glitches=zeros)
