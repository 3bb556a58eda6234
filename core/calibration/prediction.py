"""One ADC's fold step from a fast signal: the step that makes the signal easiest to predict."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.arrays import Array, Bools, Floats

_ORDER = 16
_ROUNDS = 8
_LEAST_FOLDS = 10
_OUTLIER = 5.0  # times the mean error


@dataclass(frozen=True, slots=True)
class Prediction:
    """The step, its standard error, the noise, and each sample's error scaled to that; volts."""

    step: float
    error: float
    sigma: float
    residuals: Floats


def step_by_prediction(
    volts: Floats, counts: Array, usable: Bools, step: float
) -> Prediction | None:
    """Fit a linear predictor and the step in turn, from a first `step`, volts.

    It returns None if there are too few folds.
    """
    if len(volts) <= 4 * _ORDER:
        return None
    readings, folds, present = (
        sliding_window_view(each, _ORDER + 1) for each in (volts, counts, usable)
    )
    whole = present.all(axis=1)
    readings, folds = np.diff(readings[whole]), np.diff(folds[whole])
    if np.count_nonzero(folds[:, -1]) < _LEAST_FOLDS:
        return None
    kept = np.ones(len(readings), bool)
    for _ in range(_ROUNDS):
        moves = (readings + step * folds)[kept]
        taps = np.append(-np.linalg.lstsq(moves[:, :-1], moves[:, -1])[0], 1)
        left, stairs = readings @ taps, folds @ taps
        step = float(-left[kept] @ stairs[kept] / (stairs[kept] @ stairs[kept]))
        errors = left + step * stairs
        kept = np.abs(errors) <= _OUTLIER * np.abs(errors).mean()
    rms = np.sqrt(np.mean(errors[kept] ** 2))
    noise = rms / np.linalg.norm(np.convolve(taps, [1, -1]))
    residuals = np.full(len(volts), np.nan)
    residuals[_ORDER + np.flatnonzero(whole)] = errors * noise / rms if rms else 0
    return Prediction(step, float(rms / np.linalg.norm(stairs[kept])), float(noise), residuals)
