"""The compiled part of repair. `core.sequence.repair` describes the method.

Values here are in units of the noise floor, so that a squared residual is a χ². It is written in
plain loops, because Numba takes many times longer to compile array expressions.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array, Bools, Bytes, Complexes, Floats
from core.compiling import compiled

WINDOW = 128  # samples that are fitted to the band together
CORE = 64  # those in its middle, whose results are kept
TAPS_AT_ONCE = 7  # in `mark_restless`; each pass loads and stores all sums

# The verdict on a sample. `core.sequence.repair.Repaired` describes them.
UNTESTED = 0
CONFIRMED = 1
REPAIRED = 2
UNRESOLVED = 3
OUT_OF_BAND = 4

STANDS_OUT = 40.0  # χ² at which a sample is held to disagree with its neighbours
_BLENDS_IN = 16.0  # χ² below which a sample was set aside needlessly
_GATE = 4.5**2  # χ² at which one ADC's reading is set aside
_MAX_OUTLIERS = 56  # samples that may be set aside in one window
_MAX_SPIKES = 2  # outliers that all ADCs agree on; more are the signal's own
_TINY = 1e-12
_STRETCH = 512  # samples whose sums stay in the first-level cache

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_compiled = compiled(**_OPTIONS)
_inner = compiled(no_cpython_wrapper=True, **_OPTIONS)  # Python does not call these


class Adcs(NamedTuple):
    """The converters, in units of the noise floor."""

    unit: float  # volts
    directions: Floats  # (ADCs, 2)
    offset: Floats
    step: Floats
    variance: Floats
    axes: int
    scale: float  # M
    widest_guess: float  # the variance of a prediction up to which it still tells the folds
    noisiest: float  # the largest of `variance`


@_compiled
def mark_restless(parts: Floats, taps: Floats, restless: Bools) -> None:
    """Say which samples their neighbours do not predict; `parts` is real and imaginary in turn.

    The marks of samples without enough neighbours are left as they are.
    """
    half, errors = len(taps) // 2, np.empty(2 * _STRETCH)
    for start in range(half, len(restless) - half, _STRETCH):
        count = min(_STRETCH, len(restless) - half - start)
        for i in range(2 * count):
            errors[i] = 0.0
        for k in range(0, len(taps), TAPS_AT_ONCE):
            shifted = parts[2 * (start + k - half) :]
            a, b, c, d, e, f, g = taps[k : k + TAPS_AT_ONCE]
            for i in range(2 * count):
                early = a * shifted[i] + b * shifted[i + 2] + c * shifted[i + 4]
                late = e * shifted[i + 8] + f * shifted[i + 10] + g * shifted[i + 12]
                errors[i] += early + d * shifted[i + 6] + late
        marks = restless[start:]
        for i in range(count):
            size = errors[2 * i] * errors[2 * i] + errors[2 * i + 1] * errors[2 * i + 1]
            marks[i] = not size < STANDS_OUT


@_inner
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@_inner
def _find_outliers(
    precision: Floats, gradient: Complexes, doubtful: Bools, places: Array, room: Floats
) -> int:
    """Set samples aside, the doubtful first and then the worst, until the rest fit the band.

    Return how many went into `places`, or −1 if it takes too many. It is a pivoted Cholesky
    factorisation. `room` gets the precision with which the rest predict each of themselves.
    """
    size = len(gradient)
    left = np.empty(size, np.complex128)
    factor = np.empty((_MAX_OUTLIERS, size))
    for i in range(size):
        left[i], room[i] = gradient[i], precision[i, i]
    for count in range(min(_MAX_OUTLIERS, size // 2)):
        worst, score = -1, STANDS_OUT
        for i in range(size):
            if room[i] < np.inf:  # not set aside yet
                own = np.inf if doubtful[i] else _power(left[i]) / max(room[i], _TINY)
                if own > score:
                    worst, score = i, own
        if worst < 0:
            return count
        places[count] = worst
        column, scale = factor[count], 1 / np.sqrt(max(room[worst], _TINY))
        for i in range(size):
            column[i] = precision[worst, i]
        for k in range(count):
            earlier, weight = factor[k], factor[k, worst]
            for i in range(size):
                column[i] -= weight * earlier[i]
        explained = left[worst] * scale
        for i in range(size):
            column[i] *= scale
            left[i] -= column[i] * explained
            room[i] -= column[i] * column[i]
        room[worst] = np.inf
    return -1


@_inner
def _errors_of(
    places: Array, count: int, precision: Floats, gradient: Complexes
) -> tuple[Complexes, Floats]:
    """The errors of the samples set aside, and their covariance, given all the others."""
    matrix, errors = np.empty((count, count)), np.empty(count, np.complex128)
    for i in range(count):
        for j in range(count):
            matrix[i, j] = precision[places[i], places[j]]
    for k in range(count):  # Gauss-Jordan inversion in place
        pivot, matrix[k, k] = 1 / max(matrix[k, k], _TINY), 1.0
        for j in range(count):
            matrix[k, j] *= pivot
        for i in range(count):
            if i != k:
                multiple, matrix[i, k] = matrix[i, k], 0.0
                for j in range(count):
                    matrix[i, j] -= multiple * matrix[k, j]
    for i in range(count):
        errors[i] = 0
        for j in range(count):
            errors[i] += matrix[i, j] * gradient[places[j]]
    return errors, matrix


@_inner
def _least_squares(
    errors: Floats, weights: Floats, prior: float, directions: Floats
) -> tuple[complex, int, float]:
    """The shift that best explains the errors; the reading that then fits worst, and its χ²."""
    xx, xy, yy, x, y = prior, 0.0, prior, 0.0, 0.0
    for j in range(len(weights)):
        a, b, weight = directions[j, 0], directions[j, 1], weights[j]
        xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
        x, y = x + weight * a * errors[j], y + weight * b * errors[j]
    inverse = 1 / (xx * yy - xy * xy)
    shift = complex((yy * x - xy * y) * inverse, (xx * y - xy * x) * inverse)
    worst, score = 0, 0.0
    for j in range(len(weights)):
        a, b, weight = directions[j, 0], directions[j, 1], weights[j]
        leverage = weight * (yy * a * a - 2 * xy * a * b + xx * b * b) * inverse
        left = errors[j] - a * shift.real - b * shift.imag
        own = weight * left * left / max(1 - leverage, 1e-6)
        if own > score:
            worst, score = j, own
    return shift, worst, score


@_inner
def _unfold_near(
    volts: Floats, sample: int, guess: complex, variance: float, adcs: Adcs
) -> tuple[complex, int]:
    """The value that the readings give when unfolded around `guess`, and how many were set aside.

    The guess picks the folds and the readings to trust; it has no weight in the value.
    """
    size, directions = len(volts), adcs.directions
    errors, weights = np.empty(size), np.empty(size)
    for j in range(size):
        expected = directions[j, 0] * guess.real + directions[j, 1] * guess.imag
        error = volts[j, sample] / adcs.unit - adcs.offset[j] - expected
        errors[j] = error - adcs.step[j] * np.rint(error / adcs.step[j])
        weights[j] = 1 / adcs.variance[j]
    for dropped in range(size):
        shift, _, score = _least_squares(errors, weights, 1e-9, directions)
        if score < _GATE:
            near = STANDS_OUT * (variance + adcs.noisiest) + adcs.scale * adcs.scale / 4
            return guess + shift, dropped if _power(shift) <= near else size
        weights[_least_squares(errors, weights, 1 / variance, directions)[1]] = 0
    return guess, size


@_inner
def _next_to_settle(errors: Complexes, covariance: Floats, doubtful: Bools) -> tuple[int, bool]:
    """One that was set aside needlessly, if there is any; else the one that is best predicted."""
    innocent, least_score, surest, least_variance = -1, _BLENDS_IN, 0, np.inf
    for i in range(len(errors)):
        variance = max(covariance[i, i], 1e-9)
        if not np.isnan(errors[i].real):  # not settled yet
            if not doubtful[i] and _power(errors[i]) < least_score * variance:
                innocent, least_score = i, _power(errors[i]) / variance
            if variance < least_variance:
                surest, least_variance = i, variance
    return (innocent, True) if innocent >= 0 else (surest, False)


@_inner
def _gradient(values: Complexes, precision: Floats, unit: float) -> Complexes:
    size = len(values)
    parts, gradient = np.empty((2, size)), np.empty(size, np.complex128)
    for i in range(size):
        known = not np.isnan(values[i].real)
        parts[0, i] = values[i].real / unit if known else 0.0
        parts[1, i] = values[i].imag / unit if known else 0.0
    for i in range(size):
        real = imag = 0.0
        for j in range(size):
            real += precision[i, j] * parts[0, j]
            imag += precision[i, j] * parts[1, j]
        gradient[i] = complex(real, imag)
    return gradient


@_inner
def _repair_window(
    values: Complexes,
    doubtful: Bools,
    volts: Floats,
    edge: int,
    precision: Floats,
    adcs: Adcs,
    results: Complexes,
    verdicts: Bytes,
    guesses: Complexes,
    variances: Floats,
) -> int:
    """Judge a window that starts at `edge` in `volts`, into the last four arrays.

    Return `CONFIRMED` if those hold, and otherwise the verdict on the whole window.
    """
    size, doubts = len(values), 0
    for i in range(size):
        results[i], verdicts[i], doubts = values[i], CONFIRMED, doubts + doubtful[i]
    gradient, places = _gradient(values, precision, adcs.unit), np.empty(_MAX_OUTLIERS, np.int64)
    count = _find_outliers(precision, gradient, doubtful, places, variances)
    if count < 0:
        return UNTESTED if 5 * doubts > size else OUT_OF_BAND
    for i in range(size):
        guesses[i], variances[i] = np.nan, adcs.unit * adcs.unit / max(variances[i], _TINY)
    errors, covariance = _errors_of(places, count, precision, gradient)
    distrusted, column = np.empty(count, np.bool_), np.empty(count)
    for i in range(count):
        distrusted[i] = doubtful[places[i]]

    spikes, spare = 0, len(volts) - adcs.axes
    for _ in range(count):
        i, innocent = _next_to_settle(errors, covariance, distrusted)
        n, error, variance, known = places[i], errors[i], max(covariance[i, i], 1e-9), 0j
        errors[i], variances[n] = np.nan, variance * adcs.unit * adcs.unit
        if not innocent:
            given, dropped = values[n] * (1 / adcs.unit), len(volts)
            sure = variance < adcs.widest_guess and not np.isnan(given.real)
            if sure:
                guesses[n] = (given - error) * adcs.unit
                value, dropped = _unfold_near(volts, edge + n, given - error, variance, adcs)
            if dropped > (max(1, spare // 2) if distrusted[i] else min(1, spare - 1)):
                verdicts[n] = UNRESOLVED
                spikes += sure and not distrusted[i]
                continue
            if dropped or 4 * _power(value - given) > adcs.scale * adcs.scale:
                results[n], verdicts[n], known = value * adcs.unit, REPAIRED, given - value
        # Knowing this error sharpens the others.
        for j in range(count):
            column[j] = covariance[i, j]
        for j in range(count):
            gain = column[j] / variance
            errors[j] += gain * (known - error)
            for k in range(count):
                covariance[j, k] -= gain * column[k]
    return OUT_OF_BAND if spikes > _MAX_SPIKES else CONFIRMED


@_compiled
def repair_windows(
    values: Complexes,
    doubtful: Bools,
    volts: Floats,
    firsts: Array,
    precision: Floats,
    adcs: Adcs,
    results: Complexes,
    verdicts: Bytes,
    guesses: Complexes,
    variances: Floats,
) -> None:
    """Judge the `CORE` samples from each of `firsts`, into those places of the last four arrays."""
    size = len(precision)
    new, found = np.empty(size, np.complex128), np.empty(size, np.uint8)
    guess, variance = np.empty(size, np.complex128), np.empty(size)
    for first in firsts:
        edge = max(0, min(first - (WINDOW - CORE) // 2, len(values) - size))
        window = slice(edge, edge + size)
        whole = _repair_window(
            values[window],
            doubtful[window],
            volts,
            edge,
            precision,
            adcs,
            new,
            found,
            guess,
            variance,
        )
        for n in range(first, min(first + CORE, len(values))):
            verdicts[n] = found[n - edge] if whole == CONFIRMED else whole
            if whole == CONFIRMED:
                results[n], guesses[n], variances[n] = (
                    new[n - edge],
                    guess[n - edge],
                    variance[n - edge],
                )
