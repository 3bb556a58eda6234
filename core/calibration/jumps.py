"""Recognising one output's folds, with no threshold known, from how far and how fast it jumps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats, finite
from core.circuits import LONGEST_LAG, QUIETEST, Circuit, FoldTiming
from core.counting.folds import (
    Folds,
    find_folds,
    held_over,
    measure_jumps,
    median_of_three,
    runs_of,
    unfold,
)

_EXAMINED = 1 << 18  # samples
_PLATEAU = 0.85  # of the move at twice the lag; a fold is complete when the move stops growing
_LEAST_JUMP = 0.15  # of the output's span, which a counter that runs out makes several steps wide
_ABOVE_NOISE = 12.0  # σ; the largest move of noise alone is about 6
_BLOCKS = 64
_SURELY_FOLDS = 8  # fewer jumps may be steps of the input, which are quicker than its folds
_STEP_OVER_JUMP = (0.6, 1.5)  # overshoot makes a jump larger, and a fast signal makes it smaller
_ALIKE = 0.15  # of the step; three in four folds are measured as near as this to the usual one
_ROUGH = 0.02  # the share of breaks from which an output is not a slow signal that folds
_ON_THE_WAY = 0.15  # of the step; a fold that leaves a reading so far from the signal takes time
_OFTEN = 0.3  # the share of such folds from which they are no glitches
_RUN_OUT = (0.7, 0.6)  # of the step and of the jump, from the output's middle: 1.4 thresholds


@dataclass(frozen=True, slots=True)
class Jumps:
    """A first view of one output. `step`, `sigma` and `middle` are volts.

    Attributes:
        timing: With a guess of the samples that have not settled.
        folds: How many were seen.
        swing: That of the unfolded signal, in steps. A square wave also jumps, but has none.
        needs_a_circuit: Whether a fold often leaves a reading on its way, or the output stays far
            beyond its threshold. No modulo operation describes either.
    """

    timing: FoldTiming
    step: float
    sigma: float
    middle: float
    folds: int
    swing: float
    needs_a_circuit: bool


def jumps_in(runs: Sequence[Floats]) -> list[Jumps | None]:
    """Those of each output, from the part of some (outputs, n) runs in which they move most."""
    return [find_jumps(row) for row in by_liveliness(runs, _EXAMINED)[0]]


def by_liveliness(runs: Sequence[Floats], size: int) -> list[Floats]:
    """Cut runs into parts of at most `size` samples, and put those first that move most."""
    parts = [run[:, at : at + size] for run in runs for at in range(0, run.shape[1] or 1, size)]
    if len(parts) > 1:
        parts.sort(key=lambda part: -np.sum(np.diff(finite(part[:, ::4])) ** 2))
    return parts


def find_jumps(volts: Floats) -> Jumps | None:
    """Examine consecutive readings. None unless they show a slow signal that folds."""
    present = np.abs(volts) < 1e9
    if present.sum() < _BLOCKS:
        return None
    volts = volts if present.all() else held_over(volts, present)
    found: list[Jumps] = []
    for timing in _timings(volts):
        folds = find_folds(volts, timing)
        found += filter(None, [_confirmed(volts, timing, folds) if len(folds.places) else None])
        if len(folds.places) >= _SURELY_FOLDS:
            break
    return max(found, key=lambda jumps: jumps.folds, default=None)


def _confirmed(volts: Floats, timing: FoldTiming, folds: Folds) -> Jumps | None:
    """Measure these folds. None unless they are alike, and leave a smooth signal."""
    lag = timing.lag
    around = np.clip(folds.places[:, None] + np.arange(-lag, lag + 1), 0, len(volts) - 1)
    ends = volts[around]
    timing = replace(timing, jump=float(np.percentile(np.ptp(ends, axis=1), 75)))
    folds = find_folds(volts, timing)
    settled = ~folds.near(len(volts), timing.before, timing.after)
    if settled.mean() < 0.2 or not len(folds.places):
        return None
    sizes, variances = measure_jumps(volts, folds.counts(len(volts)), settled, folds, timing.length)
    sizes = sizes[np.isfinite(variances)]
    step = float(np.median(sizes)) if len(sizes) else 0.0
    if not _STEP_OVER_JUMP[0] < step / timing.jump < _STEP_OVER_JUMP[1]:
        return None
    if np.mean(np.abs(sizes / step - 1) < _ALIKE) < 0.75:
        return None
    timing = replace(timing, jump=max(timing.jump, step))  # a fast signal makes a jump smaller
    middle = float(np.median(ends.max(axis=1) + ends.min(axis=1)) / 2)
    sigma = max(_noise(volts, folds, timing), QUIETEST * step)
    unfolded = unfold(volts, Circuit.even(timing, step, middle), step, sigma)
    if unfolded.breaks.mean() > _ROUGH or sigma > step / _ABOVE_NOISE:
        return None
    # Noise makes a quick ADC fold to and fro at a threshold. That spoils the count and the step,
    # but leaves every reading at one of the output's edges.
    edges = np.median(ends.max(axis=1)), np.median(ends.min(axis=1))
    astray = np.abs(volts + step * unfolded.counts - unfolded.signal)[around]
    on_the_way = np.minimum(astray, np.minimum(np.abs(ends - edges[0]), np.abs(ends - edges[1])))
    are_slow = bool(np.mean(on_the_way.max(axis=1) > _ON_THE_WAY * step) > _OFTEN)
    far = max(_RUN_OUT[0] * step, _RUN_OUT[1] * timing.jump)
    runs_out = len(runs_of(np.abs(volts - middle) > far, longer_than=8 * lag)) > 0
    swing = float(np.ptp(unfolded.signal[unfolded.settled]) / step)
    timing = replace(timing, is_quick=not are_slow)
    return Jumps(timing, step, sigma, middle, len(folds.places), swing, are_slow or runs_out)


def _timings(volts: Floats) -> Iterator[FoldTiming]:
    """The lags at which the largest moves stop growing, from the shortest."""
    steady = median_of_three(volts)
    least, lag = float(_LEAST_JUMP * np.ptp(steady)), 1
    while lag < min(LONGEST_LAG, len(steady) // 8):
        move = _largest_move(steady, lag)
        if move > least and move > _PLATEAU * _largest_move(steady, 2 * lag + 1):
            bends = volts[2 * lag :: lag] - 2 * volts[lag:-lag:lag] + volts[: -2 * lag : lag]
            # Of a Gaussian's absolute values, a quarter lie below 0.32 σ.
            if move > _ABOVE_NOISE * np.percentile(np.abs(bends), 25) / 0.32 / np.sqrt(6):
                yield FoldTiming(lag + 1, move, lag, lag + lag // 2 + 1)
                least = move / _PLATEAU
            elif lag == 1 and move > 0.5 * np.ptp(steady):
                return  # noise, or a fast signal
        lag += 1 + lag // 4


def _largest_move(volts: Floats, lag: int) -> float:
    """The second largest of 64 stretches, so that one odd event does not decide; or the only."""
    moves = np.abs(volts[lag:] - volts[:-lag])
    second, first = np.sort(
        np.maximum.reduceat(moves, np.arange(0, len(moves), len(moves) // _BLOCKS + 1))
    )[-2:]
    return float(second if second > first / 3 else first)


def _noise(volts: Floats, folds: Folds, timing: FoldTiming) -> float:
    """From the second differences between the folds."""
    calm = ~folds.near(len(volts), timing.before + 1, timing.after + 1)[1:-1]
    bends = np.abs(np.diff(volts, 2)[calm])
    if not len(bends):
        return 0.0
    usual = bends <= 5 * bends.mean()
    return float(np.sqrt(np.mean(bends[usual] ** 2) / 6))
