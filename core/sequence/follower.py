"""Following a band-limited signal in time, to choose the folds that single samples leave open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np

from core.arrays import Array, Bools, Bytes, Complexes, Floats, Singles
from core.sequence import follow_kernel as kernel
from core.sequence.band import ORDER
from core.sequence.beam_kernel import FOLLOWED, RESTING, SOFT_BREAK, UNKNOWN, Samples, new_room
from core.sequence.level import Level, add_cycle
from core.sequence.limits import value_noise
from core.sequence.model import MAX_ALIASES, MAX_BEAM, Model
from core.sequence.patterns import patterns_within

_REVISED = kernel.BEHIND + 64  # a search may begin a little before the kernel's position
_FIRST_REVIEW = 256  # samples after which a level is decided again; later, a quarter more each time
_UNBOUNDED = 20  # times the bound on the input
_MOST_SLIPPED = 0.45  # a level that follows on stays the likeliest, however many doubts add up


def delay_for(window: int) -> int:
    """The samples that must follow one before a `Follower` with that `window` gives it out."""
    return kernel.AHEAD + _REVISED + window


@dataclass(frozen=True, slots=True)
class Given:
    """Consecutive samples, each decoded from its own readings alone.

    Attributes:
        volts: (ADCs, n), of the model's ADCs.
        hints: The values, volts, which may be whole periods off, or wrong.
        doubt: Their `p_wrong`.
        fit: Whether the readings fit them.
        troubled: Where a follower that rests must wake.
    """

    volts: Floats
    hints: Complexes
    doubt: Singles
    fit: Bools
    troubled: Bools

    def __getitem__(self, span: slice) -> Given:
        return Given(*(getattr(self, each.name)[..., span] for each in fields(self)))


@dataclass(slots=True)
class Followed:
    """Consecutive samples, as found by following the signal in time.

    Attributes:
        values: Volts. Each is what the ADCs read; the hint or NaN, where it was not followed.
        status: As in `core.sequence.beam_kernel`.
        doubt: The probability that a value is wrong, apart from its level.
        level_doubt: The probability that it is off by whole periods, as its neighbours are.
        outside: For a follower that rests, whether it lies beyond the range.
        moved: Whether a level was corrected, with no break before it.
        too_large: Whether the signal has swung far beyond the bound on the input.
    """

    values: Complexes
    status: Bytes
    doubt: Singles
    level_doubt: Singles
    outside: Bools
    moved: bool = False
    too_large: bool = False

    @property
    def p_wrong(self) -> Singles:
        """Both doubts together."""
        return self.doubt + (1 - self.doubt) * self.level_doubt

    @property
    def is_news(self) -> bool:
        """Whether the follower was awake for any of them."""
        return bool((self.status != RESTING).any())

    def __getitem__(self, span: slice) -> Followed:
        arrays = {name: getattr(self, name)[span] for name in _ARRAYS}
        return replace(self, moved=self.moved and not span.start, **arrays)

    @classmethod
    def resting(cls, count: int) -> Followed:
        """The result for samples through which the follower rested."""
        same = (complex(np.nan), np.uint8(RESTING), np.float32(1), np.float32(0), False)
        values, status, doubt, level_doubt, outside = (np.broadcast_to(x, count) for x in same)
        return cls(values, status.copy(), doubt, level_doubt, outside)

    @staticmethod
    def first_of(parts: Sequence[Followed], count: int) -> tuple[Followed, list[Followed]]:
        """Join consecutive parts, and return their first `count` samples and the rest."""
        whole = parts[0]
        if len(parts) > 1:
            arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
            moved, too_large = any(p.moved for p in parts), any(p.too_large for p in parts)
            whole = replace(whole, moved=moved, too_large=too_large, **arrays)
        return whole[:count], [whole[count:]] if count < len(whole.values) else []


_ARRAYS = ("values", "status", "doubt", "level_doubt", "outside")


@dataclass(slots=True)
class Progress:
    """A follower's complete state. Another follower can resume from it, with the same results.

    Attributes:
        held: The arrays of `Given` and then those that the kernel fills, for the samples in work.
        state: The kernel's.
        taken: How many of the samples held have been given out.
        counted: How many have been added to the `level`, or to one before it.
        noise: Volts: that of the last rung of the ladder that was used.
        wanders: As in `Level`. It and `noise` outlast a run.
        anchored: Whether a sample has been read from all ADCs since the last break.
    """

    held: list[Array] = field(default_factory=list)
    state: Floats = field(default_factory=lambda: np.zeros(kernel.STATE_SIZE))
    taken: int = 0
    counted: int = 0
    level: Level | None = None
    noise: float = 0.0
    wanders: bool = False
    anchored: bool = False


class Follower:
    """`feed` it an unbroken run of samples, get them back some time later, and `finish` the run.

    Args:
        window: The samples from which a level is first decided.
        mean: Volts: the signal's mean lies within half a period of this.
        progress: The state to resume from. It is updated in place.
        rests: Whether the input lies within the range, so that only troubled samples need it.
    """

    def __init__(
        self, model: Model, window: int, mean: complex, progress: Progress, *, rests: bool = False
    ) -> None:
        self._model, self._window, self._mean, self._progress = model, window, mean, progress
        self.rests = rests
        self._patterns = patterns_within(0.0 if rests else model.bandwidth)
        self._room = new_room(MAX_BEAM, MAX_ALIASES, len(model.adcs.gain))

    def compile(self) -> None:
        """Compile the kernels now, and not at the first sample that needs them."""
        trial = Follower(self._model, self._window, self._mean, Progress())
        count, true = 2 * kernel.AHEAD, np.ones(2 * kernel.AHEAD, bool)
        volts = np.repeat(self._model.adcs.offset[:, None], count, axis=1)
        trial.feed(Given(volts, np.zeros(count, complex), np.zeros(count, np.float32), true, true))
        trial.finish()

    def change(self, model: Model) -> None:
        """Go on with another model of the same ADCs."""
        self._model = model

    def feed(self, given: Given) -> list[Followed]:
        """Follow the next samples, and return the earlier ones whose results are now final."""
        progress, delay, passed = self._progress, delay_for(self._window), []
        if len(given.hints) > delay and self._sleeps_through(given):
            passed, given = [self._pass_over(len(given.hints) - delay)], given[-delay:]
        count = len(given.hints)
        new = [getattr(given, each.name) for each in fields(given)]
        new += [np.zeros((2, count)), given.hints, np.ones(count, np.float32)]
        new += [np.full(count, UNKNOWN, np.uint8), np.zeros(count, np.float32)]
        needed = int(progress.state[kernel.POSITION]) - _REVISED - ORDER
        first = max(0, min(progress.taken, needed))
        old = [each[..., first:] for each in progress.held] or [each[..., :0] for each in new]
        progress.held = [np.concatenate(two, axis=-1) for two in zip(old, new, strict=True)]
        progress.state[: kernel.PLACES] -= first
        progress.taken, progress.counted = progress.taken - first, progress.counted - first
        self._advance(is_end=False)
        return passed + self._take(len(progress.held[1]) - delay)

    def finish(self) -> list[Followed]:
        """End the run, and return the rest of it. The next samples do not follow on."""
        progress = self._progress
        if not progress.held:
            return []
        self._advance(is_end=True)
        rest = self._take(len(progress.held[1]))
        progress.held, progress.level, progress.taken, progress.counted = [], None, 0, 0
        progress.state, progress.anchored = np.zeros(kernel.STATE_SIZE), False
        return rest

    def _is_asleep(self) -> bool:
        state = self._progress.state
        is_due = state[kernel.POSITION] >= state[kernel.AWAKE]
        return bool(self.rests and is_due and not state[kernel.FOLLOWED_RUN])

    def _sleeps_through(self, given: Given) -> bool:
        """Whether the follower can rest through the samples held and those `given`."""
        progress = self._progress
        if not (progress.held and self._is_asleep()) or given.troubled.any():
            return False
        troubled, status = progress.held[4], progress.held[8]
        position = int(progress.state[kernel.POSITION])
        rested = (status[progress.taken : position] == RESTING).all()
        return bool(rested and not troubled[position:].any())

    def _pass_over(self, count: int) -> Followed:
        """Rest through the samples held and `count` more, without copying them."""
        progress, state = self._progress, self._progress.state
        end = len(progress.held[1]) + count
        state[kernel.QUIET] += end - state[kernel.POSITION]
        state[kernel.POSITION] = end
        state[: kernel.PLACES] -= end
        passed = Followed.resting(end - progress.taken)
        progress.held, progress.taken, progress.counted = [], 0, progress.counted - end
        progress.level, progress.anchored = None, False
        return passed

    def _advance(self, *, is_end: bool) -> None:
        progress, model, state = self._progress, self._model, self._progress.state
        volts, hints, doubt, fit, troubled, *filled = progress.held
        samples, start = Samples(volts, hints, *filled), int(state[kernel.POSITION])
        stop = len(hints) - (0 if is_end else kernel.AHEAD)
        if start >= stop:
            return
        if self._is_asleep() and not troubled[start:stop].any():
            # As the kernel would, with no need to compile it.
            samples.status[start:stop] = RESTING
            state[kernel.POSITION], state[kernel.QUIET] = stop, state[kernel.QUIET] + stop - start
            return
        noise = progress.noise or value_noise(model.adcs)
        state[kernel.RUNG] = np.abs(np.log(model.noises / noise)).argmin()
        given = kernel.Hints(doubt, fit, troubled, self.rests)
        kernel.advance(samples, given, state, is_end, model.board, model.ladder, self._room)
        if (rung := int(state[kernel.RUNG])) != np.abs(np.log(model.noises / noise)).argmin():
            progress.noise = float(model.noises[rung])

    def _take(self, stop: int) -> list[Followed]:
        progress = self._progress
        if stop <= progress.taken:
            return []
        _, hints, _, _, _, _, values, doubt, status, breaks = progress.held
        span, count = slice(progress.taken, stop), stop - progress.taken
        followed = status[span] >= FOLLOWED
        result = Followed(
            values[span],
            status[span],
            doubt[span],
            np.zeros(count, np.float32),
            np.zeros(count, bool),
        )
        if followed.any():
            if not followed.all():
                result.values = np.where(followed, values[span], hints[span])
                result.doubt = np.where(followed, doubt[span], np.float32(1))
            self._doubt_unanchored(result, ~followed | (breaks[span] > 0))
            self._settle_levels(result, span)
            for twin in self._model.twins:
                result.level_doubt[followed & self._model.box.holds(result.values + twin)] = 0.5
        else:
            result.values, result.doubt = hints[span], np.ones(count, np.float32)
            progress.level, progress.anchored = None, False
        progress.taken = stop
        return [result]

    def _doubt_unanchored(self, result: Followed, broken: Bools) -> None:
        """Doubt what follows a break, until a sample is read from all ADCs.

        Some of the ADCs alone can follow a signal at a level that is wrong by their fold steps.
        """
        progress, whole = self._progress, result.status == FOLLOWED
        if progress.anchored and not broken.any():
            return
        telling = np.maximum.accumulate(np.where(whole | broken, np.arange(len(whole)), -1))
        anchored = np.where(telling < 0, progress.anchored, whole[telling])
        result.doubt = np.where(anchored, result.doubt, np.maximum(result.doubt, np.float32(0.5)))
        progress.anchored = bool(anchored[-1])

    def _settle_levels(self, result: Followed, span: slice) -> None:
        """Shift each stretch of the `result` to its level."""
        progress = self._progress
        status, breaks = progress.held[-2:]
        horizon = slice(span.start, min(span.stop + self._window, len(status)))
        followed = status[horizon] >= FOLLOWED
        if self.rests:
            result.outside = followed[: len(result.values)] & self._is_outside(result.values)
        if not self._model.board.period or not (
            progress.level or result.outside.any() or not self.rests
        ):
            return
        result.values = result.values.copy()
        starts = np.diff(followed, prepend=followed[0]) | (followed & (breaks[horizon] > 0))
        edges = np.unique([span.start, *(span.start + np.flatnonzero(starts)), horizon.stop])
        for start, stop in pairwise(edges.tolist()):
            if start >= span.stop:
                break
            if status[start] < FOLLOWED or (self.rests and breaks[start] == 1):
                progress.level = None
            if status[start] < FOLLOWED:
                continue
            slipped = float(breaks[start])
            if self.rests and progress.level is None:
                # Within the range the level is known, until the input is seen to leave it.
                left = np.flatnonzero(result.outside[start - span.start : stop - span.start])
                if not len(left):
                    continue
                start, slipped = start + int(left[0]), SOFT_BREAK
            if progress.level is None or slipped:
                progress.level, progress.counted = self._new_level(slipped), start
            self._shift(result, progress.level, span, start, stop)
        if self.rests:
            result.outside = followed[: len(result.values)] & self._is_outside(result.values)

    def _is_outside(self, values: Complexes) -> Bools:
        """Whether values lie beyond the range, by more than noise would carry them."""
        moduli, box = self._model.adcs.moduli, self._model.box
        turned = (
            values - (box.middle and moduli.period * box.middle / (2 * box.half))
        ) / moduli.period
        reach = np.maximum(np.abs(turned.real), np.abs(turned.imag))
        outside: Bools = (reach > 0.5) & ~box.holds(values, moduli.scale / 8)
        return outside

    def _new_level(self, slipped: float) -> Level:
        if (before := self._progress.level) is None:
            return Level.starting(np.zeros((self._model.adcs.axes, self._patterns.length)), slipped)
        slipped = 1.0 if slipped == 1 else min(_MOST_SLIPPED, slipped + before.doubt)
        return Level.starting(np.roll(before.shift, -before.given, axis=1), slipped)

    def _shift(self, result: Followed, level: Level, span: slice, start: int, stop: int) -> None:
        """Shift what lies in `span` of a stretch that is known from `start` to `stop`."""
        board = self._model.board
        periods = np.array([board.period, board.period_across])[: board.axes]
        while start < min(stop, span.stop):
            if level.due <= 0:
                if level.too_large:  # garbage may have caused that, and must not count for ever
                    level = self._progress.level = self._new_level(1.0)
                    self._progress.counted = start
                before = level.shift
                self._count(level, min(start + self._window, stop))
                self._decide(level)
                result.moved |= level.given > 0 and not np.array_equal(before, level.shift)
            end = min(start + level.due, stop, span.stop)
            part = slice(start - span.start, end - span.start)
            if (cycle := np.roll(periods @ level.shift, -level.given)).any():
                add_cycle(result.values[part], cycle)
            result.level_doubt[part] = level.doubt
            result.too_large |= level.too_large
            level.given, level.due, start = (
                level.given + end - start,
                level.due - (end - start),
                end,
            )
        self._count(level, start)

    def _count(self, level: Level, stop: int) -> None:
        progress = self._progress
        if stop > progress.counted:
            track, _, doubt = (each[..., progress.counted : stop] for each in progress.held[5:8])
            level.add(track, doubt, self._model.to_periods)
            progress.counted = stop

    def _decide(self, level: Level) -> None:
        model, box = self._model, self._model.box
        mean, middle = (model.to_periods @ [z.real, z.imag] for z in (self._mean, box.middle))
        half = box.half * np.abs(model.to_periods[:, : model.adcs.axes]).sum(axis=1)
        half = half * (_UNBOUNDED if self.rests else 1)  # there the bound has just been broken
        level.wanders |= self._progress.wanders
        level.decide(
            mean, np.array([middle - half, middle + half]), self._patterns, model.bandwidth
        )
        self._progress.wanders = level.wanders
        level.due = max(_FIRST_REVIEW, level.given // 4)
