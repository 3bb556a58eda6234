"""The stream decoder, and its state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Complexes, Floats
from core.circuits import Circuit, FoldTiming
from core.counting import counter
from core.counting.anchoring import Anchor
from core.counting.counter import Chunk, CounterState
from core.counting.means import Course
from core.counting.sample_levels import SampleLevels
from core.flags import UNMODELLED, Flag
from core.stream.outcomes import (
    LONG_UNFOLLOWED,
    FaultNotice,
    Outcome,
    Results,
    Sign,
    SignalNotice,
    signs_in,
)
from core.stream.settings import StreamSettings
from core.tracking.acquisition import Budget
from core.tracking.beam import Beam, unbroken_end
from core.tracking.board import board_for
from core.tracking.bounded import BoundedState, BoundedTracker, trusted
from core.tracking.candidates import Stretch
from core.tracking.level import Level, settled_mean
from core.tracking.levelling import Leveller, LevellingState
from core.tracking.signal_model import SignalModel
from core.tracking.unfolding import UnfoldingState, UnfoldingTracker
from core.trust.error_model import ErrorModel
from core.trust.faults import Diagnosis
from core.trust.history import History
from core.trust.monitor import Change, Condition, FaultMonitor, MonitorState, Segment
from core.trust.periods import periods_of, twins_of
from core.trust.recovery import Recovery
from core.trust.sample_decoder import Estimates, SampleDecoder
from core.trust.watch import WatchState

_BEFORE_A_FAULT = 4 * WINDOW  # samples that may be wrong before it is noticed
_UNPLANNED = np.float32(0.3)  # the least p_wrong of a single sample from too few inexact pairs
_NOISE_INTERVAL = (32 * WINDOW, 1 << 18)  # samples between two estimates, if 0.5 s is not within


@dataclass(slots=True)
class StreamState:
    """All that a stream decoder needs to go on, with the same results.

    Attributes:
        adcs: As they were last given.
        model: The errors of the samples that were last tracked.
        mean, signal: The signal's mean in volts, and its model, as seen before a pair failed.
        past: The trusted values just before that, while the next samples follow on.
        counter: Once the ADCs have had circuits.
        failed: The ADCs that the counter has last left out.
    """

    adcs: Calibration
    monitor: MonitorState
    model: ErrorModel | None = None
    tracker: BoundedState | UnfoldingState | None = None
    levelling: LevellingState | None = None
    mean: complex | None = None
    signal: SignalModel | None = None
    past: Complexes = field(default_factory=lambda: np.empty(0, complex))
    counter: CounterState | None = None
    failed: tuple[int, ...] = ()


STATE_CLASSES = (
    *(StreamState, MonitorState, Condition, WatchState, History, ErrorModel, Recovery, Diagnosis),
    *(BoundedState, UnfoldingState, LevellingState, Level, Stretch, SignalModel, Beam, Budget),
    *(CounterState, Anchor, Course, Circuit, FoldTiming),
)
"""What a `StreamState` is made of, for those who store it."""


class StreamDecoder:
    """`feed` it an unbroken run of readings, and `finish` the run before a gap.

    Results come in order, at most `sum(settings.waits)` samples behind the readings, and
    `wait_for_counting` more. They depend on the samples alone, never on their blocks.
    """

    def __init__(self, settings: StreamSettings, state: StreamState | None = None) -> None:
        self._settings = settings
        self.state = state = state or StreamState(settings.adcs, MonitorState())
        interval = int(np.clip(settings.sample_rate / 2, *_NOISE_INTERVAL))
        self._monitor = FaultMonitor(
            state.adcs, settings.stated, settings.rules, interval, state.monitor
        )
        self._tracker: BoundedTracker | UnfoldingTracker | None = None
        self._leveller: Leveller | None = None
        self._twins: list[complex] = []
        self._is_unplanned = False
        self._levels: SampleLevels | None = None

    @property
    def adcs(self) -> Calibration | None:
        """All ADCs with their errors as learned. None before the first sample, and in a fault."""
        monitor, counting = self.state.monitor, self.state.counter
        if counting:
            return counting.adcs
        watch = None if monitor.failed else monitor.watch
        return watch.model.adcs if watch and watch.model and not watch.recovery else None

    def compile(self) -> None:
        """Compile the kernels for these ADCs. With `compile_tracker`, none can stall the stream."""
        self._monitor.compile()

    def feed(self, volts: Floats, adcs: Calibration | None) -> Iterator[Outcome]:
        """Take (ADCs, n) readings: whole windows, but for the last of a run.

        `adcs` are those of the settings, or as they have been calibrated since. With None, they
        are not known yet, and no sample is trusted.
        """
        state = self.state
        if not state.counter and not (adcs and all(each.timing.is_quick for each in adcs.circuits)):
            # The tracker has taken slow folds for signal, so what it still holds is in doubt.
            for outcome in self._end_run():
                if isinstance(outcome, Results):
                    outcome.p_wrong[:] = 1
                    yield outcome
        if not (adcs and adcs.circuits and self._settings.tracks):
            yield from self._count(volts[:, :0], is_end=True)
            state.counter = None
            yield from self._decode(volts, adcs)
            return
        state.counter = state.counter or CounterState.new(adcs)
        state.counter.recalibrate(adcs)
        yield from self._count(volts, is_end=False)

    def finish(self) -> Iterator[Outcome]:
        """Give out all that waits, because the next readings do not follow on."""
        yield from self._count(np.empty((len(self.state.adcs.gain), 0)), is_end=True)
        yield from self._break_off()

    def _break_off(self) -> Iterator[Outcome]:
        self._monitor.note_break()
        yield from self._end_run()
        self.state.past = self.state.past[:0]

    def _count(self, volts: Floats, *, is_end: bool) -> Iterator[Outcome]:
        if (state := self.state.counter) is None:
            return
        settings = self._settings
        for chunk in counter.feed(
            state, volts, settings.chunk, settings.expectation, is_end=is_end
        ):
            if isinstance(chunk, Chunk):
                yield from self._break_off()
                yield from self._counting_faults(chunk, state.adcs)
                yield from signs_in(chunk, state.adcs, settings.suspect_above)
                yield Results(chunk.values, chunk.p_wrong, chunk.flags, chunk.readings)
            else:
                yield from self._decode(
                    chunk, state.adcs if settings.rules.calibrated else settings.adcs
                )

    def _counting_faults(self, chunk: Chunk, adcs: Calibration) -> Iterator[FaultNotice]:
        failed, before = tuple(sorted(chunk.counted.failed)), self.state.failed
        pairs = {row // adcs.axes for row in failed}
        working = tuple(pair for pair in range(len(adcs.moduli)) if pair not in pairs)
        if failed and failed != before:
            is_covered = self._monitor.covers(working)
            yield FaultNotice(Diagnosis(failed, named=True), min(pairs), working, is_covered)
            self.state.failed = failed
        elif before and not (failed or chunk.counted.misfit):
            yield FaultNotice(None, before[0] // adcs.axes, working, True)
            self.state.failed = ()

    def _decode(self, volts: Floats, adcs: Calibration | None) -> Iterator[Outcome]:
        if adcs is None:
            decoded = self._uncalibrated.decode(volts)
            yield from self._pass_on(Estimates.distrusted(decoded, Flag(0)))
            return
        if adcs.circuits and len(adcs.moduli) > 1:
            if not (self._levels and self._levels.adcs is adcs):
                self._levels = SampleLevels(adcs, self._settings.rules)
            volts = self._levels.evened(volts)
        if not np.array_equal(adcs.fold_step, self.state.adcs.fold_step):
            self.state.adcs, self._monitor = adcs, self._monitor.recalibrated(adcs)
        for found in self._monitor.follow(volts):
            yield from self._change(found) if isinstance(found, Change) else self._take(found)

    @cached_property
    def _uncalibrated(self) -> SampleDecoder:
        return SampleDecoder(ErrorModel(self._settings.adcs), self._settings.rules)

    def _take(self, segment: Segment) -> Iterator[Outcome]:
        estimates, decoder = segment.estimates, segment.decoder
        if not (segment.model and segment.rules.track):
            if decoder:
                decoder.search(segment.volts, estimates)
            yield from self._pass_on(estimates)
            return

        def search(samples: Stretch, fed: slice) -> None:
            if decoder and estimates.unsure is not None:
                arrays = samples.values, samples.p_wrong, samples.misfit, samples.flags
                decoder.search(samples.volts, Estimates(*arrays, estimates.unsure[fed]))

        tracker = self._tracker_for(segment.model)
        if self._is_unplanned and segment.rules.wraps:
            # They tell inputs apart by their mismatch alone, which no calibration knows so well.
            np.maximum(estimates.p_wrong, _UNPLANNED, out=estimates.p_wrong)
        arrays = estimates.misfit, estimates.values, estimates.p_wrong, estimates.flags
        slip = np.zeros(len(estimates.values) if self._leveller else 0, np.float32)
        samples = Stretch(segment.volts, *arrays, slip)
        yield from self._results(tracker.feed(samples, search))

    def _pass_on(self, estimates: Estimates) -> Iterator[Outcome]:
        yield from self._end_run()
        self.state.past = self.state.past[:0]
        yield Results(estimates.values, estimates.p_wrong, estimates.flags)

    def _end_run(self) -> Iterator[Outcome]:
        if self.state.model and self.state.tracker and self.state.tracker.is_running:
            yield from self._results(self._tracker_for(self.state.model).finish(), is_end=True)

    def _change(self, change: Change) -> Iterator[Outcome]:
        state, monitor = self.state, self._monitor
        if change.pair is not None:
            was_running = bool(state.tracker and state.tracker.is_running)
            yield from (ended := list(self._end_run()))
            recent = np.empty(0, complex)
            if isinstance(state.tracker, BoundedState):
                recent = trusted(state.tracker.history, state.tracker.history_doubt)[:-1]
                state.mean = settled_mean(recent[:-_BEFORE_A_FAULT])
            elif ended and isinstance(last := ended[-1], Results):
                recent = trusted(last.values, last.p_wrong)
            state.past = unbroken_end(recent[-WINDOW:] if was_running else recent[:0])
            state.signal = state.tracker.model if state.tracker else state.signal
            state.model = state.tracker = state.levelling = self._tracker = self._leveller = None
        working = monitor.working
        yield FaultNotice(change.diagnosis, change.pair, working, monitor.covers(working))

    def _tracker_for(self, model: ErrorModel) -> BoundedTracker | UnfoldingTracker:
        settings, state = self._settings, self.state
        if self._tracker and model is state.model:
            return self._tracker
        wraps, (hold, window) = not self._monitor.covers(self._monitor.working), settings.waits
        band = settings.bandwidth / settings.sample_rate if settings.bandwidth else None
        if is_new := state.tracker is None:
            # Fold steps that are not exact have no period. The decoder then covers the whole box.
            is_periodic = self._monitor.rules.max_input is None or periods_of(model.adcs)[0]
            unfolds = wraps and is_periodic
            state.tracker = UnfoldingState.new(hold) if unfolds else BoundedState.new(hold)
        tracker: BoundedTracker | UnfoldingTracker
        if isinstance(state.tracker, UnfoldingState):
            board = board_for(model, settings.box, unfolds=True)
            tracker = UnfoldingTracker(board, hold, band, state.tracker)
            # After a fault the range is too short for the rule of the mean, so it needs evidence.
            state.levelling = state.levelling or LevellingState(wanders=not settings.beyond_range)
            self._leveller = Leveller(board, window, self._mean(), state.levelling)
        else:
            board = board_for(model, settings.box, unfolds=False)
            tracker = BoundedTracker(board, hold, band, state.tracker)
            if state.model and state.model.is_gaussian and not model.is_gaussian:
                tracker.expect_errors()
        self._twins = (
            twins_of(model.adcs, settings.box, unfolds=bool(self._leveller)) if wraps else []
        )
        # Pairs that were not meant to work alone, and have a twin, have many near rivals too.
        self._is_unplanned = bool(state.monitor.failed) and not self._leveller
        if is_new and state.signal:
            tracker.take_over(state.signal, state.past)
        self._tracker, state.model = tracker, model
        return tracker

    def _mean(self) -> complex:
        stated, seen = self._settings.signal_mean, self.state.mean
        return next(mean for mean in (stated, seen, self._settings.box.middle) if mean is not None)

    def _results(self, ready: list[Stretch], *, is_end: bool = False) -> Iterator[Outcome]:
        if self._leveller:
            ready = self._leveller.feed(ready, is_end=is_end)
        yield from self._notices()
        for samples in ready:
            for twin in self._twins:
                has_twin = self._is_unplanned or self._settings.box.holds(samples.values + twin)
                np.maximum(samples.p_wrong, UNMODELLED, out=samples.p_wrong, where=has_twin)
            yield Results(samples.values, samples.p_wrong, samples.flags)

    def _notices(self) -> Iterator[SignalNotice]:
        if isinstance(tracker := self._tracker, BoundedTracker):
            if tracker.beyond_range:
                yield SignalNotice(Sign.LEFT_THE_RANGE, tracker.beyond_range)
            if tracker.is_too_wide:
                yield SignalNotice(Sign.WIDER_THAN_STATED)
            tracker.beyond_range, tracker.is_too_wide = 0.0, False
        if self._leveller:
            report = self._leveller.take_report()
            if report.unfollowed > LONG_UNFOLLOWED:
                yield SignalNotice(Sign.UNFOLLOWED)
            if report.is_too_large:
                yield SignalNotice(Sign.TOO_LARGE)
            elif report.has_moved:
                yield SignalNotice(Sign.LEVEL_MOVED)
            elif self._settings.beyond_range and report.doubt > self._settings.suspect_above:
                yield SignalNotice(Sign.LEVEL_UNKNOWN)
