"""The interval and the jumps in a column of times that are rounded, repeated or jittery."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats

_MAX_DIGITS = 14
_FEW = 3
"""So many odd steps are a habit of the clock, and fewer are accidents."""


class Clock:
    """Follows a time column chunk by chunk, and finds its jumps.

    A step is a jump when it is further from the interval than rounding and jitter explain.
    """

    def __init__(self, interval: float, jitter: float = 0.0) -> None:
        self._interval, self._jitter = interval, jitter
        self._last = np.nan
        self._digits = 1
        self._is_coarse = False

    def jumps(self, times: Floats) -> list[tuple[int, int | None]]:
        """Return each row that follows a jump, and the samples missing there if that is known."""
        times = self._bridged(np.concatenate(([self._last], times)))
        self._last = times[-1]
        interval = self._interval
        excess = np.diff(times) - interval
        allowed = max(interval / 4, min(3 * self._jitter, interval / 2), 1.5 * self._jitter)
        rows = np.flatnonzero(np.abs(excess) > allowed)
        if not rows.size:
            return []
        excess = excess[rows]
        known = times[np.isfinite(times)]
        self._digits = _significant_digits(known, self._digits)
        size = np.maximum(np.abs(times[rows]), np.abs(times[rows + 1]))
        place = _last_place(known, size, self._digits)
        short = np.count_nonzero((excess < 0) & (excess >= -interval * 1.001))
        self._is_coarse |= bool(short >= max(_FEW, len(times) / 1000))
        noise = place * 1.001 + 4 * np.spacing(size)
        if self._is_coarse:
            noise += _single_precision_error(known, size, self._digits)
        else:
            # Times that count in their last digit are exact, so one missing sample shows.
            noise[np.abs(place - interval) <= 1e-6 * interval] = 0
        is_jump = np.abs(excess) > noise
        rows, excess, noise = rows[is_jump], excess[is_jump], noise[is_jump]
        counts = np.rint(excess / interval) if interval else np.zeros_like(excess)
        slack = np.maximum(noise + 1.5 * self._jitter, interval / 10)
        is_whole = (counts > 0) & (np.abs(excess - counts * interval) <= slack) & (noise < interval)
        return [
            (int(row), int(count) if whole else None)
            for row, count, whole in zip(rows, counts, is_whole, strict=True)
        ]

    def _bridged(self, times: Floats) -> Floats:
        """Take a row with no time to follow on from the one before."""
        known = np.isfinite(times)
        if known.all():
            return times
        rows = np.arange(len(times))
        latest = np.maximum.accumulate(np.where(known, rows, 0))
        bridged: Floats = np.where(known, times, np.nan)[latest] + (rows - latest) * self._interval
        return bridged


class Slope:
    """The least-squares interval of times, with an offset of its own for each unbroken run."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._origin = self._count = self._mean = self._moment = 0.0
        self._closed_moment = self._closed_spread = 0.0
        self.jumps = 0
        self.longest = 0.0

    def add(self, times: Floats) -> None:
        """Take in the next rows."""
        jumps = [row for row, _ in self._clock.jumps(times)]
        self.jumps += len(jumps)
        for number, run in enumerate(np.split(times, jumps)):
            if number:
                self._close()
            for part, is_known in _stretches(run):
                if is_known:
                    self._extend(part)
                else:
                    self._close()

    @property
    def interval(self) -> float:
        """The estimate so far, or zero."""
        spread = self._closed_spread + self._spread
        return (self._closed_moment + self._moment) / spread if spread else 0.0

    @property
    def _spread(self) -> float:
        return (self._count**3 - self._count) / 12

    def _extend(self, times: Floats) -> None:
        if not self._count:
            self._origin = float(times[0])
        times, count = times - self._origin, len(times)
        shift = float(times.mean()) - self._mean
        self._moment += float(((np.arange(count) - (count - 1) / 2) * times).sum())
        self._moment += shift * self._count * count / 2
        self._count += count
        self._mean += shift * count / self._count
        self.longest = max(self.longest, self._count)

    def _close(self) -> None:
        self._closed_moment += self._moment
        self._closed_spread += self._spread
        self._count = self._mean = self._moment = 0.0


