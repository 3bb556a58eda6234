"""What an ADC does around a fold: its shape, its settling, and where its comparators trip."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, Floats
from core.circuits import FoldTiming
from core.counting.folds import Folds

_BEFORE, _AFTER = 3, 16  # lags that are examined around a fold
_MOST_FOLDS = 512  # of one piece
_FINEST = 1e-3  # of the fold step; no board is expected to settle further
_LASTING = (0.6, 4.5)  # σ, and σ/√folds, from which the median error matters
_LARGE = 2.0  # σ, for the error that 3 folds in 10 exceed; noise alone gives 1
_SCATTER = (4.0, 8.0)  # a mean square error does from this many σ², with each error cut at this σ
_VARIED = 0.15  # slopes that spread more show the delay; a sine's spread by 0.35, a ramp's by noise
_SETTLED = 0.01  # of the fold step, for the settling time that is reported


@dataclass(frozen=True, slots=True)
class FoldSamples:
    """Some folds of one ADC, a row for each.

    Attributes:
        errors: Its readings less the signal, volts, at each of `offsets(lag)` from a fold's place.
            The sign is that for a rising signal. NaN where another fold is nearer.
        turns: +1 for a rising signal, and −1.
        trips: What the output would have read at the fold's place, had it not folded; volts.
        slopes: Those of the signal there, volts a sample.
    """

    errors: Floats
    turns: Array
    trips: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, folds: Folds, timing: FoldTiming, errors: Floats, expected: Floats, signal: Floats
    ) -> "FoldSamples":
        """Take them from one ADC's errors, the readings that were expected, and its signal."""
        places, lag = folds.places, timing.lag
        first = np.concatenate([[0], places[:-1] + np.minimum(timing.after, np.diff(places) - lag)])
        last = np.append(places[1:] - min(timing.before, lag), len(errors))
        chosen = np.flatnonzero((places > lag) & (places < len(errors) - 1))
        chosen = chosen[:: -(-len(chosen) // _MOST_FOLDS) or 1]
        places, samples = places[chosen], places[chosen, None] + offsets(lag)
        is_own = (samples >= first[chosen, None]) & (samples < last[chosen, None])
        own = (
            np.where(is_own, errors.take(samples, mode="clip"), np.nan) * folds.turns[chosen, None]
        )
        slopes = (signal[places + 1] - signal[places - 1]) / 2
        return cls(own, folds.turns[chosen], expected[places - 1] + slopes / 2, slopes)

    @classmethod
    def join(cls, parts: "list[FoldSamples]") -> "FoldSamples":
        """Make one of several."""
        names = ("errors", "turns", "trips", "slopes")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True, slots=True)
class FoldShape:
    """The mean fold of one ADC.

    Attributes:
        offsets, done: Samples from the fold's place, and the share of the step that is done there.
        folds: How many it is the mean of.
    """

    offsets: Array
    done: Floats
    folds: int

    @property
    def settling(self) -> float:
        """The samples for which the output is more than 1% of the step from both of its ends."""
        away = np.minimum(np.abs(self.done), np.abs(self.done - 1))
        moving = np.flatnonzero(away > _SETTLED)
        return float(np.ptp(moving) + 1) if len(moving) else 0.0

    @property
    def overshoot(self) -> float:
        """Of the step."""
        return float(max(self.done.max() - 1, 0.0))


def offsets(lag: int) -> Array:
    """The samples that are examined, from a fold's place."""
    return np.arange(-_BEFORE * lag, _AFTER * lag)


def settled_timing(
    samples: FoldSamples, timing: FoldTiming, step: float, sigma: float
) -> FoldTiming:
    """Set aside the samples around a fold in which its errors stand out from the noise."""
    sigma, seen = max(sigma, _FINEST * step), np.isfinite(samples.errors)
    errors, count = samples.errors / sigma, np.maximum(seen.sum(axis=0), 1)
    # Medians, as a corner of a periodic signal lies at the same offset from some of its folds.
    typical, large = _quantile(errors, 0.5), _quantile(np.abs(errors), 0.7)
    # And the mean too, as coarse codes on a ramp move the median to and fro.
    mean = np.nansum(np.clip(errors, -_SCATTER[1], _SCATTER[1]), axis=0) / count
    unsettled = np.minimum(np.abs(typical), np.abs(mean)) > np.maximum(
        _LASTING[0], _LASTING[1] / np.sqrt(count)
    )
    unsettled |= large > _LARGE + 2 / np.sqrt(count)
    # A fold that is quicker than a sample spoils a reading only now and then.
    squares = np.nansum(np.minimum(errors**2, _SCATTER[1] ** 2), axis=0) / count
    is_steep = np.abs(offsets(timing.lag) + 0.5) < timing.lag
    unsettled |= is_steep & (squares > _SCATTER[0] * (1 + 3 / np.sqrt(count)))
    place = _BEFORE * timing.lag
    before, after = (
        _until_calm(side, timing.lag) for side in (unsettled[:place][::-1], unsettled[place:])
    )
    # With few folds the last of the ringing is lost in the noise, and is set aside all the same.
    spare = timing.lag // 4
    # Nothing precedes a fold's steep part. A long hole would itself cause errors, and then stay.
    before, after = min(before, timing.lag), min(after, 2 * timing.after + timing.lag)
    return replace(timing, before=before + spare, after=after + spare)


def mean_shape(samples: FoldSamples, timing: FoldTiming, step: float) -> FoldShape:
    """Over the samples that are set aside, and half as many again on each side."""
    every, seen, margin = offsets(timing.lag), np.isfinite(samples.errors), timing.length // 2 + 1
    shown = seen.any(axis=0) & (every >= -timing.before - margin) & (every < timing.after + margin)
    errors = np.nanmean(samples.errors[:, shown], axis=0) if shown.any() else np.empty(0)
    return FoldShape(every[shown], (every[shown] >= 0) - errors / step, len(samples.turns))


def comparators(samples: FoldSamples, timing: FoldTiming, step: float, middle: float) -> Floats:
    """The middle of the output, and the distance from it at which a slow signal folds; volts.

    A fast signal goes further, by its slope times the loop's delay. What the folds do not show, as
    when all have one direction or one slope, stays near `middle`, half a `step` and the lag.
    """
    design = np.column_stack([np.ones(len(samples.turns)), samples.turns, samples.slopes])
    low, usual, high = (
        np.percentile(np.abs(samples.slopes), [25, 50, 75]) if len(design) else (0, 0, 0)
    )
    firmness = 0.01 / (1 + ((high - low) / (_VARIED * usual or 1)) ** 2)
    prior = np.diag([0.02, 0.05, firmness * np.sqrt(len(design)) * step / timing.lag])
    targets = np.concatenate([samples.trips, prior @ [middle, step / 2, 0.7 * timing.lag]])
    design, weights = np.vstack([design, prior]), np.ones(len(targets))
    for _ in range(4):  # a fold that follows a real step, or the hold-off, is far out
        found = np.linalg.lstsq(design * weights[:, None], targets * weights)[0]
        weights = 1 / np.sqrt(1 + ((targets - design @ found) / (0.02 * step)) ** 2)
        weights[-3:] = 1
    return np.array(found[:2])


def _quantile(values: Floats, share: float) -> Floats:
    """Of each column, without NaN; 0 for one that has nothing else."""
    ranked = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    ranks = np.rint(share * (np.isfinite(values).sum(axis=0) - 1)).astype(int)
    quantiles: Floats = np.nan_to_num(ranked[ranks, np.arange(len(ranks))])
    return quantiles


def _until_calm(unsettled: Array, lag: int) -> int:
    """The samples up to the first `lag` in a row that have settled. Ringing crosses zero sooner."""
    marks = np.concatenate([[-1], np.flatnonzero(unsettled), [len(unsettled) + lag]])
    return int(marks[np.argmax(np.diff(marks) > lag)] + 1)
