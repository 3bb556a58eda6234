"""The inputs that could have given one sample's readings, near a prediction.

A likelihood here is that of the readings, over that of random ones, integrated over the input
near a candidate. Times a density of the input, it is a weight without unit.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array, Bytes, Complexes, Floats, Singles
from core.compiling import compiled, compiled_part
from core.tracking.board import BINS, MOST_ADCS, Record
from core.tracking.signal_model import FREEDOM

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "_nrt": False}
kernel = compiled(**_OPTIONS)
"""Compiles a function of the tracker. None of them allocates."""
part = compiled_part(**_OPTIONS)
"""The same, for one that only kernels call."""
inline = compiled_part(forceinline=True, **_OPTIONS)
"""And for one that is so short, or so often called, that a call would take much of its time."""

MOST_CANDIDATES = MOST_ADCS // 2 + 4
SPIKES = 3e-5
"""The share of samples that may be true, although their neighbours do not predict them."""

CLEAN = np.float32(1e-9)
"""A `p_wrong` that no neighbour needs to lower."""

EXPECTED = 25.0
"""The χ² of a prediction's error up to which a candidate needs no rival."""

_GARBAGE = 1e-5  # the share of samples in which one disturbance spoils every reading
# The chance that an error in a burst is about as the one before. With more, a short and real
# excursion by one ADC's fold step passes for a burst of the others.
_LASTING = 0.1
_CHANGE = 4.0  # the variance of its change then, over the noise: two readings, and two values
_LEAST_STRENGTH = 0.02  # of the kept ADCs along their weakest axis, over their total
_WRAPS_SHOW = 12.0  # the period over a prediction's error, from which leaving the range is seen

BURSTS = np.dtype([("chance", "f8", MOST_ADCS), ("error", "f8", MOST_ADCS)], align=True)
"""For each ADC: the added chance of a glitch after a recent one, and the error of that, volts."""

SAMPLE = np.dtype(
    [("estimate", "c16"), ("p_wrong", "f8"), ("fits", "?"), ("volts", "f8", MOST_ADCS)], align=True
)

CANDIDATES = np.dtype(
    [
        ("count", "i8"),
        ("garbage", "f8"),  # the weight of all readings being bad
        ("rest", "f8"),  # that of inputs that fit the readings, and are not listed
        ("unlisted", "f8"),  # their likelihood
        ("best", "f8"),  # the largest likelihood
        ("value", "c16", MOST_CANDIDATES),
        ("likelihood", "f8", MOST_CANDIDATES),
        ("aside", "i8", MOST_CANDIDATES),  # a bit for each ADC that is set aside
        ("errors", "f8", MOST_ADCS),
    ],
    align=True,
)


class Stretch(NamedTuple):
    """Consecutive samples. Their estimates are replaced, in place, as they are decided."""

    volts: Floats  # (ADCs, n)
    misfit: Singles
    values: Complexes
    p_wrong: Singles
    flags: Bytes
    slip: Singles  # the chance that the level slips at this sample; empty unless unfolding

    @property
    def arrays(self) -> tuple[Array, ...]:
        """All of them."""
        return self

    def cut(self, span: slice) -> "Stretch":
        """Some of the samples, in the same memory."""
        return Stretch(*(array[..., span] for array in self.arrays))

    def copy(self) -> "Stretch":
        """The same, with results in memory of their own. The readings never change."""
        return Stretch(self.volts, self.misfit, *(array.copy() for array in self.arrays[2:]))

    def detached(self) -> "Stretch":
        """A copy that keeps none of the old memory alive."""
        return Stretch(*(array.copy() for array in self.arrays))

    @staticmethod
    def join(parts: "list[Stretch]") -> "Stretch":
        """Make one of several that follow on."""
        if len(parts) == 1:
            return parts[0]
        arrays: list[Array] = [np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)]
        return Stretch(*arrays)


@inline
def load(sample: Record, board: Record, samples: Stretch, n: int) -> None:
    """Copy out sample `n`. A record is much cheaper to pass on than the arrays are."""
    sample.estimate, sample.p_wrong = samples.values[n], samples.p_wrong[n]
    sample.fits = samples.misfit[n] <= board.misfit_limit
    for j in range(board.adcs):
        sample.volts[j] = samples.volts[j, n]


@inline
def error_of(board: Record, adc: int, reading: float, value: complex) -> float:
    """Volts: the reading less what the input `value` would give, with the nearest fold count."""
    error = (
        reading - board.offset[adc] - board.along[adc] * value.real - board.across[adc] * value.imag
    )
    return float(error - board.step[adc] * np.rint(error * board.per_step[adc]))


