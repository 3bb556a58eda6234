"""Sampling a simulated waveform at a fixed rate, without drawing a line across its folds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from core import InputError
from core.arrays import Array, Floats
from firmware_interface.device import RawBlock
from firmware_interface.files.capture import BLOCK_ROWS, UNEVEN_NOTE, PointCapture
from firmware_interface.files.simulated_steps import split_runs

MAX_SAMPLES_PER_POINT = 1000
_JUMP_SHARE = 0.25
"""A step of more than this share of a channel's swing is a fold, or too coarse to rule one out."""
_SMALLEST_JUMP_VOLTS = 1e-3
"""Keeps the numerical noise of a channel that stands still from counting as jumps."""
_SLOPE_TOLERANCE = 0.02
"""The slopes on the two sides of a fold may part by this share of it over the step."""
_SAME_TIME = 1e-6
"""A sample within this share of a step from a point is that point."""
_CONTEXT = 3
"""The points kept from the piece before: a step, and the step before it."""


class Resampled:
    """A `Capture` of the `wanted` channels of another at `rate` Hz. The other channels are NaN.

    Without a `rate`, it takes the mean rate of the points, to two digits.

    A sample lies on the line between the points around it. In a step that holds a fold, the line
    on its nearer side is continued instead: that is right to within one fold step, which the
    decoder ignores. In any other jump the sample is missing. The notes count both kinds.
    """

    def __init__(self, source: PointCapture, rate: float | None, wanted: Sequence[int]) -> None:
        self.path, self.channels, self.named = source.path, source.channels, source.named
        self._source, self._wanted = source, list(wanted)
        self._counts = Counter[str]()
        self._findings: list[str] = []
        swings, points, seconds, last = np.zeros(len(wanted)), 0, 0.0, math.inf
        for times, values in source.points():
            with np.errstate(over="ignore", invalid="ignore"):
                swings = np.fmax(swings, [_swing(row) for row in values[self._wanted]])
                seconds += float(np.maximum(np.diff(times, prepend=last), 0).sum())
            points, last = points + len(times), times[-1]
        if not (rate or 1e-30 < seconds < 1e30):
            raise InputError(f"the points of {self.path} have no usable times")
        self._rate = rate = rate or float(f"{points / seconds:.2g}")
        self.sample_interval, self.start_time = 1 / rate, source.start_time
        if not seconds * rate <= MAX_SAMPLES_PER_POINT * points:
            raise InputError(
                f"{self.path} has {points:,} points in {seconds:g} s. At {rate:g} Hz that is more "
                f"than the limit of {MAX_SAMPLES_PER_POINT:,} samples a point; check sample_rate"
            )
        self._jumps = np.maximum(_JUMP_SHARE * swings, _SMALLEST_JUMP_VOLTS)[:, None]
        self._summary = f"the {points:,} points of {self.path.name} are resampled at {rate:.9g} Hz"

    @property
    def notes(self) -> list[str]:
        """The source's notes, and after a reading the samples that were not plain to find."""
        kept = [note for note in self._source.notes if note != UNEVEN_NOTE]
        return [*kept, self._summary, *self._findings]

    @property
    def progress(self) -> float:
        """The share, 0 to 1, that has been read."""
        return self._source.progress

    def blocks(self) -> Iterator[RawBlock]:
        """Yield the samples. Each run is a burst, and its first point is its first sample."""
        self._counts.clear()
        origin, done = None, 0
        for times, values, is_last in self._overlapping_pieces():
            is_later_run = origin is None and done > 0
            if origin is None:
                origin, done = times[0], 0
            # The last step of a piece waits for the slope after it.
            places = (times - origin) * self._rate
            end = math.floor(places[-1] + _SAME_TIME) + 1 if is_last else math.ceil(places[-2])
            for start in range(done, end, BLOCK_ROWS):
                samples = np.arange(start, min(start + BLOCK_ROWS, end), dtype=np.float64)
                volts = np.full((len(self.channels), len(samples)), np.nan)
                volts[self._wanted] = self._sample(places, values, samples)
                yield RawBlock(volts, new_burst=is_later_run and start == 0)
            origin, done = None if is_last else origin, max(done, end)
        self._findings = self._describe()

    def _overlapping_pieces(self) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yield times and values that overlap the piece before, and whether they end a run."""
        held: Floats | None = None
        for times, values, is_new_run in split_runs(self._source.points()):
            piece = np.vstack([times, values[self._wanted]])
            if held is not None and is_new_run:
                yield held[0], held[1:], True
            elif held is not None:
                piece = np.hstack([held, piece])
            if piece.shape[1] > _CONTEXT:
                yield piece[0], piece[1:], False
            held = piece[:, -_CONTEXT:]
        if held is not None:
            yield held[0], held[1:], True

    def _sample(self, places: Floats, values: Floats, samples: Floats) -> Floats:
        """The values at `samples`, of points at `places`. Both count sample intervals."""
        if len(places) == 1:
            return values
        step = np.clip(np.searchsorted(places, samples, "right") - 1, 0, len(places) - 2)
        with np.errstate(all="ignore"):
            lengths = np.diff(places)
            slopes = np.pad(np.diff(values) / lengths, ((0, 0), (1, 1)), constant_values=np.nan)
            length, first, second = lengths[step], values[:, step], values[:, step + 1]
            share, rise = (samples - places[step]) / length, second - first
            # The rise that the slope before the step predicts, and the slope after it.
            before, after = slopes[:, step] * length, slopes[:, step + 2] * length
            surprise = np.minimum(np.abs(rise - before), np.abs(rise - after))
            is_jump = (np.abs(rise) > self._jumps) | (surprise > self._jumps)
            is_fold = is_jump & _is_one_fold(rise, before, after)
            continued = np.where(share < 0.5, first + share * before, second - (1 - share) * after)
            volts = np.where(is_fold, continued, np.where(is_jump, np.nan, first + share * rise))
        is_between = (share > _SAME_TIME) & (share < 1 - _SAME_TIME)
        self._counts.update(
            fold=int((is_fold.any(axis=0) & is_between).sum()),
            missing=int(((is_jump & ~is_fold).any(axis=0) & is_between).sum()),
            sparse=int(((length > 1 + _SAME_TIME) & is_between).sum()),
        )
        return np.where(is_between, volts, np.where(share < 0.5, first, second))

    def _describe(self) -> list[str]:
        findings = {
            "fold": "lie in a time step that contains a fold, and are extrapolated from its nearer "
            "side",
            "missing": "lie in a jump that the points do not resolve, and are flagged as missing",
            "sparse": "lie in steps longer than the sample interval, and are less accurate",
        }
        return [
            f"{count:,} samples of {self.path.name} {finding}; to reduce this, simulate with a "
            "shorter maximum step"
            for kind, finding in findings.items()
            if (count := self._counts[kind])
        ]


def _is_one_fold(rise: Floats, before: Floats, after: Floats) -> Array:
    """Whether the signal has one slope on both sides, and jumps against it as a fold does.

    This fails within a reset that takes several steps, and where folds lie in adjoining steps.
    """
    is_against = (rise * before <= 0) & (rise * after <= 0)
    return is_against & (np.abs(before - after) <= _SLOPE_TOLERANCE * np.abs(rise))


def _swing(values: Floats) -> float:
    """The range of the values, without a spike such as a circuit makes when it starts."""
    known = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(known, [0.02, 0.98]))) if known.size else 0.0
