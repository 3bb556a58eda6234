"""Tracking an input that spans many periods, whose estimates are known only up to whole ones.

A lock starts from a seed: a few samples that a probe has unfolded. From there the signal is
followed forwards, and backwards as far as the samples can still be changed.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from core.arrays import WINDOW, Complexes, whole_windows
from core.tracking import acquisition
from core.tracking.acquisition import Probe
from core.tracking.beam import Beam
from core.tracking.beam_state import Status
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.patterns import cycles_within
from core.tracking.signal_model import ORDER, SignalModel
from core.tracking.tracker import HISTORY, Tracker, TrackerState

UNFOLLOWED = 2.0
"""The `slip` of a sample that was not followed. That of the first sample of a lock is 1."""

_PROBED = (4 * WINDOW, 16 * WINDOW)  # samples from which a lock is found: at least, and at most
_SHORTEST_PROBE = 10
_ROUNDS = 3  # of learning from a probe, and probing again
_BACKWARDS = slice(None, None, -1)
_LEARNED_FROM = 0.3
_STARTS = (0, 1, 2, 4, 7, 10, 13)  # windows into those samples, in case a disturbance lasts
_FINEST = 40.0  # a lone pair's period over the least error that is expected of a prediction
_SLIP_IN_A_WIDE_BAND = 0.05  # this may have let a pattern in, so the lock is found anew
_WIDEST_SWING = 3.0  # times the bound on the input; a track that swings further has run away

# Failed probes are paid for from a bucket of work, so that garbage cannot stall the stream.
_WORK_A_SAMPLE = 12
_MOST_WORK = 1 << 20
_WORK_A_PROBE = 3000  # stands for the time that it takes to set one up


@dataclass(slots=True)
class UnfoldingState(TrackerState):
    """The state of an `UnfoldingTracker`.

    Attributes:
        estimates: The `samples` as they came.
        locked_from, seeded_at: The first sample of this lock, and the first that was followed
            forwards.
        pattern_doubt: Of every sample of this lock.
        failed_at: The `clock` at which no lock was found.
        credit, credited: The work that probes may still do, as it stood at that sample.
        turn: The next flat band to try.
    """

    estimates: Stretch | None = None
    locked_from: int = 0
    seeded_at: int = 0
    pattern_doubt: float = 0.0
    failed_at: int = -1
    credit: int = _MOST_WORK
    credited: int = 0
    turn: int = 0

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
        if self.state.locked_from >= given_out:
            samples.slip[:1] = 1.0

    def _final_until(self) -> int:
        return self.state.end - self.hold

    def _needed_from(self) -> int:
        return min(self.state.given_out, self.state.end - HISTORY - 2 * WINDOW)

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
        state.credit = min(
            state.credit + _WORK_A_SAMPLE * (state.clock - state.credited), _MOST_WORK
        )
        state.credited = state.clock
        start = max(state.position, state.clock - self._probed)
        if found := self._find(start):
            self._lock(*found)
        else:
            state.failed_at, state.due = state.clock, whole_windows(state.clock + self._probed // 2)

    def _find(self, first: int) -> tuple[int, Probe] | None:
        """The earliest start from which a probe locks, and the best probe from there."""
        state = self.state
        left = state.clock - first
        starts = [
            first + WINDOW * each for each in _STARTS if not each or WINDOW * (each + 1) < left
        ]
        best: Probe | None = None
        if state.model and acquisition.can_probe(state.model, self.board):
            for start in starts:
                if (best := self._probe(state.model, start)) and best.has_lock:
                    starts = [start]
                    break
        if state.credit <= 0 and not (best and best.has_lock):
            return None
        bands = list(acquisition.flat_bands(self.board, self.bandwidth))
        for start in starts:
            best = best if best and best.has_lock else None
            for model in islice(cycle(bands), state.turn, state.turn + len(bands)):
                if (best and best.is_clear) or not (found := self._probe(model, start)):
                    break
                state.turn = (state.turn + 1) % len(bands)
                if (found := self._refined(found, start)).has_lock:
                    best = found if not best or found.evidence > best.evidence else best
            if best:
                state.turn, state.credit = 0, state.credit + best.work + _WORK_A_PROBE
                return start, best
        return None

    def _probe(self, model: SignalModel, start: int) -> Probe | None:
        state = self.state
        if state.credit <= 0:
            return None
        found = acquisition.probe(model, self.board, self._estimates(start, state.clock))
        state.credit -= found.work + _WORK_A_PROBE
        return found

    def _refined(self, found: Probe, start: int) -> Probe:
        """The probe, or a better one with a model that is learned from it."""
        state = self.state
        for _ in range(_ROUNDS):
            if found.is_clear or np.isfinite(found.values).sum() < ORDER - 4 or state.credit <= 0:
                break
            values, _ = acquisition.without_patterns(found.values, found.model, self.board)
            # Without a lock, only samples that the model has not seen count as evidence.
            seed, model = found.seed, self._model_for(values, found.model)
            first = (seed.start + seed.stop) // 2 if found.has_lock else len(values) - ORDER // 8
            given = self._estimates(start, state.clock)
            again = acquisition.extend(
                replace(found, values=values), first, model, self.board, given
            )
            state.credit -= again.work + _WORK_A_PROBE
            gain = again.evidence - found.evidence
            if gain <= 0 or len(again.values) < len(values):
                break
            found = again
            if found.has_lock and gain < found.evidence / 10:
                break
        return found

    def _lock(self, start: int, found: Probe) -> None:
        state, seed = self.state, found.seed
        values, state.pattern_doubt = acquisition.without_patterns(
            found.values, found.model, self.board
        )
        model, half = self._model_for(values, found.model), (seed.start + seed.stop) // 2
        middle = start + half
        earliest = min(max(state.position, state.given_out), middle)
        self._abandon(min(start, earliest), middle)
        self._put(middle, self._estimates(middle, state.clock))
        earlier = self._estimates(earliest, middle).cut(_BACKWARDS).detached()
        beam = self._new_beam(model, 0, values[half : seed.stop][_BACKWARDS])
        count, status = beam.advance(self.board, earlier, 0, middle - earliest, closes=True)
        count = max(count - int(beam["since_firm"]), 0) if status is Status.LOST else count
        earlier.slip[:] = np.roll(earlier.slip, -1)  # it belongs to the later of two samples
        self._put(middle - count, earlier.cut(slice(count)).cut(_BACKWARDS))
        state.locked_from, state.seeded_at = max(middle - count, state.given_out), middle
        self._begin(self._new_beam(model, middle, values[seed.start : half]), model, middle)

    def _review(self, beam: Beam) -> None:
        state, board = self.state, self.board
        assert state.model
        decided = state.position - beam.open
        start = min(max(min(state.locked_from, state.seeded_at), decided - HISTORY), decided)
        recent = self._span(start, decided)
        values = np.where(recent.p_wrong < _LEARNED_FROM, recent.values, np.nan)
        known = values[np.isfinite(values)]
        is_sound = not len(known) or np.ptp(known.real) + np.ptp(known.imag) < (
            _WIDEST_SWING * (2 * board["half"] + abs(board["period"])) * board["axes"]
        )
        if state.pattern_doubt and len(known) > self._probed:
            simplest, doubt = acquisition.without_patterns(values, state.model, board)
            is_same = np.array_equal(simplest, values, equal_nan=True)
            is_sound &= is_same or doubt > 0.1
            state.pattern_doubt = min(state.pattern_doubt, doubt) if is_same else 0.5
        if not is_sound:
            state.pattern_doubt = 1.0
            self._advance(beam, state.position, closes=True)
            self._drop(beam)
            return
        state.model = self._model_for(values, state.model)
        beam.use(state.model)
        beam["slip_limit"] = self._slip_limit(state.model)
        self._plan_review()

    def _drop(self, beam: Beam) -> None:
        state = self.state
        state.position = max(state.position - int(beam["since_firm"]), state.seeded_at)
        start = max(state.locked_from, state.given_out)
        self._mark_lock(self._span(start, max(start, state.position)), state.given_out)
        state.beam, state.due = None, whole_windows(state.position + self._probed)
        state.due = max(state.due, whole_windows(state.clock + 1))

    def _next_run(self) -> None:
        state = self.state
        state.beam, state.due = None, state.end + self._probed

    def _model_for(self, values: Complexes, rival: SignalModel) -> SignalModel:
        board = self.board
        period, noise = abs(board["period"]), float(board["noise"])
        enough = period / _FINEST if board["adcs"] == board["axes"] else noise
        return self._best_model(values, [rival], min(noise, enough) / 64, enough) or rival

    def _slip_limit(self, model: SignalModel) -> float:
        return _SLIP_IN_A_WIDE_BAND if cycles_within(model, abs(self.board["period"])) else 1.0

    def _new_beam(self, model: SignalModel, at: int, past: Complexes | None = None) -> Beam:
        beam = super()._new_beam(model, at, past)
        beam["slip_limit"] = self._slip_limit(model)
        return beam
