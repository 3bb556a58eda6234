"""Shifting an unfolded stream to its level, stretch by stretch.

A stretch ends where the level may have slipped. That is where the tracker's chances of a slip add
up, or where the running mean has moved by half a period, as after samples were lost unmarked.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from core.arrays import WINDOW, Array, Complexes, Floats, Singles
from core.compiling import compiled
from core.tracking.board import Record
from core.tracking.candidates import Stretch, part, squared
from core.tracking.level import Level
from core.tracking.unfolding import UNFOLLOWED

_BREAK = 2e-3  # the summed chance of a slip that ends a long stretch; well below suspect_above
_ROUGH_BREAK = 0.1  # a short one has not shown its mean yet, and ends only if that may be spoilt
_AFTERMATH = (
    2 * WINDOW
)  # samples after a disturbance, whose smaller slips get a stretch of their own
_SHORTEST = 32  # samples between two such breaks, which have doubts of their own
_FIRST_REVIEW = 256  # samples after which a level is decided again; later, a quarter more each time
_MOST_SLIPPED = 0.45  # a level that follows on stays the likeliest, however many doubts add up
_NEGLIGIBLE = 1e-6
_AVERAGED = 16  # windows in the running mean
_MEMORY = 1024  # windows over which its usual value and its scatter are averaged
_DRIFT = 0.1  # periods; a smaller departure is always learned
_DEPARTED = 4.0  # times that scatter
_STEADY = 3.0  # times the variance; no larger departure is learned, or a slip would hide itself

_WATCH = np.dtype(
    [
        ("slip", "f8"),  # the summed chance, since the last break
        ("count", "i8"),  # the samples since then
        ("was_rough", "?"),  # whether a disturbance caused it
        ("total", "c16"),  # of the present window, volts
        ("means", "c16", _AVERAGED),  # of the latest windows, in periods along and across
        ("usual", "c16"),  # the mean of the running mean
        ("variance", "f8"),  # about that
    ],
    align=True,
)


@part
def _has_departed(watch: Record, windows: int, mean: complex) -> bool:
    """Add the `mean` of a stretch's window, in periods. Say whether the running mean has left."""
    watch.means[windows % _AVERAGED] = mean
    known = windows + 1 - _AVERAGED
    if known < 0:
        return False
    running, scatter = 0j, 0.0
    for each in watch.means:
        running += each / _AVERAGED
    for each in watch.means:
        scatter += squared(each - running) / _AVERAGED
    away = running - watch.usual
    size = max(abs(away.real), abs(away.imag))
    # Until the running mean has shown its own variance, that of the windows stands in for it.
    variance = watch.variance + scatter * _AVERAGED / max(known, 1) ** 2
    is_usual = known < _AVERAGED or size**2 < _DEPARTED**2 * variance
    # A slip moves the running mean gradually, and must not be learned as usual on its way.
    if is_usual or size < _DRIFT:
        share = 1 / min(known + 1, _MEMORY)
        learned = size**2 if known < _AVERAGED else min(size**2, max(_STEADY * variance, _DRIFT**2))
        watch.usual += share * away
        watch.variance += share * (learned * (known > 0) - watch.variance)
    return bool(size > 0.5 and not is_usual)


