"""Watch the misfit, window by window, for signs that the error model is no longer valid.

A sample's score is its χ², capped at the limit above which the sample counts as unusual.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammainccinv

from core.arrays import WINDOW, Array, Bools, Complexes, Floats, Singles
from core.compiling import compiled, compiled_part
from core.trust.error_model import ErrorModel

PATIENCE = 2 * WINDOW
"""Samples for which ADCs must disagree to be examined, and must agree to be trusted again."""

UNUSUAL_CHANCE = 1e-4
"""Gaussian noise makes this share of samples unusual."""

_REJECTED_CHANCE = 1e-9  # per window, if the model holds
_UNUSUAL_RISE = 3.0  # the factor of more unusual samples that is watched for
_SCORE_RISE = 0.15  # and the relative rise of the mean score
_EVIDENCE = 14.0  # the log-likelihood ratio at which either rise counts as seen
_CALM_M = 0.75  # a part that moves less than this in a window is slow
_JUMP_M = 2.0

# Indexes into the tally, the array that holds the screen's state between calls.
COUNT = 0  # samples counted outside faults
SCORE = 1  # their total score
UNUSUAL = 2  # how many of them were unusual
UNUSUAL_RISE = 3  # the cumulative evidence that unusual samples have become more frequent
SCORE_RISE = 4  # the cumulative evidence that the mean score has risen
WAS_REJECTED = 5  # 1 if the last window was rejected
REJECTED_RUN = 6  # samples in the present run of rejected windows
EXAMINE_AT = 7  # the length of that run at which to raise the next alarm
CARRIED_COUNT = 8  # samples of short windows, to be judged with the next window
CARRIED_SCORE = 9  # their total score
PROBES_SEEN = 10  # windows that `_has_jumped` has seen
PROBES = 11  # the first of its last three values on each axis
TALLY_SIZE = PROBES + 6


class Alarm(IntEnum):
    """Why the screen stopped."""

    NONE = 0
    RISE = 1
    """The errors have grown."""
    REJECTION = 2
    """A run of rejected windows has reached the length `EXAMINE_AT`."""
    JUMP = 3
    """A slow signal has jumped, as it does when an ADC dies at a level that fits another input."""


class Limits(NamedTuple):
    """The misfit statistics that a model predicts, and the alarm limits that follow."""

    unusual: float
    unusual_share: float
    mean: float
    variance: float
    rejected: Floats  # the total score above which n samples are rejected, by n
    scale: float


def unusual_limit(freedom: int) -> float:
    """The χ² above which a sample is unusual."""
    return float(chdtri(freedom, UNUSUAL_CHANCE))


def limits_for(model: ErrorModel) -> Limits:
    """Find the limits. A window's total score is taken to follow a gamma distribution."""
    mean = model.score_mean or float(model.freedom)
    variance = model.score_variance or 2.0 * model.freedom
    return Limits(
        unusual=unusual_limit(model.freedom),
        unusual_share=model.unusual_share or UNUSUAL_CHANCE,
        mean=mean,
        variance=variance,
        rejected=_rejected_totals(mean, variance),
        scale=model.adcs.moduli.scale,
    )


@lru_cache(maxsize=16)
def _rejected_totals(mean: float, variance: float) -> Floats:
    counts = np.maximum(np.arange(2 * WINDOW + 1), 1)
    totals: Floats = gammainccinv(counts * mean**2 / variance, _REJECTED_CHANCE) * variance / mean
    return totals


@compiled_part(fastmath={"reassoc"})
def _score(misfit: Singles, cap: np.float32) -> tuple[float, int, int]:
    """The total score of a window, its unusual samples, and those that have a misfit at all."""
    total, unusual, count = np.float32(0), np.int32(0), np.int32(0)
    for n in range(len(misfit)):
        over, under = misfit[n] > cap, misfit[n] <= cap  # neither holds for NaN
        total += misfit[n] if under else np.float32(0)
        unusual += np.int32(over)
        count += np.int32(under)
    return float(total) + int(unusual) * float(cap), int(unusual), int(unusual) + int(count)


