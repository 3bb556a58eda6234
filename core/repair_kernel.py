"""The compiled part of repair. `core.repair` describes the method.

Values here are in units of the noise floor, so that a squared residual is a χ².
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from core.arrays import Bools, Bytes, Complexes, Floats

WINDOW, CORE = 128, 64
UNTESTED, CONFIRMED, REPAIRED, UNRESOLVED, OUT_OF_BAND = range(5)

_STANDS_OUT = 40.0  # χ² at which a sample is held to disagree with its neighbours
_BLENDS_IN = 16.0
_GATE = 4.5**2  # χ² at which one ADC's reading is set aside
_MAX_OUTLIERS = 56
_MAX_SPIKES = 2  # outliers that all ADCs agree on; more are the signal's own

_compiled = njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Adcs(NamedTuple):
    """The converters, in units of the noise floor."""

    unit: float  # volts
    directions: Floats  # (ADCs, 2)
    offset: Floats
    step: Floats
    variance: Floats
    axes: int
    scale: float  # M


@_compiled  # type: ignore[untyped-decorator]
def restless(values: Complexes, taps: Floats) -> Bools:
    """Which samples their neighbours do not predict. Those without enough neighbours count too."""
    parts, half = values.view(np.float64), len(taps) // 2
    result = np.ones(len(values), np.bool_)
    errors = np.empty(2 * WINDOW)
    for start in range(half, len(values) - half, WINDOW):
        count = min(WINDOW, len(values) - half - start)
        errors[:] = 0
        for k, tap in enumerate(taps):
            shifted = parts[2 * (start + k - half) :]
            for i in range(2 * count):
                errors[i] += tap * shifted[i]
        for i in range(count):
            result[start + i] = not errors[2 * i] ** 2 + errors[2 * i + 1] ** 2 < _STANDS_OUT
    return result


@_compiled  # type: ignore[untyped-decorator]
def _find_outliers(precision: Floats, gradient: Complexes, doubtful: Bools) -> Bools:
    """Set samples aside, the doubtful first and then the worst, until the rest fit the band.

    Return an empty array if that takes too many. It is a pivoted Cholesky factorisation.
    """
    size = len(gradient)
    left, room = gradient.copy(), np.diag(precision).copy()
    factor, aside = np.empty((_MAX_OUTLIERS, size)), np.zeros(size, np.bool_)
    for count in range(min(_MAX_OUTLIERS, size // 2)):
        worst, score = -1, _STANDS_OUT
        for i in range(size):
            if not aside[i]:
                if doubtful[i]:
                    worst = i
                    break
                if left[i].real ** 2 + left[i].imag ** 2 > score * max(room[i], 1e-12):
                    worst, score = i, (left[i].real ** 2 + left[i].imag ** 2) / max(room[i], 1e-12)
        if worst < 0:
            return aside
        aside[worst] = True
        column, scale = factor[count], 1 / np.sqrt(max(room[worst], 1e-12))
        column[:] = precision[worst]
        for earlier in factor[:count]:
            weight = earlier[worst]
            for i in range(size):
                column[i] -= weight * earlier[i]
        explained = left[worst] * scale
        for i in range(size):
            column[i] *= scale
            left[i] -= column[i] * explained
            room[i] -= column[i] ** 2
    return aside[:0]


@_compiled  # type: ignore[untyped-decorator]
def _unfold_near(volts: Floats, guess: complex, variance: float, adcs: Adcs) -> tuple[complex, int]:
    """The value that the readings give when unfolded around `guess`, and how many were set aside.

    The guess picks the folds and the readings to trust; it has no weight in the value.
    """
    size = len(volts)
    errors, weights = np.zeros(size), np.zeros(size)
    for j in range(size):
        expected = adcs.directions[j, 0] * guess.real + adcs.directions[j, 1] * guess.imag
        error = volts[j] / adcs.unit - adcs.offset[j] - expected
        if np.isfinite(error):
            errors[j] = error - adcs.step[j] * np.rint(error / adcs.step[j])
            weights[j] = 1 / adcs.variance[j]
    for _ in range(size):
        shift, _, score = _least_squares(errors, weights, 1e-9, adcs)
        if score < _GATE:
            break
        weights[_least_squares(errors, weights, 1 / variance, adcs)[1]] = 0
    dropped = size - int(np.count_nonzero(weights))
    if abs(shift) ** 2 > _STANDS_OUT * (variance + adcs.variance.max()) + adcs.scale**2 / 4:
        dropped = size  # they agree with each other, but not with the neighbours
    return guess + shift, dropped


@_compiled  # type: ignore[untyped-decorator]
def _least_squares(
    errors: Floats, weights: Floats, prior: float, adcs: Adcs
) -> tuple[complex, int, float]:
    """The shift that best explains the errors; the reading that then fits worst, and its χ²."""
    xx, xy, yy, x, y = prior, 0.0, prior, 0.0, 0.0
    for j, weight in enumerate(weights):
        a, b = adcs.directions[j]
        xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
        x, y = x + weight * a * errors[j], y + weight * b * errors[j]
    determinant = xx * yy - xy * xy
    shift = complex(yy * x - xy * y, xx * y - xy * x) / determinant
    worst, score = 0, 0.0
    for j, weight in enumerate(weights):
        a, b = adcs.directions[j]
        leverage = weight * (yy * a * a - 2 * xy * a * b + xx * b * b) / determinant
        left = errors[j] - a * shift.real - b * shift.imag
        if weight * left**2 > score * max(1 - leverage, 1e-6):
            worst, score = j, weight * left**2 / max(1 - leverage, 1e-6)
    return shift, worst, score


@_compiled  # type: ignore[untyped-decorator]
def _mend_window(
    values: Complexes, volts: Floats, doubtful: Bools, precision: Floats, adcs: Adcs
) -> tuple[Complexes, Bytes]:
    size = len(values)
    x = np.where(np.isfinite(values), values / adcs.unit, 0)
    real, imag = x.real.copy(), x.imag.copy()
    gradient = np.empty(size, np.complex128)
    for i in range(size):
        a = b = 0.0
        for j in range(size):
            a += precision[i, j] * real[j]
            b += precision[i, j] * imag[j]
        gradient[i] = complex(a, b)
    aside = _find_outliers(precision, gradient, doubtful)
    if not len(aside):
        return values, np.full(size, UNTESTED if doubtful.mean() > 0.2 else OUT_OF_BAND, np.uint8)
    mended, verdicts = values.copy(), np.full(size, CONFIRMED, np.uint8)
    places = np.flatnonzero(aside)
    if not len(places):
        return mended, verdicts

    # The errors of the samples set aside, and their covariance, given all the others.
    covariance = np.linalg.inv(precision[places][:, places] + 1e-12 * np.eye(len(places)))
    errors = (covariance * gradient[places]).sum(axis=1)
    waiting, spikes = np.ones(len(places), np.bool_), 0
    while waiting.any():
        variances = np.maximum(np.diag(covariance), 1e-9)
        scores = np.where(waiting & ~doubtful[places], np.abs(errors) ** 2 / variances, np.inf)
        innocent = scores.min() < _BLENDS_IN
        i = int(np.argmin(scores if innocent else np.where(waiting, variances, np.inf)))
        waiting[i], n, known = False, places[i], 0j
        if not innocent:
            value, dropped = _unfold_near(volts[:, n], x[n] - errors[i], variances[i], adcs)
            spare = len(volts) - adcs.axes
            allowed = max(1, spare // 2) if doubtful[n] else min(1, spare - 1)
            sure = 25 * variances[i] < adcs.step.min() ** 2 / 2
            if dropped > allowed or not sure or not np.isfinite(values[n]):
                verdicts[n] = UNRESOLVED
                spikes += sure and not doubtful[n]
                continue
            if dropped or abs(value - x[n]) > adcs.scale / 2:
                mended[n], verdicts[n], known = value * adcs.unit, REPAIRED, x[n] - value
        # Knowing this error sharpens the others.
        gains = covariance[i] / variances[i]
        errors += gains * (known - errors[i])
        covariance -= np.outer(gains, covariance[i].copy())
    if spikes > _MAX_SPIKES:
        return values, np.full(size, OUT_OF_BAND, np.uint8)
    return mended, verdicts


@_compiled  # type: ignore[untyped-decorator]
def mend(
    values: Complexes,
    volts: Floats,
    doubtful: Bools,
    attention: Bools,
    start: int,
    stop: int,
    precision: Floats,
    adcs: Adcs,
) -> tuple[Complexes, Bytes]:
    """Return samples `start` to `stop`, mended, and a verdict on each."""
    mended, verdicts = values[start:stop].copy(), np.full(stop - start, CONFIRMED, np.uint8)
    size = len(precision)
    for first in range(start, stop, CORE):
        last = min(first + CORE, stop)
        if attention[first:last].any():
            edge = max(0, min(first - (WINDOW - CORE) // 2, len(values) - size))
            window = slice(edge, edge + size)
            new, found = _mend_window(
                values[window], volts[:, window], doubtful[window], precision, adcs
            )
            mended[first - start : last - start] = new[first - edge : last - edge]
            verdicts[first - start : last - start] = found[first - edge : last - edge]
    return mended, verdicts
