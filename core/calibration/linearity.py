"""The error of an ADC that depends on the level of its output."""

import numpy as np

from core.arrays import Floats

_LEVELS = 32


def level_errors(
    volts: Floats, residuals: Floats, sigma: float, *, detrend: bool = False
) -> Floats | None:
    """The median error at each level, as in `Calibration.linearity`, if it stands out anywhere.

    `detrend` leaves out the straight line that most levels follow, for a gain to take up.
    """
    # Sorted by the level that the fit expects: sorting by the reading would sort the noise too.
    expected = volts - residuals
    groups = np.array_split(np.argsort(expected), _LEVELS)
    errors = np.array([np.median(residuals[group]) for group in groups])
    readings = np.array([np.median(expected[group]) for group in groups]) + errors
    if detrend:
        from scipy.stats import siegelslopes  # slow to import, and few runs need it

        errors -= np.polyval(siegelslopes(errors, readings), readings)
    if np.abs(errors).max() < max(1.0, 6 * np.sqrt(_LEVELS / len(volts))) * sigma:
        return None
    return np.array([np.maximum.accumulate(readings), errors])
