"""Settling the level of a followed signal, which its readings give only up to whole periods.

The rule is that the signal's mean lies within half a period of a stated voltage. The mean is taken
over all of the signal since the level was last lost, and its error from the slowest variations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import stdtr

from core.arrays import Array, Bools, Complexes, Floats, Singles
from core.compiling import compiled
from core.sequence.patterns import Patterns

_BLOCKS = 64  # the signal is kept as the means of this many stretches at most
_LONGEST_BLOCK = 1 << 20
_SLOW_LINES = 4
_TREND = 12.0  # the slowest lines over the next, above which the mean is not yet known
_SWING = 0.5  # periods; a signal that has swung this far about a clear mean has shown it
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
        shift: (axes, cycle) the whole periods to add, at each place of the patterns' cycle.
        before, slipped: The shift of the stretch before, and the chance that it is void here.
        places: (4, axes, cycle) at each place: the sum, the sum of squares, the least, the most.
        sums: (axes, blocks) of `size` samples each, the last perhaps fewer.
        kept, seen: The samples in `sums`, and in all.
        doubt: The probability that `shift` is wrong.
        shown: Whether the signal has swung about its mean, so that only a clear case changes it.
        too_large: Whether it has swung far beyond the bound on the input.
        wanders: Whether the signal, here or before, has moved far and slowly.
        given, due: Samples that have been given out, and that may be before deciding again.
    """

    shift: Floats
    slipped: float
    before: Floats
    places: Floats
    sums: Floats
    size: int = 1
    kept: int = 0
    seen: int = 0
    doubt: float = 1.0
    shown: bool = False
    too_large: bool = False
    wanders: bool = False
    given: int = 0
    due: int = 0

    @classmethod
    def starting(cls, before: Floats, slipped: float) -> "Level":
        """A stretch to which the (axes, cycle) shift `before` would apply, but for a slip."""
        places = np.zeros((4, *before.shape))
        places[2], places[3] = np.inf, -np.inf
        return cls(before.copy(), slipped, before, places, np.zeros((len(before), _BLOCKS)))

    def add(self, track: Floats, doubt: Singles, to_periods: Floats) -> None:
        """Take the next (2, n) samples, which `to_periods` turns from volts into periods."""
        while track.size:
            if self.kept == _BLOCKS * self.size:
                self._make_room()
            part, track = np.split(track, [_BLOCKS * self.size - self.kept], axis=1)
            real, imag = map(np.ascontiguousarray, part)
            sure, doubt = doubt[: len(real)] <= _SURE, doubt[len(real) :]
            _add(
                real,
                imag,
                sure,
                to_periods,
                self.seen,
                self.kept,
                self.size,
                self.places,
                self.sums,
            )
            self.kept, self.seen = self.kept + len(real), self.seen + len(real)

    def decide(self, mean: Floats, bounds: Floats, patterns: Patterns, bandwidth: float) -> None:
        """Set `shift` and `doubt` for a stated `mean`, and (2, axes) `bounds` on the input."""
        shift, sure = np.zeros_like(self.shift), 1.0
        cycle = patterns.length
        counts = np.maximum((self.seen - np.arange(cycle) + cycle - 1) // cycle, 1)
        for axis, (sums, squares, least, most) in enumerate(self.places.transpose(1, 0, 2)):
            means = sums / counts
            power = max(float(np.mean(squares / counts - means**2)), 1e-6)
            pattern, doubt = patterns.best(means, power / (2 * bandwidth) / counts.mean())
            low, high = np.min(least + pattern), np.max(most + pattern)
            whole, level_doubt = self._whole(axis, pattern, low, high, mean[axis], bounds[:, axis])
            shift[axis] = pattern + whole
            sure *= (1 - level_doubt) * (1 - doubt) * (self.seen >= 4 * cycle)
            self.too_large |= bool(high - low > _FAR_BEYOND * np.ptp(bounds[:, axis]) + 1)
        if 1 - sure < _CLEAR or not self.shown:
            self.shift, self.doubt = shift, float(1 - sure)
        self.shown |= bool(1 - sure < _CLEAR and self._swing() > _SWING)
        self.doubt = 1.0 if self.too_large else self.doubt

    def _swing(self) -> float:
        return float(np.max(self.places[3] - self.places[2]))

    def _make_room(self) -> None:
        half, is_longest = _BLOCKS // 2, self.size == _LONGEST_BLOCK
        self.sums[:, :half] = (
            self.sums[:, half:] if is_longest else self.sums[:, 0::2] + self.sums[:, 1::2]
        )
        self.sums[:, half:] = 0
        self.size = self.size if is_longest else 2 * self.size
        self.kept = half * self.size

    def _whole(
        self, axis: int, pattern: Floats, low: float, high: float, stated: float, bounds: Floats
    ) -> tuple[float, float]:
        """The whole periods that the rule adds to the `pattern`, and their doubt."""
        course = self._course(axis, pattern)
        mean, error, trends = _mean_of(course)
        most = int(min(np.ptp(bounds) + 3, _MOST_TRIED))
        shifts = np.rint(stated - mean) + np.arange(-most, most + 1)
        away, freedom = np.abs(mean + shifts - stated), _SLOW_LINES  # the window couples the lines
        chances = stdtr(freedom, (0.5 - away) / error) - stdtr(freedom, (-0.5 - away) / error)
        self.wanders |= bool(trends and high - low > _STILL[0] and self.seen > _LEAST_TREND)
        if high - low < _STILL[0] and self.seen > _STILL[1]:
            trends = False
        elif self.wanders and self._swing() < _SWING:
            trends = True  # it may be resting at a peak
        if trends:
            chances = (1 + away**2) ** -0.2  # any level, with the nearest by a little
            # Only the bound can tell them apart, so a few wrong samples must not count for it.
            steady = median_filter(course, 5, mode="mirror")
            low, high = steady.min(), steady.max()
        fits = (low + shifts > bounds[0] - _OVERSHOOT) & (high + shifts < bounds[1] + _OVERSHOOT)
        chances = np.maximum(chances, 1e-300) * np.where(fits, 1.0, _BREAKS_BOUND)
        if self.slipped < 1:
            same = (pattern + shifts[:, None] == self.before[axis]).all(axis=1)
            chances = chances * np.where(same, 1 - self.slipped, self.slipped)
        best = int(chances.argmax())
        return float(shifts[best]), float(1 - chances[best] / chances.sum())

    def _course(self, axis: int, pattern: Floats) -> Floats:
        """The means of the whole blocks, with the `pattern` added."""
        edges = self.seen - self.kept + self.size * np.arange(self.kept // self.size + 1)
        turns, rest = np.divmod(edges, len(pattern))
        added = np.diff(turns * pattern.sum() + np.concatenate([[0], np.cumsum(pattern)])[rest])
        means: Floats = (self.sums[axis, : len(added)] + added) / self.size
        return means


@compiled()
def add_cycle(values: Complexes, cycle: Complexes) -> None:
    """Add `cycle` to the values in place, over and over."""
    place = 0
    for n in range(len(values)):
        values[n] += cycle[place]
        place = place + 1 if place + 1 < len(cycle) else 0


@compiled()
def means_of(values: Complexes, size: int) -> Complexes:
    """The mean of each whole part of that even `size`."""
    means = np.empty(len(values) // size, np.complex128)
    for part in range(len(means)):
        own, even, odd = values[part * size :], 0j, 0j
        for n in range(size // 2):
            even, odd = even + own[2 * n], odd + own[2 * n + 1]
        means[part] = (even + odd) * (1 / size)
    return means


def settled_mean(means: Complexes) -> complex | None:
    """A signal's mean from those of its consecutive parts, unless it still has a trend."""
    size = len(means) // _BLOCKS
    if not size:
        return None
    course = means[-size * _BLOCKS :].reshape(_BLOCKS, size).mean(axis=1)
    (real, _, real_trends), (imag, _, imag_trends) = _mean_of(course.real), _mean_of(course.imag)
    return None if real_trends or imag_trends else complex(real, imag)


def _mean_of(course: Floats) -> tuple[float, float, bool]:
    """The mean, its standard error, and whether the signal still has a trend."""
    if len(course) < 4 * _SLOW_LINES:
        return float(course.mean()), 1.0, True
    window = np.hanning(len(course) + 2)[1:-1]
    window /= window.sum()
    mean = float(window @ course)
    lines = np.abs(np.fft.rfft(window * (course - mean))[1:]) ** 2
    error = float(np.sqrt(lines[:_SLOW_LINES].mean())) + 1e-9
    return mean, error, bool(lines[:2].mean() > _TREND * lines[2:6].mean() + 1e-10)


@compiled()
def _add(
    real: Floats, imag: Floats, sure: Bools, to_periods: Floats, seen: int, kept: int, size: int,
    places: Array, sums: Floats,
) -> None:  # fmt: skip
    """Sample by sample, so that the sums do not depend on how the stream was cut."""
    cycle = places.shape[2]
    for axis in range(len(sums)):
        along, across = to_periods[axis, 0], to_periods[axis, 1]
        for first in range(min(cycle, len(real))):
            place = (seen + first) % cycle
            total, squares, least, most = places[:, axis, place]
            for n in range(np.uintp(first), np.uintp(len(real)), np.uintp(cycle)):
                turns = along * real[n] + across * imag[n]
                total, squares = total + turns, squares + turns * turns
                if sure[n]:
                    least, most = min(least, turns), max(most, turns)
            for row, figure in enumerate((total, squares, least, most)):
                places[row, axis, place] = figure
        start = 0
        while start < len(real):
            block = (kept + start) // size
            stop, total = min((block + 1) * size - kept, len(real)), sums[axis, block]
            for n in range(np.uintp(start), np.uintp(stop)):
                total += along * real[n] + across * imag[n]
            sums[axis, block], start = total, stop
