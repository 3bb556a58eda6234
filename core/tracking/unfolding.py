"""Tracking an input that spans many periods, whose estimates are known only up to whole ones.

A lock starts from a seed: a few samples that a probe has unfolded. From there the signal is
followed forwards, and backwards as far as the samples can still be changed.
"""

from dataclasses import dataclass, field

import numpy as np

from core.arrays import WINDOW, Complexes, whole_windows
from core.tracking import probing
from core.tracking.acquisition import Budget, acquire
from core.tracking.beam import Beam
from core.tracking.beam_state import BeamStatus
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.probing import Probe, cycles_for, model_for, without_outliers
from core.tracking.signal_model import SignalModel
from core.tracking.tracker import HISTORY, Tracker, TrackerState

UNFOLLOWED = 2.0
"""The `slip` of a sample that was not followed. That of the first sample of a lock is 1."""

_PROBED = (4 * WINDOW, 16 * WINDOW)  # samples from which a lock is found: at least, and at most
_SHORTEST_PROBE = 10
_LONGEST_WAIT = 64 * WINDOW  # between two tries; the wait is an eighth of the time without a lock
_OVERLAP = WINDOW // 2  # samples of the lock before, which a new one must match to keep its level
_MARGIN = WINDOW // 4  # samples before a loss, which may be wrong already
_ROUGH = 0.05  # after such a chance of a slip, a new lock may well do better
_WIDEST_SWING = 3.0  # times the bound on the input; a track that swings further has run away
_BACKWARDS = slice(None, None, -1)


@dataclass(slots=True)
class UnfoldingState(TrackerState):
    """The state of an `UnfoldingTracker`.

    Attributes:
        estimates: The `samples` as they came.
        locked_from, seeded_at: The first sample of this lock, and the first that was followed
            forwards.
        pattern_doubt: Of every sample of this lock.
        failed_at: The `clock` at which no lock was found.
        is_joined: Whether this lock has the level of the one before.
    """

    estimates: Stretch | None = None
    locked_from: int = 0
    seeded_at: int = 0
    pattern_doubt: float = 0.0
    failed_at: int = -1
    is_joined: bool = False
    budget: Budget = field(default_factory=Budget)

    @classmethod
    def new(cls, hold: int) -> "UnfoldingState":
        """For the start of a stream."""
        return cls(due=_probed(hold))


