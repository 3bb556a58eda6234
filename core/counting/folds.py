"""Finding one ADC's folds in its readings, and the places where they cannot be counted."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Bools, Floats
from core.circuits import Circuit, FoldTiming
from core.counting.smoothing import fit_spline

# Of a fold's jump. The signal may move by the first within the lag; a fold then reaches the second.
_ENTER, _PEAK = 0.42, 0.5
# Of the fold step, and in σ for a noisy ADC.
_SPIKE = (0.125, 6.0)  # half of what counts as wrong
_STEP = (0.2, 12.0)  # twice the error of a DAC's major carry and of ringing
_NEAR_A_THRESHOLD = 0.3  # from the middle; a fold that an end of the run cuts off is this far out
_EARLY = (0.3, 0.07)  # short of a comparator: for one fold to be none, and for most of them
_LONGEST_HOLE = 3  # folds' lengths over which the count is still believed
_MOST_SET_ASIDE = 0.6  # of the time to the next fold; late ringing does less harm than a long hole
_FINEST_KNOTS = 4
_LEAST_SEEN = 1e-4  # of a unit step, squared; a spline can hide all of one that ends a run


@dataclass(frozen=True, slots=True)
class Folds:
    """The `places` of folds, and by what each changes the count: +1 or −1."""

    places: Array
    turns: Array

    def counts(self, length: int) -> Array:
        """At each of `length` samples, from 0 at the first."""
        lengths = np.diff(self.places, prepend=0, append=length)
        return np.repeat(np.concatenate([[0], np.cumsum(self.turns)]), lengths)

    def near(self, length: int, before: int, after: int | Array) -> Bools:
        """Whether each sample lies from `before` a place until `after` it."""
        offsets = np.arange(-before, np.max(after, initial=0))
        samples = (self.places[:, None] + offsets)[
            offsets < np.full(len(self.places), after)[:, None]
        ]
        marked = np.zeros(length, bool)
        marked[np.clip(samples, 0, length - 1)] = True
        return marked


@dataclass(frozen=True, slots=True)
class Unfolded:
    """One ADC's readings of an unbroken run. Each array has an entry for each sample.

    Attributes:
        counts: From 0 at the first sample.
        settled: Whether the reading is present, outside every fold, and no spike.
        signal: The readings plus their counts of the mean step, with straight lines across the
            steep part of each fold; volts.
        breaks: Whether the count may have slipped here.
        has_moved: Whether it folds before its comparators are known to trip, as after an offset.
    """

    folds: Folds
    counts: Array
    settled: Bools
    signal: Floats
    breaks: Bools
    has_moved: bool


def find_folds(volts: Floats, timing: FoldTiming) -> Folds:
    """Find them in finite readings, as the runs in which the output moves far within the lag."""
    lag = timing.lag
    moves = volts[lag:] - volts[: max(len(volts) - lag, 0)]
    fast = np.flatnonzero(np.abs(moves) > _ENTER * timing.jump)
    if not len(fast):
        return Folds(fast, fast)
    turns = np.where(moves[fast] < 0, 1, -1)
    firsts = np.flatnonzero((np.diff(fast, prepend=-2) > 1) | (np.diff(turns, prepend=0) != 0))
    is_fold = np.maximum.reduceat(np.abs(moves[fast]), firsts) > _PEAK * timing.jump
    starts = ((fast[firsts] + fast[np.append(firsts[1:], 0) - 1]) // 2)[is_fold]
    turns, windows = turns[firsts][is_fold], volts[starts[:, None] + np.arange(lag + 1)]
    halfway = (windows[:, :1] + windows[:, -1:]) / 2
    places = starts + np.sum(turns[:, None] * (windows - halfway) > 0, axis=1)
    return Folds(np.maximum.accumulate(places), turns)


def unfold(volts: Floats, circuit: Circuit, step: float, sigma: float) -> Unfolded:
    """Count the folds in one ADC's readings. `step` and `sigma` are its own, volts."""
    timing, middle = circuit.timing, circuit.middle
    length, present = len(volts), np.abs(volts) < 1e9
    volts = volts if present.all() else held_over(volts, present)
    folds = find_folds(volts, timing)
    counts = folds.counts(length)
    signal = volts + step * counts
    before, after = min(timing.before, timing.lag), min(timing.after, 2 * timing.lag)
    holes = folds.near(length, before, after) | ~present
    first, last = max(timing.after, timing.lag + 1), timing.before + timing.lag // 2 + 1
    for end in (np.s_[:first], np.s_[max(length - last, 0) :]):
        if timing.after and np.any(np.abs(volts[end] - middle) > _NEAR_A_THRESHOLD * step):
            holes[end] = True
    _bridge(signal, holes)
    spikes = _spikes(signal, max(_SPIKE[0] * step, _SPIKE[1] * sigma))
    _bridge(signal, spikes)

    width = max(before + after, timing.lag) + 1
    limit = min(max(_STEP[0] * step, _STEP[1] * sigma), 0.45 * step)
    breaks = _steps(signal, width, limit, 0.9 * _PEAK * timing.jump * width / timing.lag)
    for start, stop in runs_of(holes, longer_than=_LONGEST_HOLE * width):
        breaks[start:stop] |= start > 0 and stop < length
    # A step of the input can look like a fold, but it starts anywhere.
    early = _early(volts, folds, circuit) / step
    breaks[folds.places[early > _EARLY[0]]] = True
    sides = (early[folds.turns == turn] for turn in (1, -1))
    has_moved = any(len(side) > 1 and np.median(side) > _EARLY[1] for side in sides)
    room = _MOST_SET_ASIDE * np.diff(folds.places, append=2 * length + timing.after)
    ringing = folds.near(length, timing.before, np.clip(room.astype(int), after, timing.after))
    return Unfolded(folds, counts, ~(holes | spikes | ringing), signal, breaks, has_moved)


