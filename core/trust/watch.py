"""Watching one set of pairs: learning their error model, and finding signs of a fault.

All decisions fall at the ends of windows, and depend only on the samples up to there.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Bools, Floats, finite, whole_windows
from core.checking.noise import MIN_SAMPLES
from core.decoding.interface import Decoded
from core.decoding.rules import Rules
from core.flags import Flag
from core.trust import faults, screen
from core.trust.error_model import ErrorModel
from core.trust.faults import HARMLESS_BIAS_M, Diagnosis
from core.trust.history import RECENT, History
from core.trust.learning import Evidence, learn, still_holds
from core.trust.recovery import Recovery
from core.trust.sample_decoder import Estimates, SampleDecoder
from core.trust.screen import EXAMINE_AT, PATIENCE, REJECTED_RUN, Alarm

_AFTER_A_RISE = 4 * WINDOW  # the latest samples, which show the errors as they are now
_BETWEEN_FITS = 1 << 20  # samples at most; an alarm comes sooner if the errors rise
_LONGEST_PATIENCE = 1 << 13  # rejected samples between two examinations of one fault
_LEARNS_BIAS_AFTER = 4 * PATIENCE  # a shorter harmless bias is just doubted while it lasts
_EXAMINED = 4 * WINDOW  # samples
_SETTLED = 8 * WINDOW  # samples without an alarm, after which a model is kept to return to
_LEAST_STEP = 4 * WINDOW  # samples that are decoded at once


@dataclass(slots=True)
class WatchState:
    """All that a watch needs to go on.

    Attributes:
        model: None until the first window has been seen.
        earlier: The model before the errors last changed. A fault can begin as such a change,
            and what was learned from it must be undone.
        learned: Whether any sigma that was not stated has been estimated yet.
        due: Samples until the next review of the model.
        recovery: While there is a fault among these pairs, the evidence for its end.
    """

    history: History
    model: ErrorModel | None = None
    earlier: ErrorModel | None = None
    learned: bool = False
    due: int = PATIENCE
    recovery: Recovery | None = None

    @classmethod
    def new(cls, adcs: int) -> "WatchState":
        """For the start of a stream."""
        return cls(History(np.empty((adcs, 0)), np.empty((adcs, 0))))


@dataclass(frozen=True, slots=True)
class WatchStep:
    """Some samples, and what was found at their end.

    Attributes:
        decoder: That under which they were decoded. None during a fault.
        diagnosis: Of a fault that has begun, or whose cause has become known.
        has_recovered: Whether a fault has ended.
    """

    estimates: Estimates
    decoder: SampleDecoder | None
    diagnosis: Diagnosis | None = None
    has_recovered: bool = False


class Watch:
    """Decodes a stream with a model of its errors, which it learns as it goes.

    Args:
        start: The ADCs as stated or calibrated.
        stated: (ADCs,) which sigmas of `start` are known, and not guessed.
        interval: Samples between two estimates of a sigma that is not as stated.
    """

    def __init__(
        self, start: Calibration, stated: Bools, rules: Rules, interval: int, state: WatchState
    ) -> None:
        self._start, self._stated, self._rules, self._interval = start, stated, rules, interval
        self._tolerance, self.state = faults.tolerance_of(start), state
        self._decoder = self._stated_decoder = SampleDecoder(ErrorModel(start), rules)
        if state.model:
            self._decoder = SampleDecoder(state.model, rules)
        self._limits = screen.limits_for(self._decoder.model)
        self._calm = 0  # samples since the last alarm

    def compile(self) -> None:
        """Compile every kernel that the stream may need, so that none stalls it."""
        silence = np.zeros((len(self._stated), WINDOW))
        decoded = self._decoder.decode(silence)
        self._screen(decoded, WINDOW, np.zeros(screen.TALLY_SIZE))
        explainer, nothing = self._decoder.explainer, np.zeros(0, bool)
        listed = explainer.cases.list_simple(silence[:, :0], nothing)
        found = explainer.weigh(silence, listed, nothing)
        found.p_wrong(found.likeliest(), 1.0)

    def step(self, volts: Floats) -> WatchStep:
        """Decode the next (ADCs, n) readings up to the first decision, which may be before all.

        They must start at a multiple of `WINDOW` from the last break in the stream, and end at
        one or at the next break.
        """
        state = self.state
        if state.model is None and (diagnosis := self._begin(finite(volts[:, :WINDOW]))):
            return WatchStep(Estimates.distrusted(Decoded.empty(0), Flag.MISFIT), None, diagnosis)
        # Samples decoded beyond an alarm are decoded again, so take fewer after a recent one.
        size = whole_windows(min(max(state.due, 1), max(self._calm, _LEAST_STEP)))
        decoder, decoded = self._decoder, self._decoder.decode(volts[:, :size])
        end_of_fault = self._end_of_fault(volts, decoded)
        count, alarm, rejected = self._screen(
            decoded, end_of_fault or len(decoded.values), state.history.tally
        )
        volts = volts[:, :count]
        decoded = Decoded(decoded.values[:count], decoded.p_wrong[:count], decoded.misfit[:count])
        state.due, self._calm = state.due - count, 0 if alarm else self._calm + count
        if state.recovery:
            state.history.keep(volts)
            estimates = Estimates.distrusted(decoded, Flag.MISFIT)
            if end_of_fault:
                self._recover()
                return WatchStep(estimates, None, has_recovered=True)
            return WatchStep(estimates, None, self._react(alarm))
        longer = decoder.model.hides_tails
        state.history.add(volts, decoded.misfit, self._limits.unusual, longer=longer)
        estimates = decoder.estimates(decoded, screen.per_sample(rejected, count))
        self._use_stated_weights(volts, estimates)
        return WatchStep(estimates, decoder, self._react(alarm))

    def note_break(self) -> None:
        """The next samples do not follow on."""
        self.state.history.tally[screen.PROBES_SEEN] = 0

    def _use_stated_weights(self, volts: Floats, estimates: Estimates) -> None:
        """Weight the values by the stated sigmas.

        Learning then changes `p_wrong`, but changes a value only if it flags that sample.
        """
        if self._stated.all() and np.any(self._decoder.model.adcs.sigma != self._start.sigma):
            stated = self._stated_decoder.decode(volts).values
            differs = np.abs(stated - estimates.values) > self._start.moduli.scale
            estimates.flags[differs] |= Flag.REPAIRED.value
            np.copyto(estimates.values, stated, where=~differs)

    def _screen(self, decoded: Decoded, count: int, tally: Floats) -> tuple[int, Alarm, Bools]:
        rejected = np.zeros(whole_windows(count) // WINDOW, bool)
        arrays, in_fault = (decoded.values[:count], decoded.misfit[:count]), self.state.recovery
        count, alarm = screen.screen(*arrays, self._limits, bool(in_fault), tally, rejected)
        return count, Alarm(alarm), rejected[: whole_windows(count) // WINDOW]

    def _begin(self, volts: Floats) -> Diagnosis | None:
        """Learn from the first window before it is judged: sigma may be far from the truth."""
        self.state.model = self._decoder.model
        if volts.shape[1] < MIN_SAMPLES:
            return None
        score = np.minimum(self._decoder.decode(volts).misfit, self._limits.unusual).mean()
        evidence = replace(Evidence.of(volts), mean_score=float(score))
        needless = self._stated.all() and still_holds(self._decoder, self._start, evidence)
        if not (needless or self._is_biased(volts) or self._are_unrelated(volts)):
            self._learn(Evidence.of(volts))
        if self._rules.max_input and not self._rules.wraps:
            return self._open(faults.beyond_the_box(self._decoder, volts), 0)
        return None

    def _react(self, alarm: Alarm) -> Diagnosis | None:
        history, found = self.state.history, None
        if alarm is Alarm.REJECTION:
            found = self._examine(int(history.tally[REJECTED_RUN]))
        elif alarm is Alarm.RISE:
            history.tally[[screen.UNUSUAL_RISE, screen.SCORE_RISE]] = 0
            if self._may_restart(0):
                self._restart(history.latest(_AFTER_A_RISE))
                self.state.due = 0
        elif alarm is Alarm.JUMP:
            found = self._look_for_a_lone_jump()
        return (self._review() if self.state.due <= 0 else None) or found

    def _review(self) -> Diagnosis | None:
        """Bring the model up to date. Reviews come at growing intervals after each change."""
        state, history, found = self.state, self.state.history, None
        evidence = history.evidence()
        recent, rejected = evidence.recent[:, -RECENT:], history.tally[screen.WAS_REJECTED]
        known = self._stated.all() or history.age > RECENT
        needless = known and still_holds(self._decoder, self._start, evidence)
        if not (state.recovery or rejected or needless) and recent.shape[1] >= MIN_SAMPLES:
            if self._are_unrelated(recent):
                found = self._find_faulty_adc(recent.shape[1])
            elif not self._is_biased(recent):
                self._learn(evidence)
        model = self._decoder.model
        if model.is_gaussian and not np.array_equal(model.adcs.sigma, self._start.sigma):
            state.due = min(max(history.age, WINDOW), self._interval)
        else:
            state.due = min(max(3 * history.age, WINDOW), _BETWEEN_FITS)
        return found

    def _are_unrelated(self, volts: Floats) -> bool:
        """Whether the readings, or their last window alone, disagree too wildly to be noise."""
        parts = ((volts, self._start), (volts[:, -WINDOW:], self._decoder.model.adcs))
        return any(
            faults.are_unrelated(self._decoder, usual, part)
            and faults.lasting_errors(self._decoder, part) is None
            for part, usual in parts
        )

    def _is_biased(self, volts: Floats) -> bool:
        """Whether an ADC has a lasting error most of the time, too large to be taken for noise."""
        errors = faults.lasting_errors(self._decoder, volts)
        limit = HARMLESS_BIAS_M * self._start.moduli.scale
        return errors is not None and bool(np.median(np.abs(errors), axis=1).max() > limit)

    def _learn(self, evidence: Evidence) -> None:
        state, settled = self.state, self.state.history.age > RECENT
        self._use(learn(self._decoder, self._start, self._stated, evidence, settled=settled))
        state.learned = True
        state.history.tally[[screen.UNUSUAL_RISE, screen.SCORE_RISE]] = 0

    def _use(self, decoder: SampleDecoder) -> None:
        if decoder is not self._decoder:
            self._decoder, self._limits = decoder, screen.limits_for(decoder.model)
            tally = self.state.history.tally
            tally[screen.SCORE] = tally[screen.COUNT] * self._limits.mean
        self.state.model = decoder.model

    def _may_restart(self, rejected_run: int) -> bool:
        """Whether to accept another change of the errors.

        The only reason to refuse is that fitting outliers is too slow to repeat often.
        """
        history = self.state.history
        is_due = history.age >= history.least_age or rejected_run >= RECENT
        return is_due or self._decoder.model.is_gaussian

    def _restart(self, kept: Floats) -> None:
        if self.state.history.age > _SETTLED:
            self.state.earlier = self.state.model
        self.state.history.restart(kept, self._decoder.decode(kept).misfit, self._limits.unusual)
        self.state.due = max(kept.shape[1], WINDOW)

    def _examine(self, run: int) -> Diagnosis | None:
        """Decide whether `run` rejected samples show a fault, a usual error, or more noise."""
        decoder, history = self._decoder, self.state.history
        history.tally[EXAMINE_AT] = run + min(run, _LONGEST_PATIENCE)
        volts = history.latest(min(run, _EXAMINED))
        if volts.shape[1] < MIN_SAMPLES:
            return None
        if (errors := faults.lasting_errors(decoder, volts)) is not None:
            is_faulty = bool(np.abs(errors).max() > self._tolerance)
        else:
            latest = volts[:, -WINDOW:]
            is_faulty = self._are_unrelated(volts) or faults.one_is_unrelated(decoder, latest)
        if is_faulty:
            return self._find_faulty_adc(run)
        if self.state.recovery:
            if errors is None:
                self._learn(Evidence.of(volts))  # the noise may have changed during the fault
            return None
        if found := self._look_for_a_lone_jump():
            return found
        is_noise = errors is None or (run >= _LEARNS_BIAS_AFTER and not self._is_biased(volts))
        if is_noise and self._may_restart(run):
            self._restart(volts)
            self._learn(Evidence.of(volts))
        return None

    def _look_for_a_lone_jump(self) -> Diagnosis | None:
        latest = self.state.history.latest(4 * WINDOW)
        return self._open(faults.lone_jump(self._decoder, latest), 3 * WINDOW)

    def _find_faulty_adc(self, run: int) -> Diagnosis | None:
        state = self.state
        if state.recovery is None and state.history.age <= RECENT:
            self._use(SampleDecoder(state.earlier or ErrorModel(self._start), self._rules))
            state.learned = state.earlier is not None
        length = state.recovery.age if state.recovery else run
        volts = state.history.latest(length + PATIENCE)
        guessed = not (state.learned or self._stated.all())
        return self._open(faults.diagnose(self._decoder, volts, length, guessed=guessed), run)

    def _open(self, diagnosis: Diagnosis | None, run: int) -> Diagnosis | None:
        """Begin a fault that has lasted for `run` samples, or add to the present one.

        Returns the diagnosis if it is news.
        """
        state, recovery = self.state, self.state.recovery
        if diagnosis is None or (recovery and recovery.diagnosis.named):
            return None
        if recovery is None:
            earlier = state.history.latest(WINDOW, before=run)
            before = faults.level_of(self._start, earlier) if earlier.shape[1] else None
            state.recovery = Recovery(diagnosis, before, age=run)
        elif diagnosis.named:
            recovery.diagnosis = diagnosis
        else:
            suspects = tuple(sorted({*recovery.diagnosis.suspects, *diagnosis.suspects}))
            recovery.diagnosis = replace(recovery.diagnosis, suspects=suspects)
            return None
        return diagnosis

    def _end_of_fault(self, volts: Floats, decoded: Decoded) -> int | None:
        if (recovery := self.state.recovery) is None:
            return None
        trial = self.state.history.tally.copy()
        count, _, rejected = self._screen(decoded, len(decoded.values), trial)
        fitting = decoded.misfit[:count] <= self._limits.unusual
        return recovery.follow(self._decoder.model.adcs, volts[:, :count], fitting, rejected)

    def _recover(self) -> None:
        state = self.state
        state.recovery = None
        if self._decoder.model.is_gaussian:
            self._restart(state.history.latest(WINDOW))
        else:  # fitting outliers takes long, so go on with them once the fault is out of memory
            state.due = max(state.due, RECENT)
        state.history.tally[[REJECTED_RUN, EXAMINE_AT, screen.PROBES_SEEN]] = 0
