"""How far the ADCs have moved since they were calibrated."""

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats

_LEAST_SAMPLES = 256
_LEAST_SWING = 0.5  # fold steps, rms


def drift_of(
    first: Calibration, present: Calibration, errors: Floats, values: Array
) -> float | None:
    """The largest relative change of a fold step from `first`, apart from what all ADCs share.

    `errors` are the (ADCs, n) residuals, volts, of the `values` under the `present` calibration. A
    fold step that has grown by δ since that leaves an error of −δ times the ADC's input.

    Returns:
        None if the signal folds too little to show it.
    """
    usable = (np.abs(errors) < present.moduli.scale / 2).all(axis=0)
    if np.count_nonzero(usable) < _LEAST_SAMPLES:
        return None
    seen = present.directions @ np.array([values.real, values.imag])[: present.axes, usable]
    seen -= seen.mean(axis=1, keepdims=True)
    if np.any(seen.std(axis=1) < _LEAST_SWING * present.fold_step):
        return None
    slopes = np.sum(errors[:, usable] * seen, axis=1) / np.sum(seen**2, axis=1)
    change = (present.fold_step / present.gain) / (first.fold_step / first.gain) - 1 - slopes
    return float(np.abs(change - change.mean()).max())