def measure_jumps(
    volts: Floats, counts: Array, settled: Bools, folds: Folds, length: int
) -> Floats:
    """(2, folds) the step at each fold that makes the signal smoothest, and its variance; volts.

    `length` is that of a fold, samples. A fold that cannot be measured has an infinite variance.
    """
    if not len(folds.places):
        return np.empty((2, 0))
    # A signal that needs so long for a whole step is smooth over a third of that time.
    quickest = np.percentile(np.diff(folds.places, append=2 * len(volts)), 10)
    finest = max(length, _FINEST_KNOTS)
    safe = _jumps_over(volts, counts, settled, folds, finest)
    if (spacing := min(int(quickest / 3), 16 * length)) < 2 * finest:
        return safe
    exact = _jumps_over(volts, counts, settled, folds, spacing)
    # A stiff spline has no way to follow a corner.
    return np.where(((exact[0] - safe[0]) ** 2 < 4 * safe[1]) & (exact[1] < safe[1]), exact, safe)


def _jumps_over(volts: Floats, counts: Array, settled: Bools, folds: Folds, spacing: int) -> Floats:
    weights, volts = settled.astype(float), np.where(settled, volts, 0)
    stairs, rest = (each - fit_spline(each, weights, spacing) for each in (1.0 * counts, volts))
    starts = np.concatenate([[0], (folds.places[1:] + folds.places[:-1]) // 2])
    weights *= folds.near(len(volts), 3 * spacing, 3 * spacing)
    own, shared, all_of, samples = (
        np.add.reduceat(weights * each, starts) for each in (stairs**2, -stairs * rest, rest**2, 1)
    )
    steps = shared / np.maximum(own, 1e-12)
    left, freedom = np.abs(all_of - steps * shared), samples / 2  # the spline takes the other half
    noise = (left + 4 * np.median(left / (freedom + 1))) / (freedom + 4)
    return np.array([steps, np.where(own > _LEAST_SEEN, noise / np.maximum(own, 1e-12), np.inf)])


def runs_of(marked: Bools, longer_than: int = 0) -> Array:
    """(runs, 2) the start and the stop of each run of marked samples."""
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] > longer_than]


def held_over(volts: Floats, present: Bools) -> Floats:
    """The readings, with each that is missing replaced by the last one before it."""
    latest = np.maximum.accumulate(np.where(present, np.arange(len(volts)), present.argmax()))
    return np.where(present[latest], volts[latest], 0.0)


def median_of_three(volts: Floats) -> Floats:
    """For all samples but the first and the last."""
    low, high = np.minimum(volts[:-2], volts[2:]), np.maximum(volts[:-2], volts[2:])
    return np.minimum(np.maximum(volts[1:-1], low), high)


def _bridge(signal: Floats, holes: Bools) -> None:
    inside = np.flatnonzero(holes)
    if 0 < len(inside) < len(signal):
        beside = (runs_of(holes) + np.array([-1, 0])).ravel()
        beside = beside[(beside >= 0) & (beside < len(signal))]
        signal[inside] = np.interp(inside, beside, signal[beside])


def _early(volts: Floats, folds: Folds, circuit: Circuit) -> Floats:
    """How far short of its comparator the output was at each fold, volts."""
    lag = circuit.timing.lag
    samples = folds.places[:, None] - np.arange(1, lag + 3)
    before = folds.turns[:, None] * (volts.take(samples, mode="clip") - circuit.middle)
    slopes = np.abs(before[:, -1] - before[:, -2])
    # The output may have gone on for a sample after its last reading.
    early: Floats = circuit.trip - before.max(axis=1, initial=-np.inf) - slopes
    return np.where(samples[:, -1] < 0, -np.inf, early)


def _spikes(signal: Floats, limit: float) -> Bools:
    spikes = np.zeros(len(signal), bool)
    if len(signal) > 2 and np.abs(signal[1:] - signal[:-1]).max() > limit:
        spikes[1:-1] = np.abs(signal[1:-1] - median_of_three(signal)) > limit
    return spikes


def _steps(signal: Floats, width: int, limit: float, fastest: float) -> Bools:
    """Where the move over `width` samples is too large, or not between the moves beside it.

    A corner, such as a triangle has, is no step by this test.
    """
    steps = np.zeros(len(signal), bool)
    if len(signal) > 3 * width:
        moves = signal[width:] - signal[:-width]
        left, move, right = moves[: -2 * width], moves[width:-width], moves[2 * width :]
        odd = np.abs(2 * move - left - right) - np.abs(left - right) > 2 * limit
        steps[width + width // 2 :][: len(move)] = odd | (np.abs(move) > fastest)
    return steps