def _probed(hold: int) -> int:
    return int(np.clip(hold // WINDOW * WINDOW, *_PROBED))


class UnfoldingTracker(Tracker):
    """Gives every sample its fold count, apart from a level that `core.tracking.level` settles."""

    longest_patience = 4 * WINDOW
    state: UnfoldingState

    def __init__(
        self, board: Record, hold: int, bandwidth: float | None, state: UnfoldingState
    ) -> None:
        super().__init__(board, hold, bandwidth)
        self._probed, self.state = _probed(hold), state

    def _append(self, samples: Stretch) -> None:
        state = self.state
        kept = [state.estimates, samples] if state.estimates else [samples]
        state.estimates = Stretch.join(kept)
        held, state.samples = state.samples, state.estimates.copy()
        if held:
            self._put(state.first, held)

    def _set_clock(self, sample: int) -> None:
        """Give out what has waited long enough, so that later decisions cannot change it."""
        super()._set_clock(sample)
        self._give_out(self.state.clock - self.hold)

    def _give_out(self, stop: int) -> None:
        state, start = self.state, self.state.given_out
        if start >= stop:
            return
        if not state.beam:
            self._abandon(max(state.position, start), stop)
        final, state.given_out = self._span(start, stop).copy(), stop
        final = final._replace(volts=final.volts[:0])  # no longer needed, and costly to carry
        if state.beam and state.locked_from < stop:
            self._mark_lock(final.cut(slice(max(state.locked_from - start, 0), None)), start)
        self._ready.append(final)

    def _mark_lock(self, samples: Stretch, given_out: int) -> None:
        """Add the doubts of the lock as a whole to its samples that were not `given_out` yet."""
        np.maximum(samples.p_wrong, self.state.pattern_doubt, out=samples.p_wrong)
        if self.state.locked_from >= given_out and not self.state.is_joined:
            samples.slip[:1] = 1.0

    def _final_until(self) -> int:
        return self.state.end - self.hold

    def _needed_from(self) -> int:
        return min(self.state.given_out, self.state.end - HISTORY) - 2 * WINDOW

    def _keep_from(self, first: int) -> None:
        state = self.state
        state.estimates = (
            self._estimates(first, state.end).detached() if first < state.end else None
        )
        super()._keep_from(first)

    def _estimates(self, start: int, stop: int) -> Stretch:
        state = self.state
        assert state.estimates
        return state.estimates.cut(slice(start - state.first, stop - state.first))

    def _put(self, start: int, samples: Stretch) -> None:
        targets = self._span(start, start + len(samples.values)).arrays
        for target, source in zip(targets[2:], samples.arrays[2:], strict=True):
            target[:] = source

    def _abandon(self, start: int, stop: int) -> None:
        """Mark samples as not followed."""
        if start < stop:
            self._put(start, self._estimates(start, stop))
            lost = self._span(start, stop)
            lost.p_wrong[:], lost.slip[:] = 1.0, UNFOLLOWED

    def _may_lock_at_end(self) -> bool:
        state = self.state
        return state.end - state.position >= _SHORTEST_PROBE and state.failed_at < state.end

    def _seek_lock(self) -> None:
        state = self.state
        state.budget.is_left(state.clock)
        first = max(state.position, state.clock - self._probed)
        given = self._estimates(first, state.clock)
        if found := acquire(self.board, given, state.model, self.bandwidth, state.budget):
            self._lock(first + found[0], found[1])
            return
        wait = np.clip((state.clock - state.position) // 8, self._probed // 2, _LONGEST_WAIT)
        state.failed_at, state.due = state.clock, whole_windows(state.clock + int(wait))

    def _lock(self, start: int, found: Probe) -> None:
        """Go both ways from the seed of a probe that began at `start`."""
        state, seed = self.state, found.seed
        values, state.pattern_doubt = found.values, found.pattern_doubt
        model, half = model_for(values, found.model, self.board), (seed.start + seed.stop) // 2
        middle = start + half
        earliest = min(max(state.position, state.given_out), middle)
        may_join = earliest == state.position >= state.locked_from + _OVERLAP
        earlier = self._follow_back(model, values[half:], earliest - _OVERLAP * may_join, middle)
        is_whole = may_join and len(earlier.values) == middle - earliest + _OVERLAP
        shift = self._shift_to_join(earlier, earliest) if is_whole else None
        if len(earlier.values) > middle - earliest:
            overlap, earlier = (
                earlier.slip[: earliest - middle].sum(),
                earlier.cut(slice(earliest - middle, None)),
            )
            earlier.slip[0] = min(earlier.slip[0] + overlap, 0.9)
        earlier.values[:] += shift or 0
        followed_from = middle - len(earlier.values)
        self._abandon(min(start, earliest), followed_from)
        self._put(followed_from, earlier)
        self._put(middle, self._estimates(middle, state.clock))
        state.locked_from, state.seeded_at = max(followed_from, state.given_out), middle
        state.is_joined = shift is not None
        past = values[seed.start : half] + (shift or 0)
        self._begin(self._new_beam(model, middle, past), model, middle)

    def _follow_back(self, model: SignalModel, later: Complexes, start: int, stop: int) -> Stretch:
        """Follow the samples before the values `later` backwards, as far as the lock holds."""
        samples, later = self._estimates(start, stop).cut(_BACKWARDS).detached(), later[_BACKWARDS]
        beam, count, status = Beam.start(model, past=later), 0, BeamStatus.STRAINED
        while status is BeamStatus.STRAINED:
            beam["slip_limit"] = _ROUGH if cycles_for(self.board, model) else 1.0
            count, status = beam.advance(self.board, samples, count, stop - start, patient_until=0)
            if status is BeamStatus.STRAINED:
                values = np.append(later, without_outliers(samples.cut(slice(count - beam.open))))
                beam.use(model := model_for(values[-HISTORY:], model, self.board))
        if status is not BeamStatus.LOST:
            count, status = beam.advance(self.board, samples, count, count, closes=True)
        count = max(count - int(beam["since_firm"]), 0) if status is BeamStatus.LOST else count
        samples.slip[:] = np.roll(samples.slip, -1)  # it belongs to the later of two samples
        return samples.cut(slice(count)).cut(_BACKWARDS).detached()

    def _shift_to_join(self, earlier: Stretch, start: int) -> complex | None:
        """The whole periods that make `earlier` match the lock that ended at `start`, if any do."""
        apart = without_outliers(self._span(start - _OVERLAP, start))
        apart -= without_outliers(earlier.cut(slice(_OVERLAP)))
        turns = np.rint(self.board["to_periods"] @ [apart.real, apart.imag])[:, np.isfinite(apart)]
        if turns.shape[1] < _OVERLAP // 2 or np.ptp(turns, axis=1).any():
            return None
        return complex(turns[:, 0] @ [self.board["period"], self.board["period_across"]])

    def _review(self, beam: Beam) -> None:
        state, board = self.state, self.board
        assert state.model
        decided = state.position - beam.open
        start = min(max(min(state.locked_from, state.seeded_at), decided - HISTORY), decided)
        values = without_outliers(self._span(start, decided))
        model = model_for(values, state.model, board)
        if not self._is_sound(values, cycles_for(board, state.model, model)):
            state.pattern_doubt = 1.0
            self._advance(beam, state.position, closes=True)
            self._drop(beam)
            return
        state.model, beam["slip_limit"] = model, self._slip_limit(model)
        beam.use(model)
        self._plan_review()

    def _is_sound(self, values: Complexes, cycles: tuple[int, ...]) -> bool:
        """Whether the lock's latest values have neither run away, nor shown a wrong pattern."""
        state, board = self.state, self.board
        if probing.swing(values, board) > _WIDEST_SWING:
            return False
        if not (state.pattern_doubt or cycles) or np.isfinite(values).sum() < _PROBED[0]:
            return True
        simplest, doubt = probing.without_patterns(values, cycles, board)
        is_same = np.array_equal(simplest, values, equal_nan=True)
        state.pattern_doubt = min(state.pattern_doubt, doubt) if is_same else 0.5
        return is_same or doubt > _ROUGH

    def _drop(self, beam: Beam) -> None:
        state = self.state
        state.position = max(state.position - int(beam["since_firm"]) - _MARGIN, state.seeded_at)
        start = max(state.locked_from, state.given_out)
        self._mark_lock(self._span(start, max(start, state.position)), state.given_out)
        state.beam, state.due = None, (state.position + self._probed) // WINDOW * WINDOW
        state.due = max(state.due, whole_windows(state.clock + 1))

    def _next_run(self) -> None:
        state = self.state
        state.beam, state.due, state.locked_from = None, state.end + self._probed, state.end

    def _slip_limit(self, model: SignalModel) -> float:
        """In a wide band a slip may have let a pattern in, so there a new lock is a must."""
        is_affordable = self.state.budget.is_left(self.state.clock)
        return _ROUGH if is_affordable or cycles_for(self.board, model) else 1.0

    def _new_beam(self, model: SignalModel, at: int, past: Complexes | None = None) -> Beam:
        beam = super()._new_beam(model, at, past)
        beam["slip_limit"] = self._slip_limit(model)
        return beam