@inline
def density_of(board: Record, adc: int, error: float) -> float:
    """That of an ADC's error, volts, over that of a random reading. A missing one says nothing."""
    place = abs(error) * board.per_bin[adc]
    return float(board.density[adc, np.uintp(min(place, BINS - 1))]) if place >= 0 else 1.0


@inline
def is_inside(board: Record, value: complex) -> bool:
    """Whether a value lies within the bound on the input."""
    away = value - board.middle
    return bool(max(abs(away.real), abs(away.imag)) <= board.half)


@inline
def squared(z: complex) -> float:
    """|z|²"""
    return z.real * z.real + z.imag * z.imag


@inline
def density(square: float, variance: float, axes: int) -> float:
    """Student's t, for a prediction error whose parts have that `square` in all."""
    precision = 1 / variance
    base = 1 / (1 + square * precision * (1 / FREEDOM))
    cube = base * base * base
    if axes == 1:
        return float(0.3827 * cube * np.sqrt(base * precision))
    return cube * base * precision * (1 / (2 * np.pi))


@inline
def nearest_copy(board: Record, value: complex, guess: complex) -> complex:
    """The input nearest `guess` that is whole periods from `value`."""
    away, turn = guess - value, board.to_periods
    along = np.rint(turn[0, 0] * away.real + turn[0, 1] * away.imag)
    across = np.rint(turn[1, 0] * away.real + turn[1, 1] * away.imag)
    period, other = board.period, board.period_across
    return complex(
        value.real + (along * period.real + across * other.real),
        value.imag + (along * period.imag + across * other.imag),
    )


@part
def _read_near(
    board: Record, volts: Floats, guess: complex, variance: float, bursts: Record,
    errors: Floats,
) -> tuple[complex, float, int]:  # fmt: skip
    """Unfold each ADC nearest `guess`, and set the worst aside until the others agree.

    This is backward elimination on studentised residuals, with `guess` as one more reading.
    Returns the value of the ADCs that are kept, its likelihood, and the bits of the others.
    """
    along, across, weight = board.along, board.across, board.weight
    xx = xy = yy = gx = gy = 0.0  # the normal equations, without the guess
    aside = 0
    for j in range(board.adcs):
        errors[j] = error = error_of(board, j, volts[j], guess)
        if not abs(error) <= board.step[j]:
            aside |= 1 << j
            continue
        xx += weight[j] * along[j] * along[j]
        xy += weight[j] * along[j] * across[j]
        yy += weight[j] * across[j] * across[j]
        gx += weight[j] * along[j] * error
        gy += weight[j] * across[j] * error
    least, prior = _LEAST_STRENGTH * (xx + yy) / board.adcs, 1 / variance
    while True:
        a, c = xx + prior, yy + prior
        inverse = 1 / (a * c - xy * xy)
        x, y = (c * gx - xy * gy) * inverse, (a * gy - xy * gx) * inverse
        worst, highest = -1, 1.0
        for j in range(board.adcs):
            u, v = along[j], across[j]
            residual = errors[j] - u * x - v * y
            own = weight[j] * (u * u * c - 2 * u * v * xy + v * v * a) * inverse
            limit = board.outlier_from[j] * (1 - own)
            if weight[j] * residual * residual > highest * limit and not aside >> j & 1:
                worst, highest = j, weight[j] * residual * residual / limit
        if worst < 0:
            break
        aside |= 1 << worst
        u, v = weight[worst] * along[worst], weight[worst] * across[worst]
        xx, xy, yy = xx - u * along[worst], xy - u * across[worst], yy - v * across[worst]
        gx, gy = gx - u * errors[worst], gy - v * errors[worst]

    yy = yy if board.axes == 2 else 1.0
    determinant = xx * yy - xy * xy
    if not (xx > least and determinant > least * (xx + yy if board.axes == 2 else 1.0)):
        return guess, 0.0, aside
    x, y = (yy * gx - xy * gy) / determinant, (xx * gy - xy * gx) / determinant
    likelihood = (2 * np.pi if board.axes == 2 else np.sqrt(2 * np.pi)) / np.sqrt(determinant)
    for j in range(board.adcs):
        residual = errors[j] - along[j] * x - across[j] * y
        usual = density_of(board, j, residual)
        if bursts.chance[j] and not np.isnan(residual):
            change = density((residual - bursts.error[j]) ** 2, _CHANGE / weight[j], 1)
            usual += bursts.chance[j] * (1 - _LASTING + _LASTING * change * board.step[j] - usual)
        likelihood *= usual
    return guess + complex(x, y), likelihood, aside


