"""The rule of the mean: of several inputs that read alike, take the one with the expected mean."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtr

from core.arrays import Array, Floats
from core.tracking.level import mean_of

_BLOCKS = 64
_MARKS = 256  # that are added at a time, and half of those that are kept
_CYCLES = np.geomspace(1, 6, 400)  # with more, a window finds the mean as well
_PERIODIC = 2e-3  # of the variance; a triangle leaves 7e-4 beyond its fifth harmonic
_FREEDOM = 4
_FLAT_LINES = 12
_STILL = 0.004  # of the swing, from one block to the next; a slow sine's peak moves more
_LEAST_PAUSES = 4  # blocks
_STATED_ERROR = 0.05  # periods
_AGAINST_THE_RULE = 1e-7  # the odds that the mean is not where it is expected


@dataclass(slots=True)
class Course:
    """The running sum of a signal at some of its samples, from which its mean is estimated."""

    times: Array = field(default_factory=lambda: np.zeros(1, int))
    sums: Array = field(default_factory=lambda: np.zeros(1, complex))

    @property
    def length(self) -> int:
        """The samples that it has taken."""
        return int(self.times[-1])

    def add(self, values: Array) -> None:
        """Take the next samples, volts."""
        if not len(values):
            return
        starts = np.arange(0, len(values), -(-len(values) // _MARKS))
        sums = self.sums[-1] + np.cumsum(np.add.reduceat(values, starts))
        self.times = np.concatenate([self.times, self.length + np.append(starts[1:], len(values))])
        self.sums = np.concatenate([self.sums, sums])
        if len(self.times) > 4 * _MARKS:
            kept = np.unique(np.searchsorted(self.times, np.linspace(0, self.length, 2 * _MARKS)))
            self.times, self.sums = self.times[kept], self.sums[kept]

    def move(self, volts: complex) -> None:
        """Add that to every sample so far."""
        self.sums = self.sums + volts * self.times

    def blocks(self) -> Array:
        """The means of 64 equal stretches, volts."""
        marks = np.linspace(0, self.length, _BLOCKS + 1)
        means: Array = np.diff(np.interp(marks, self.times, self.sums)) / max(marks[1], 1e-300)
        return means


def mean_costs(
    blocks: Array, shifts: Array, expected: complex, period: float, *, is_exact: bool
) -> Floats:
    """−2·ln of the chance that the signal's mean, plus each shift, is within half a period of that.

    `blocks` are those of a `Course`. All are volts. If it `is_exact`, the expected mean is that of
    these very samples, and not that of the signal in the long run.
    """
    chance = np.ones(len(shifts))
    for part in (np.real, np.imag):
        mean, error, freedom = _mean(part(blocks))
        if is_exact:
            mean, error, freedom = float(part(blocks).mean()), _STATED_ERROR * period, _BLOCKS
        away = np.abs(mean + part(shifts) - part(expected))
        if np.isfinite(error):
            limits = (np.array([[period], [-period]]) / 2 - away) / error
            chance *= np.subtract(*stdtr(freedom, limits))
        else:
            chance *= (1 + (away / period) ** 2) ** -0.2  # any, with the nearest by a little
    return -2 * np.log(chance + _AGAINST_THE_RULE)


def _mean(blocks: Floats) -> tuple[float, float, int]:
    """The mean, its standard error and that error's degrees of freedom.

    The error is infinite while the signal has a trend.
    """
    mean, error, trends = mean_of(blocks)
    if error > 0.01 * np.ptp(blocks) > 0:
        for rule in (_mean_of_cycles, _level_of_pauses):
            if (found := rule(blocks)) and abs(found[0] - mean) < 3 * error:
                return *found, _FREEDOM
    # Where the spectrum is flat over many lines, the plain mean is better, and so is its error.
    lines = np.abs(np.fft.rfft(blocks)[1 : _FLAT_LINES + 1] / _BLOCKS) ** 2
    low, high = lines[: _FLAT_LINES // 2].mean(), lines[_FLAT_LINES // 2 :].mean()
    if not trends and low < 2 * high and (plain := float(np.sqrt(lines.mean()))) < 1.3 * error:
        return float(blocks.mean()), plain + 1e-9, 2 * _FLAT_LINES
    return mean, np.inf if trends else error, _FREEDOM


def _level_of_pauses(blocks: Floats) -> tuple[float, float] | None:
    """The level at which a signal such as speech rests, again and again, and swings about."""
    swing = np.ptp(blocks)
    is_still = np.abs(np.diff(blocks)) < _STILL * swing
    levels = blocks[1:-1][is_still[1:] & is_still[:-1]]
    if len(levels) < _LEAST_PAUSES or np.ptp(levels) > 4 * _STILL * swing:
        return None
    level = float(np.median(levels))
    is_between = min(blocks.max() - level, level - blocks.min()) > swing / 5
    return (level, float(np.ptp(levels)) + 1e-9) if is_between else None


def _mean_of_cycles(blocks: Floats) -> tuple[float, float] | None:
    """The mean and its error for a few cycles of a tone with odd harmonics; or else None."""
    turns = np.multiply.outer(_CYCLES, np.outer(np.arange(_BLOCKS) / _BLOCKS, [1, 3, 5]))
    waves = np.exp(2j * np.pi * turns)
    bases = np.concatenate([np.ones((*turns.shape[:2], 1)), waves.real, waves.imag], axis=2)
    across = bases.transpose(0, 2, 1)
    fits = np.linalg.solve(across @ bases, across @ blocks[:, None])
    left = np.mean(((bases @ fits)[..., 0] - blocks) ** 2, axis=1)
    best = int(left.argmin())
    fundamental = np.sum(fits[best, [1, 4]] ** 2) / 2
    if best == 0 or left[best] > _PERIODIC * blocks.var() or fundamental < 0.8 * blocks.var():
        return None
    return float(fits[best, 0, 0]), float(np.sqrt(left[best])) + 1e-9
