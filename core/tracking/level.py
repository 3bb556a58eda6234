"""The level of one stretch of an unfolded signal, which its readings give only up to whole periods.

The rule is that the signal's mean lies within half a period of a stated voltage. The mean is taken
over the whole stretch, and its error from the slowest variations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import stdtr

from core.arrays import Complexes, Floats, Singles
from core.compiling import compiled

_BLOCKS = 64  # the signal is kept as the means of this many stretches at most
_LONGEST_BLOCK = 1 << 20
_SLOW_LINES = 4
_TREND = 12.0  # the slowest lines over the next, above which the mean is not yet known
_SWING = 0.5  # periods; a signal that has swung this far about a clear mean has shown it
_NOISE = 0.5  # periods that noise alone can swing
_STILL = (0.25, 1 << 17)  # a signal that moves so little for so long is taken as it is
_LEAST_TREND = 256  # samples; in fewer, any signal can seem to have a trend
_OVERSHOOT = 0.1  # periods beyond the bound on the input
_BREAKS_BOUND = 1e-4  # the odds of a level that takes the signal beyond it
_FAR_BEYOND = 1.25  # times the bound; so wide a swing is no signal that was followed rightly
_CLEAR = 1e-3
_MOST_TRIED = 2000
_SURE = 0.01  # the doubt above which a sample does not count for the extremes


@dataclass(slots=True)
class Level:
    """One stretch of a signal whose level is unbroken. Each axis is counted in periods.

    Attributes:
        shift: (axes,) the whole periods to add.
        before, slipped: The shift of the stretch before, and the chance that it is void here.
        marks: (3, axes) the least value, the largest, and the latest.
        sums: (axes, blocks) of `size` samples each, the last perhaps fewer.
        kept, seen, decided: The samples in `sums`; in all; and when `shift` was last set.
        doubt: The probability that `shift` is wrong.
        spoilt: That of a slip within the stretch, weighted by the share of samples after it.
        shown: Whether the signal has swung about its mean, so that only a clear case changes it.
        too_large: Whether it has swung far beyond the bound on the input.
        wanders: Whether the signal, here or before, has moved far and slowly.
        given, due: Samples that have been given out, and that may be before deciding again.
    """

    shift: Floats
    slipped: float
    before: Floats
    marks: Floats
    sums: Floats
    size: int = 1
    kept: int = 0
    seen: int = 0
    decided: int = 0
    doubt: float = 1.0
    spoilt: float = 0.0
    shown: bool = False
    too_large: bool = False
    wanders: bool = False
    given: int = 0
    due: int = 0

    @classmethod
    def starting(cls, before: Floats, slipped: float) -> "Level":
        """A stretch to which the shift `before` would apply, but for a slip."""
        marks = np.repeat([[np.inf], [-np.inf], [np.nan]], len(before), axis=1)
        return cls(before.copy(), slipped, before, marks, np.zeros((len(before), _BLOCKS)))

    def add(self, values: Complexes, doubt: Singles, to_periods: Floats) -> None:
        """Take the next samples, which `to_periods` turns from volts into periods."""
        while len(values):
            if self.kept == _BLOCKS * self.size:
                self._make_room()
            count = min(_BLOCKS * self.size - self.kept, len(values))
            _add(values[:count], doubt, to_periods, self.kept, self.size, self.marks, self.sums)
            values, doubt = values[count:], doubt[count:]
            self.kept, self.seen = self.kept + count, self.seen + count

    def decide(self, mean: Floats, bounds: Floats) -> None:
        """Set `shift` and `doubt` for a stated `mean`, and (2, axes) `bounds` on the input."""
        shift, sure, self.decided = np.zeros_like(self.shift), 1.0, self.seen
        for axis in range(len(shift)):
            shift[axis], doubt = self._whole(axis, mean[axis], bounds[:, axis])
            sure *= 1 - doubt
        swings = self.marks[1] - self.marks[0]
        self.too_large |= bool(np.any(swings > _FAR_BEYOND * np.ptp(bounds, axis=0) + 1))
        if 1 - sure < _CLEAR or not self.shown:
            self.shift, self.doubt = shift, float(1 - sure)
        self.shown |= bool(1 - sure < _CLEAR and self._swing() > _SWING)
        self.doubt = 1.0 if self.too_large else self.doubt

    def _swing(self) -> float:
        """How far it has moved, apart from its noise."""
        course = self.sums[:, : self.kept // self.size] / self.size
        return float(
            max(np.ptp(course, axis=1).max(), np.max(self.marks[1] - self.marks[0]) - _NOISE)
        )

    def _make_room(self) -> None:
        half, is_longest = _BLOCKS // 2, self.size == _LONGEST_BLOCK
        self.sums[:, :half] = (
            self.sums[:, half:] if is_longest else self.sums[:, 0::2] + self.sums[:, 1::2]
        )
        self.sums[:, half:] = 0
        self.size = self.size if is_longest else 2 * self.size
        self.kept = half * self.size

    def _whole(self, axis: int, stated: float, bounds: Floats) -> tuple[float, float]:
        """The whole periods that the rule adds, and their doubt."""
        course = self.sums[axis, : self.kept // self.size] / self.size
        low, high, _ = self.marks[:, axis]
        mean, error, trends = mean_of(course)
        most = int(min(np.ptp(bounds) + 3, _MOST_TRIED))
        shifts = np.rint(stated - mean) + np.arange(-most, most + 1)
        away, freedom = np.abs(mean + shifts - stated), _SLOW_LINES  # the window couples the lines
        chances = stdtr(freedom, (0.5 - away) / error) - stdtr(freedom, (-0.5 - away) / error)
        self.wanders |= bool(trends and np.ptp(course) > _STILL[0] and self.seen > _LEAST_TREND)
        if high - low < _STILL[0] and self.seen > _STILL[1]:
            trends = False
        elif self.wanders and self._swing() < _SWING:
            trends = True  # it may be resting at a peak
        trends |= self.slipped < 1 and self.seen < _LEAST_TREND
        if trends:
            chances = (1 + away**2) ** -0.2  # any level, with the nearest by a little
            # Only the bound can tell them apart, so a few wrong samples must not count for it.
            steady = median_filter(course, 5, mode="mirror")
            low, high = steady.min(), steady.max()
        fits = (low + shifts > bounds[0] - _OVERSHOOT) & (high + shifts < bounds[1] + _OVERSHOOT)
        chances = np.maximum(chances, 1e-300) * np.where(fits, 1.0, _BREAKS_BOUND)
        if self.slipped < 1:
            chances *= np.where(shifts == self.before[axis], 1 - self.slipped, self.slipped)
        best = int(chances.argmax())
        return float(shifts[best]), float(1 - chances[best] / chances.sum())


def settled_mean(values: Complexes) -> complex | None:
    """The mean of consecutive values, unless they still have a trend or most of them are NaN."""
    size = len(values) // _BLOCKS
    blocks = values[len(values) - size * _BLOCKS :].reshape(_BLOCKS, size)
    if not size or (counts := np.isfinite(blocks).sum(axis=1)).min() <= size / 2:
        return None
    course = np.nansum(blocks, axis=1) / counts
    (real, _, real_trends), (imag, _, imag_trends) = mean_of(course.real), mean_of(course.imag)
    return None if real_trends or imag_trends else complex(real, imag)


def mean_of(course: Floats) -> tuple[float, float, bool]:
    """The mean, its standard error, and whether the signal still has a trend."""
    if len(course) < 4 * _SLOW_LINES:
        return float(course.mean()), 1.0, True
    window = np.hanning(len(course) + 2)[1:-1]
    window /= window.sum()
    mean = float(window @ course)
    lines = np.abs(np.fft.rfft(window * (course - mean))[1:]) ** 2
    error = float(np.sqrt(lines[:_SLOW_LINES].mean())) + 1e-9
    return mean, error, bool(lines[:2].mean() > _TREND * lines[2:6].mean() + 1e-10)


@compiled(_nrt=False)
def _add(
    values: Complexes, doubt: Singles, to_periods: Floats, kept: int, size: int, marks: Floats,
    sums: Floats,
) -> None:  # fmt: skip
    """Sample by sample, so that the sums do not depend on how the stream was cut."""
    for axis in range(len(sums)):
        along, across = to_periods[axis, 0], to_periods[axis, 1]
        least, most, latest = marks[0, axis], marks[1, axis], marks[2, axis]
        start = 0
        while start < len(values):
            block = (kept + start) // size
            stop, total = min((block + 1) * size - kept, len(values)), sums[axis, block]
            for n in range(np.uintp(start), np.uintp(stop)):
                turns = along * values[n].real + across * values[n].imag
                latest = latest if np.isnan(turns) else turns  # stands in for a missing sample
                total += 0.0 if np.isnan(latest) else latest
                if doubt[n] <= _SURE and not least <= turns <= most:
                    least, most = min(least, turns), max(most, turns)
            sums[axis, block], start = total, stop
        marks[0, axis], marks[1, axis], marks[2, axis] = least, most, latest