@part
def _add(
    found: Record, board: Record, value: complex, likelihood: float, aside: int, estimate: complex
) -> None:
    """List a candidate, unless a likelier one lies beside it. Prefer the estimate's own value."""
    if not likelihood > 0:
        return
    own, beside = nearest_copy(board, estimate, value), board.scale**2 / 4
    if squared(own - value) < (board.same_value if aside else beside):
        value = own
    place = 0
    while place < found.count and squared(found.value[place] - value) > beside:
        place += 1
    if place == found.count or likelihood > found.likelihood[place]:
        found.value[place], found.likelihood[place], found.aside[place] = value, likelihood, aside
        found.count, found.best = max(found.count, place + 1), max(found.best, likelihood)


@part
def _needs_no_rival(board: Record, found: Record, guess: complex, variance: float) -> bool:
    """Whether the first candidate lies as expected, and no other choice of ADCs can lie far off."""
    reach, aside = EXPECTED * variance, 0
    for j in range(board.adcs):
        aside += found.aside[0] >> j & 1
    is_checked = 2 * aside <= board.adcs - board.axes and reach < board.least_step**2 / 16
    is_near = squared(found.value[0] - guess) < min(reach, board.scale**2)
    return bool(is_near and (is_checked or reach < board.scale**2))


@part
def list_candidates(
    board: Record, sample: Record, guess: complex, variance: float, bursts: Record,
    found: Record,
) -> None:  # fmt: skip
    """List the candidates of a sample, for a prediction whose parts have that variance, V².

    While unfolding, a candidate stands for all its copies.
    """
    volts, estimate, axes = sample.volts, sample.estimate, board.axes
    p_wrong, is_known = min(sample.p_wrong, 0.9), not np.isnan(estimate.real)
    found.count, found.best, found.rest, found.garbage = 0, 0.0, 0.0, 1.0
    found.unlisted = 0.0
    if board.adcs == axes:
        found.garbage = min(axes * board.glitches[0] + bursts.chance[0], 0.95) if is_known else 1.0
        if is_known:
            value = nearest_copy(board, estimate, guess) if board.unfolds else estimate
            cell = board.step[0] * (board.step[1] if axes == 2 else 1.0)
            _add(found, board, value, (1 - found.garbage) * cell, 0, estimate)
        return
    for j in range(board.adcs):
        if not np.isnan(volts[j]):
            found.garbage *= board.glitches[j] + bursts.chance[j]
    found.garbage += _GARBAGE

    # The chance that the prediction is so far off that it gives an ADC the wrong fold count.
    far = (1 + board.least_step**2 / (4 * FREEDOM * variance)) ** -(FREEDOM // 2)
    if far < 0.5:
        value, likelihood, aside = _read_near(board, volts, guess, variance, bursts, found.errors)
        _add(found, board, value, likelihood, aside, estimate)
    is_settled = found.count > 0 and _needs_no_rival(board, found, guess, variance)
    fits = sample.fits
    own = nearest_copy(board, estimate, guess) if board.unfolds else estimate
    is_listed = found.count > 0 and squared(found.value[0] - own) < board.scale**2 / 4
    if is_known and not is_listed and (fits or not is_settled):
        wide = board.scale**2
        value, likelihood, aside = _read_near(board, volts, own, wide, bursts, found.errors)
        _add(found, board, value, likelihood, aside, estimate)
        if _WRAPS_SHOW**2 * variance < squared(board.period):
            _add(found, board, nearest_copy(board, value, guess), likelihood, aside, estimate)
    if far < 0.5 and not is_settled and (p_wrong > SPIKES or not is_listed):
        for first in range(0, board.adcs, axes):  # trust each pair in turn
            seed = guess
            for j in range(first, first + axes):
                seed += complex(board.along[j], board.across[j]) * error_of(
                    board, j, volts[j], guess
                )
            near = 4 / board.weight[first]
            value, likelihood, aside = _read_near(board, volts, seed, near, bursts, found.errors)
            _add(found, board, value, likelihood, aside, estimate)
    found.unlisted = found.best * p_wrong / (1 - p_wrong) + (0.0 if fits else board.one_glitch)
    found.rest = far * found.unlisted / board.area


@part
def read_estimate(
    board: Record, sample: Record, no_bursts: Record, found: Record
) -> tuple[complex, float, int]:
    """The value, likelihood and ADCs set aside, of the candidate at a sample's own estimate."""
    list_candidates(board, sample, sample.estimate, np.inf, no_bursts, found)
    return found.value[0], found.likelihood[0] if found.count else 0.0, found.aside[0]