@compiled_part()
def _has_jumped(tally: Floats, early: complex, late: complex, scale: float) -> bool:
    """Note two values of this window. Say whether a part was slow, jumped, and is slow again."""
    jumped = False
    for axis, (latest, later) in enumerate(((early.real, late.real), (early.imag, late.imag))):
        at = PROBES + 3 * axis
        first, second, third = tally[at], tally[at + 1], tally[at + 2]
        slow = max(abs(second - first), abs(latest - third), abs(later - latest)) < _CALM_M * scale
        jumped |= slow and abs(third - second) > _JUMP_M * scale
        tally[at], tally[at + 1], tally[at + 2] = second, third, latest
    tally[PROBES_SEEN] += 1
    return jumped and tally[PROBES_SEEN] > 3


@compiled_part()
def _typical(values: Complexes, misfit: Singles, cap: float) -> complex:
    """The median of each part of the first three values that are not unusual."""
    a = b = complex(np.nan, np.nan)
    for n in range(len(values)):
        if misfit[n] <= cap:
            c = values[n]
            if not np.isnan(a.real):
                real = max(min(a.real, b.real), min(max(a.real, b.real), c.real))
                return complex(real, max(min(a.imag, b.imag), min(max(a.imag, b.imag), c.imag)))
            a, b = b, c
    return complex(np.nan, np.nan)


@compiled()
def screen(
    values: Complexes,
    misfit: Singles,
    limits: Limits,
    in_fault: bool,
    tally: Floats,
    rejected: Bools,
) -> tuple[int, int]:
    """Follow windows up to the first alarm. Return the samples followed, and the `Alarm`.

    `rejected` gets a truth value for each window. Short windows, as at the end of a burst, are
    judged together with the short ones before them. `in_fault`, rejected windows count as one run
    whatever lies between them.
    """
    for window, start in enumerate(range(0, len(misfit), WINDOW)):
        stop = min(start + WINDOW, len(misfit))
        score, unusual, count = _score(misfit[start:stop], np.float32(limits.unusual))
        together = int(tally[CARRIED_COUNT]) + count
        total = tally[CARRIED_SCORE] + score
        rejected[window] = score > limits.rejected[count] or total > limits.rejected[together]
        short = together < WINDOW // 2
        tally[CARRIED_COUNT], tally[CARRIED_SCORE] = (together, total) if short else (0, 0.0)
        if not in_fault:
            tally[COUNT] += count
            tally[SCORE] += score
            tally[UNUSUAL] += unusual

        middle = (start + stop) // 2
        early = _typical(values[start:middle], misfit[start:middle], limits.unusual)
        late = _typical(values[middle:stop], misfit[middle:stop], limits.unusual)
        jumped = not np.isnan((early + late).real) and _has_jumped(tally, early, late, limits.scale)
        if rejected[window] or (short and tally[WAS_REJECTED]):
            rejected[window], tally[WAS_REJECTED] = True, 1
            tally[REJECTED_RUN] += count
            if tally[REJECTED_RUN] >= max(tally[EXAMINE_AT], PATIENCE):
                return stop, Alarm.REJECTION.value
        elif in_fault:
            tally[WAS_REJECTED] = 0
        else:
            tally[WAS_REJECTED] = tally[REJECTED_RUN] = tally[EXAMINE_AT] = 0
            # Page's cumulative sums: each is a log-likelihood ratio that never falls below 0.
            expected = limits.unusual_share * count
            gain = unusual * np.log(_UNUSUAL_RISE) - (_UNUSUAL_RISE - 1) * expected
            tally[UNUSUAL_RISE] = max(0.0, tally[UNUSUAL_RISE] + gain)
            excess = score - (1 + _SCORE_RISE) * limits.mean * count
            gain = 2 * _SCORE_RISE * limits.mean / limits.variance * excess
            tally[SCORE_RISE] = max(0.0, tally[SCORE_RISE] + gain)
        if jumped and not in_fault:
            return stop, Alarm.JUMP.value
        if max(tally[UNUSUAL_RISE], tally[SCORE_RISE]) > _EVIDENCE:
            return stop, Alarm.RISE.value
    return len(misfit), Alarm.NONE.value


def per_sample(rejected: Bools, count: int) -> Array | None:
    """Repeat each window's truth value for its samples. None if no window is rejected."""
    return np.repeat(rejected, WINDOW)[:count] if rejected.any() else None