@dataclass(frozen=True, slots=True)
class Steps:
    """What the first rows of a column show, in the column's unit.

    Attributes:
        interval: The step, or zero if the times do not advance.
        jitter: How far steps stray, where rounding does not explain it.
        rounding: The last place of the times.
        is_exact: Whether the steps between jumps are all alike.
        is_even: Whether jumps are the exception.
        run: The rows in the longest stretch with no jump.
    """

    interval: float = 0.0
    jitter: float = 0.0
    rounding: float = 0.0
    is_exact: bool = False
    is_even: bool = True
    run: float = 1.0


def measure_steps(times: Floats) -> Steps:
    """Measure a column from its first rows."""
    known = times[np.isfinite(times)]
    steps = np.diff(np.where(np.isfinite(times), times, np.nan))
    steps = steps[np.isfinite(steps)]
    if not (steps > 0).any():
        return Steps(is_even=not (steps < 0).any())
    size = np.abs(known).max(keepdims=True)
    rounding = float(_last_place(known, size, _significant_digits(known, 1))[0])
    guess = _rough_interval(steps, rounding)
    shortfalls = np.sort(guess - steps[(steps > 0) & (guess - steps > 1.001 * rounding)])
    jitter = min(float(shortfalls[-_FEW]), guess / 2) if len(shortfalls) >= _FEW else 0.0
    for _ in range(2):
        slope = Slope(Clock(guess, jitter))
        slope.add(times)
        guess = slope.interval if slope.interval > 0 else guess
    odd = np.count_nonzero(np.abs(steps - guess) > 1e-3 * guess)
    # A logger may start its times again with each buffer, however short that is.
    restarts = np.count_nonzero((np.diff(known) < 0) & (known[1:] == known[0]))
    is_even = slope.jumps - restarts <= max(len(steps) / 5, min(_FEW, len(steps) // 2))
    return Steps(guess, jitter, rounding, bool(odd <= slope.jumps), bool(is_even), slope.longest)


def _rough_interval(steps: Floats, rounding: float) -> float:
    typical = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    is_usual = (steps >= 0) & (steps <= 2.5 * typical)
    if np.count_nonzero(steps == 0) >= max(_FEW, len(steps) / 1000):
        return float(steps[(steps >= 0) & (steps <= 11 * typical)].mean())
    if typical < 1.5 * rounding:
        # Double steps that come at a steady beat are rounding, not missing samples.
        beats = np.diff(np.flatnonzero(is_usual & (steps > 1.5 * typical)))
        if len(beats) >= _FEW:
            steady = beats[np.abs(beats - np.median(beats)) <= 1]
            if steady.sum() > 0.6 * len(steps):
                return float(steps[is_usual].mean())
    return typical


def _stretches(times: Floats) -> list[tuple[Floats, bool]]:
    known = np.isfinite(times)
    parts = np.split(times, np.flatnonzero(known[1:] != known[:-1]) + 1)
    return [(part, bool(np.isfinite(part[0]))) for part in parts if part.size]


def _decade(values: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)) + 1e-14)


def _is_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 4e-15 * np.abs(values)).all())


def _significant_digits(times: Floats, at_least: int) -> int:
    mantissas = times / _decade(times)
    fitting = (d for d in range(at_least, _MAX_DIGITS) if _is_whole(mantissas * 10.0 ** (d - 1)))
    return next(fitting, 17)


def _last_place(times: Floats, size: Floats, digits: int) -> Floats:
    """The rounding step at each size, for a fixed number of either digits or decimals."""
    largest = float(_decade(np.abs(times).max(keepdims=True))[0]) * 10.0 ** (1 - digits)
    if digits < _MAX_DIGITS and _is_whole(times / largest):
        return np.full_like(size, largest)
    return _decade(size) * 10.0 ** (1 - digits)


def _single_precision_error(times: Floats, size: Floats, digits: int) -> Floats:
    """The error of times that were held in single precision, or zero if these were not."""
    times = np.clip(times, -1e38, 1e38)
    printing = np.maximum(_last_place(times, np.abs(times), digits), 1e-15 * np.abs(times))
    was_single = (np.abs(times - times.astype(np.float32)) <= printing).all()
    return size * (2.0**-22 if was_single else 0.0)