@compiled(_nrt=False)  # with no reordering of sums, which would depend on the blocks
def _mark_breaks(
    watch: Record, to_periods: Floats, values: Complexes, slip: Singles, doubt: Singles, start: int,
    reach: int,
) -> None:  # fmt: skip
    """From `start` on, leave in `slip` only the breaks, and fill in `doubt`.

    Its first row is the chance of a slip since the last break. Its second is for the `reach`
    samples before the running mean has departed.
    """
    summed, count, total = watch.slip, watch.count, watch.total
    for n in range(np.uintp(start), np.uintp(len(values))):
        summed += slip[n]
        is_calm = count >= _AVERAGED * WINDOW or (count == _AFTERMATH and watch.was_rough)
        if slip[n] >= 1 or (summed > (_BREAK if is_calm else _ROUGH_BREAK) and count >= _SHORTEST):
            watch.was_rough, slip[n] = slip[n] >= 1 or not is_calm, max(slip[n], min(summed, 0.9))
            summed, count, total = 0.0, 0, 0j
        else:
            slip[n] = 0.0
        doubt[0, n], place = min(summed, 1.0), count & (WINDOW - 1)
        if np.isnan(values[n].real):
            total += total * (1 / max(place, 1))
        else:
            total += values[n]
        count += 1
        if place == WINDOW - 1:
            x, y, total = total.real / WINDOW, total.imag / WINDOW, 0j
            along, across = to_periods[0], to_periods[1]
            mean = complex(along[0] * x + along[1] * y, across[0] * x + across[1] * y)
            if _has_departed(watch, count // WINDOW - 1, mean):
                doubt[1, max(np.intp(n) + 1 - reach, 0) : np.intp(n) + 1] = 0.5
                slip[n], count = _MOST_SLIPPED, 0
    watch.slip, watch.count, watch.total = summed, count, total


def compile_kernel() -> None:
    """Run it on no samples."""
    doubt = np.zeros((2, 0), np.float32)
    _mark_breaks(np.zeros(1, _WATCH)[0], np.eye(2), np.zeros(0, complex), doubt[0], doubt, 0, 0)


@dataclass(slots=True)
class LevellingState:
    """All that a `Leveller` needs to go on.

    Attributes:
        held, doubt: The samples that wait, and their (2, n) doubts from `_mark_breaks`.
        counted: How many of them have been added to the `level`.
        wanders: As in `Level`. It outlasts a run.
        unfollowed: The length of the present run of samples that were not followed.
    """

    held: Stretch | None = None
    doubt: Singles = field(default_factory=lambda: np.empty((2, 0), np.float32))
    watch: Array = field(default_factory=lambda: np.zeros(1, _WATCH))
    level: Level | None = None
    counted: int = 0
    wanders: bool = False
    unfollowed: int = 0


@dataclass(slots=True)
class LevelReport:
    """What has happened since the last report.

    Attributes:
        has_moved: Whether a level was corrected within a stretch.
        is_too_large: Whether the signal has swung far beyond the bound on the input.
        doubt: The highest of a level.
        unfollowed: The longest run of samples that were not followed.
    """

    has_moved: bool = False
    is_too_large: bool = False
    doubt: float = 0.0
    unfollowed: int = 0


class Leveller:
    """`feed` it what an `UnfoldingTracker` gives, and get it back at its level, `window` later.

    Args:
        window: The samples from which a level is first decided.
        mean: Volts: the signal's mean lies within half a period of this.
    """

    def __init__(self, board: Record, window: int, mean: complex, state: LevellingState) -> None:
        self._window, self.state, axes = window, state, int(board["axes"])
        self._to_periods: Floats = board["to_periods"].copy()
        self._periods = np.array([board["period"], board["period_across"]])[:axes]
        turn = self._to_periods[:axes]
        self._mean, middle = (turn @ [z.real, z.imag] for z in (mean, board["middle"]))
        half = board["half"] * np.abs(turn).sum(axis=1)
        self._bounds = np.array([middle - half, middle + half])
        self._report = LevelReport()

    def take_report(self) -> LevelReport:
        """Return it, and begin the next."""
        report, self._report = self._report, LevelReport()
        return report

    def feed(self, parts: list[Stretch], *, is_end: bool = False) -> list[Stretch]:
        """Take the next samples, and return those that are ready: at the end of a run, all."""
        state, old = self.state, self.state.doubt.shape[1]
        if not (parts := [state.held, *parts] if state.held else parts):
            return []
        held = Stretch.join(parts)
        count = len(held.values)
        doubt = np.hstack([state.doubt, np.zeros((2, count - old), np.float32)])
        reach = min(_AVERAGED * WINDOW, self._window + 1)
        _mark_breaks(
            state.watch.view(_WATCH)[0], self._to_periods, held.values, held.slip, doubt, old, reach
        )
        ready = count if is_end else max(count - self._window, 0)
        is_lost = held.slip == UNFOLLOWED
        starts = np.flatnonzero((held.slip > 0) & ~(is_lost & np.roll(is_lost, 1)))
        starts = np.union1d(starts, np.flatnonzero(np.diff(is_lost)) + 1)
        for start, stop in pairwise(np.union1d(starts, [0, count]).tolist()):
            if start >= ready:
                break
            state.unfollowed = state.unfollowed + min(stop, ready) - start if is_lost[start] else 0
            self._report.unfollowed = max(self._report.unfollowed, state.unfollowed)
            if is_lost[start]:
                state.level = None
                continue
            if held.slip[start] or not state.level:
                state.level, state.counted = self._new_level(float(held.slip[start])), start
            self._shift(held, doubt, start, stop, min(stop, ready))
        state.held = held.cut(slice(ready, None)).detached() if ready < count else None
        state.doubt, state.counted = doubt[:, ready:].copy(), state.counted - ready
        if is_end:
            state.level = None
        return [held.cut(slice(ready))] if ready else []

    def _new_level(self, slipped: float) -> Level:
        before = self.state.level
        if before is None or slipped >= 1:
            return Level.starting(np.zeros(len(self._periods)), 1.0)
        return Level.starting(before.shift, min(_MOST_SLIPPED, slipped + before.doubt))

    def _shift(self, held: Stretch, doubt: Singles, start: int, stop: int, ready: int) -> None:
        """Shift the samples from `start` to `ready`, of a stretch that is known up to `stop`."""
        state, level = self.state, self.state.level
        assert level
        while start < ready:
            if level.due <= 0:
                if level.too_large:  # garbage may have caused that, and must not count for ever
                    level, state.counted = self._new_level(1.0), start
                    state.level = level
                horizon = min(start + self._window + 1, stop)
                self._count(held, level, horizon)
                self._decide(level)
                self._look_past_breaks(held, level, start, stop)
                # A slip further on would have spoilt the mean.
                level.spoilt = float(doubt[0, start:horizon].mean())
            span = slice(start, min(start + level.due, ready))
            self._count(held, level, span.stop)
            held.values[span] += self._periods @ level.shift
            added = np.maximum(doubt[0, span], level.spoilt) + doubt[1, span]
            added += level.doubt if level.doubt > _NEGLIGIBLE else 0.0
            held.p_wrong[span] += (1 - held.p_wrong[span]) * np.minimum(added, 1)
            self._report.doubt = max(self._report.doubt, level.doubt)
            self._report.is_too_large |= level.too_large
            level.given, level.due = (
                level.given + span.stop - start,
                level.due - (span.stop - start),
            )
            start = span.stop

    def _look_past_breaks(self, held: Stretch, level: Level, start: int, stop: int) -> None:
        """Let the next stretches speak for one that ends at `stop`, if that leaves less doubt."""
        slips = np.cumsum(held.slip[stop : start + self._window + 1])
        further = int(np.searchsorted(slips, min(level.doubt, _MOST_SLIPPED)))
        if level.doubt > _BREAK and further:
            pooled, span = Level.starting(level.before, level.slipped), slice(start, stop + further)
            pooled.wanders = level.wanders
            pooled.add(held.values[span], held.p_wrong[span], self._to_periods)
            pooled.decide(self._mean, self._bounds)
            if (doubt := pooled.doubt + float(slips[further - 1])) < level.doubt:
                level.shift, level.doubt = pooled.shift, doubt

    def _count(self, held: Stretch, level: Level, stop: int) -> None:
        state = self.state
        if stop > state.counted:
            span = slice(state.counted, stop)
            level.add(held.values[span], held.p_wrong[span], self._to_periods)
            state.counted = stop

    def _decide(self, level: Level) -> None:
        before = level.shift
        level.wanders |= self.state.wanders
        if level.seen > level.decided:
            level.decide(self._mean, self._bounds)
        self.state.wanders = level.wanders
        self._report.has_moved |= level.given > 0 and not np.array_equal(before, level.shift)
        level.due = max(_FIRST_REVIEW, level.given // 4)
