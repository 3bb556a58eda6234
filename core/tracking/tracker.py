"""Tracking a stream: when the signal model is learned, and which samples are final.

Every decision falls at a sample that the samples before it have fixed. So the results do not
depend on the blocks in which the samples come. `bounded` and `unfolding` say how a lock is found.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from core.arrays import WINDOW, Complexes, whole_windows
from core.tracking.beam import Beam
from core.tracking.beam_state import BeamStatus
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.signal_model import SignalModel

HISTORY = 2048
"""The latest samples, from which the signal model is learned."""

TRUSTED = 0.05
"""A sample with a higher `p_wrong` is not learned from."""

_FIRST_INTERVAL = 2 * WINDOW
_LONGEST_INTERVAL = 1 << 24  # a review then takes under 1% of the time of clean samples


@dataclass(slots=True)
class TrackerState:
    """All that a tracker needs to go on. Samples are numbered along the stream.

    Attributes:
        samples: Those from `first` to `end`. The ones before `given_out` are final.
        is_running: Whether a run has begun, and is not finished.
        beam: None while there is no lock.
        position: The beam's next sample. Without a lock, the first that was not followed.
        clock: The furthest sample that a decision has looked at.
        due, interval: The sample at which the model is reviewed, and the distance to the next.
        patient_until, patience: The same for a review because the model is strained.
    """

    samples: Stretch | None = None
    model: SignalModel | None = None
    beam: Beam | None = None
    is_running: bool = False
    first: int = 0
    given_out: int = 0
    end: int = 0
    position: int = 0
    clock: int = 0
    due: int = 0
    interval: int = _FIRST_INTERVAL
    patient_until: int = 0
    patience: int = WINDOW


Search = Callable[[Stretch, slice], None]
"""Improves some estimates in place. The slice says which they are, of the samples being fed."""


class Tracker(ABC):
    """`feed` it a run of samples, get them back when they are final, and `finish` the run.

    Args:
        board: It may be replaced between two calls.
        hold: The most samples that may wait at the end of a window.
        bandwidth: As stated, over the sample rate.

    Attributes:
        state: Another tracker with the same arguments can go on from it.
    """

    longest_patience: int
    state: TrackerState

    def __init__(self, board: Record, hold: int, bandwidth: float | None) -> None:
        self.board, self.hold, self.bandwidth = board, hold, bandwidth
        self._ready: list[Stretch] = []

    def take_over(self, model: SignalModel, past: Complexes) -> None:
        """Before the first samples: begin with another tracker's model and its latest values."""
        self.state.model = model
        if len(past) > model.order:
            self._begin(self._new_beam(model, 0, past), model, 0)

    def feed(self, samples: Stretch, search: Search | None = None) -> list[Stretch]:
        """Take whole windows, or the last samples of a run. Their arrays are changed and kept."""
        state = self.state
        self._append(samples)
        state.end, state.is_running = state.end + len(samples.values), True
        self._work()
        self._give_out(self._final_until())
        self._keep_from(max(self._needed_from(), state.first))
        ready, self._ready = self._ready, []
        return ready

    def finish(self) -> list[Stretch]:
        """End the run, and return the rest of it. What has been learned is kept."""
        state = self.state
        if state.samples:
            self._work(is_end=True)
            if state.beam and self._advance(state.beam, state.end, closes=True) is BeamStatus.LOST:
                self._drop(state.beam)
            self._give_out(state.end)
            self._keep_from(state.end)
        state.first = state.given_out = state.end = whole_windows(state.end)
        state.position, state.clock, state.is_running = state.end, state.end, False
        self._next_run()
        ready, self._ready = self._ready, []
        return ready

    def _work(self, *, is_end: bool = False) -> None:
        state = self.state
        while True:
            self._prepare()
            if state.beam and state.position >= state.due:
                self._review(state.beam)
            elif state.beam and state.position < state.end:
                self._follow(state.beam)
            elif not state.beam and (
                state.due <= state.end or (is_end and self._may_lock_at_end())
            ):
                self._set_clock(min(state.due, state.end))
                self._seek_lock()
            else:
                return

    def _follow(self, beam: Beam) -> None:
        state = self.state
        status = self._advance(beam, min(state.due, state.end))
        self._set_clock(state.position // WINDOW * WINDOW)
        if status is BeamStatus.LOST:
            self._drop(beam)
        elif status is BeamStatus.STRAINED:
            state.due, state.interval = state.position, min(state.interval, 4 * state.patience)
            state.patience = min(4 * state.patience, self.longest_patience)

    def _advance(self, beam: Beam, stop: int, *, closes: bool = False) -> BeamStatus:
        state, first = self.state, self.state.first
        position, status = beam.advance(
            self.board,
            self._span(first, state.end),
            state.position - first,
            stop - first,
            patient_until=state.patient_until - first,
            closes=closes,
        )
        state.position = first + position
        return status

    def _plan_review(self) -> None:
        """Reviews come at growing intervals while nothing happens."""
        state = self.state
        state.due = whole_windows(max(state.position, state.clock) + state.interval)
        state.patient_until = state.position + state.patience
        state.interval = min(4 * state.interval, _LONGEST_INTERVAL)
        state.patience = max(state.patience // 2, WINDOW)

    def _new_beam(self, model: SignalModel, at: int, past: Complexes | None = None) -> Beam:
        return Beam.start(model, at=at, lag=self.hold, past=past)

    def _begin(self, beam: Beam, model: SignalModel, position: int) -> None:
        state = self.state
        state.beam, state.model, state.position = beam, model, position
        state.interval = min(state.interval, _FIRST_INTERVAL * state.patience // WINDOW)
        self._plan_review()

    def _span(self, start: int, stop: int) -> Stretch:
        state = self.state
        assert state.samples
        return state.samples.cut(slice(start - state.first, stop - state.first))

    def _append(self, samples: Stretch) -> None:
        held = self.state.samples
        self.state.samples = Stretch.join([held, samples]) if held else samples

    def _set_clock(self, sample: int) -> None:
        self.state.clock = max(self.state.clock, sample)

    def _keep_from(self, first: int) -> None:
        state = self.state
        state.samples = self._span(first, state.end).detached() if first < state.end else None
        state.first = first

    def _prepare(self) -> None:  # noqa: B027
        """Make the samples ready that come next."""

    def _needed_from(self) -> int:
        """The first sample that a later decision may look at."""
        return self.state.given_out

    @abstractmethod
    def _give_out(self, stop: int) -> None:
        """Add the samples from `given_out` to `stop` to those that are ready."""

    @abstractmethod
    def _final_until(self) -> int:
        """The first sample that may still change."""

    @abstractmethod
    def _seek_lock(self) -> None:
        """Try to find a lock with the samples up to the `clock`, and set when to go on."""

    @abstractmethod
    def _may_lock_at_end(self) -> bool:
        """Whether to seek a lock before it is due, for the last samples of a run."""

    @abstractmethod
    def _review(self, beam: Beam) -> None:
        """Bring the model up to date, and plan the next review."""

    @abstractmethod
    def _drop(self, beam: Beam) -> None:
        """Go on without the beam, which has decided all its samples."""

    @abstractmethod
    def _next_run(self) -> None:
        """Get ready for samples that do not follow on."""
