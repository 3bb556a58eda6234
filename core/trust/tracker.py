"""Track a stream's error model, and whether each ADC is working.

All decisions fall at the ends of windows, and depend only on the samples up to there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Bools, Floats, finite
from core.checking.noise import MIN_SAMPLES
from core.decoding.interface import Decoded
from core.flags import Flag
from core.trust import faults, screen
from core.trust.error_model import ErrorModel
from core.trust.fallback import Fallback, Follow, compile_fallback
from core.trust.faults import HARMLESS_BIAS_M, Diagnosis, Notice
from core.trust.history import RECENT, History
from core.trust.learning import Evidence, learn, still_holds
from core.trust.recovery import Recovery
from core.trust.sample_decoder import Estimates, Rules, SampleDecoder
from core.trust.screen import EXAMINE_AT, PATIENCE, REJECTED_RUN, WINDOW, Alarm

_AFTER_A_RISE = 4 * WINDOW  # the latest samples, which show the errors as they are now
_BETWEEN_FITS = 1 << 17  # samples at most, where outliers are known
_BETWEEN_CHECKS = 1 << 19  # and where the noise is as stated; an alarm comes sooner if it is not
_LONGEST_PATIENCE = 1 << 13  # rejected samples between two examinations of one fault
_LEARNS_BIAS_AFTER = 4 * PATIENCE  # a shorter harmless bias is just doubted while it lasts
_EXAMINED = 4 * WINDOW  # samples
_SETTLED = 8 * WINDOW  # samples without an alarm, after which a model is kept as a fallback


@dataclass(slots=True)
class State:
    """A tracker's complete state. Another tracker can resume from it, with the same results.

    Attributes:
        model: None until the first window has been seen.
        earlier: The model before the errors last changed. A fault can begin as such a change,
            and what was learned from it must be undone.
        learned: Whether any sigma that was not stated has been estimated yet.
        due: Samples until the next review of the model.
        spare: That of the tracker of the pairs that remain during a fault.
    """

    history: History
    model: ErrorModel | None = None
    earlier: ErrorModel | None = None
    learned: bool = False
    due: int = PATIENCE
    fault: Recovery | None = None
    spare: State | None = None


class Tracker:
    """Decodes a stream with a model of its errors, which it learns as it goes.

    Args:
        start: The ADCs as stated or calibrated.
        stated: (ADCs,) which sigmas of `start` are known, and not guessed.
        interval: Samples between two estimates of a sigma that is not as stated.
        state: That of another tracker with the same arguments, to resume from.
    """

    def __init__(
        self,
        start: Calibration,
        stated: Bools,
        rules: Rules,
        interval: int,
        state: State | None = None,
    ) -> None:
        self._start, self._stated, self._rules, self._interval = start, stated, rules, interval
        self._tolerance = faults.tolerance_of(start)
        nothing = np.empty((len(stated), 0))
        self.state = state or State(History(nothing, nothing))
        self._decoder = self._stated_decoder = SampleDecoder(ErrorModel(start), rules)
        if self.state.model:
            self._decoder = SampleDecoder(self.state.model, rules)
        self._limits = screen.limits_for(self._decoder.model)
        self._fallback = self._make_fallback(self.state.fault.blame if self.state.fault else None)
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
        compile_fallback(self._start, self._rules, silence)

    def recalibrated(self, start: Calibration) -> Tracker:
        """Return a tracker for ADCs that have drifted, which keeps this one's error model."""

        def moved(model: ErrorModel | None) -> ErrorModel | None:
            if model is None:
                return None
            adcs = replace(start, sigma=model.adcs.sigma, outliers=model.adcs.outliers)
            return replace(model, adcs=adcs)

        state = replace(
            self.state,
            model=moved(self.state.model),
            earlier=moved(self.state.earlier),
            spare=None,
        )
        return Tracker(start, self._stated, self._rules, self._interval, state)

    def follow(self, volts: Floats, resumes: bool = False) -> Iterator[Estimates | Notice]:
        """Yield verdicts that cover the next (ADCs, n) readings, and any notices between them.

        The readings must start at a multiple of `WINDOW` from the last break in the stream, and
        end at one or at the next break. `resumes` says that a break lies just before them.
        """
        state = self.state
        if resumes:
            state.history.tally[screen.PROBES_SEEN] = 0
        if state.model is None and volts.shape[1]:
            yield from self._begin(finite(volts[:, :WINDOW]))
        while volts.shape[1]:
            # Samples decoded beyond an alarm are decoded again, so take fewer after a recent one.
            size = -(-min(max(state.due, 1), max(self._calm, 4 * WINDOW)) // WINDOW) * WINDOW
            decoded = self._decoder.decode(volts[:, :size])
            end_of_fault = self._end_of_fault(volts, decoded)
            count, alarm, rejected = self._screen(
                decoded, end_of_fault or len(decoded.values), state.history.tally
            )
            part, volts = volts[:, :count], volts[:, count:]
            decoded = Decoded(
                decoded.values[:count], decoded.p_wrong[:count], decoded.misfit[:count]
            )
            state.due, self._calm = state.due - count, 0 if alarm else self._calm + count
            if state.fault:
                state.history.keep(part)
                yield from self._fallback.follow(part, decoded, self._decoder.model, resumes)
            else:
                state.history.add(
                    part,
                    decoded.misfit,
                    self._limits.unusual,
                    longer=self._decoder.model.hides_tails,
                )
                verdict = self._decoder.verdict(part, decoded, screen.per_sample(rejected, count))
                yield self._with_stated_weights(part, verdict)
            yield from self._release() if end_of_fault else self._react(alarm)
            resumes = False

    def _with_stated_weights(self, volts: Floats, verdict: Estimates) -> Estimates:
        """Weight the values by the stated sigmas.

        Learning then changes `p_wrong`, but changes a value only if it flags that sample.
        """
        ratio = self._decoder.model.adcs.sigma / self._start.sigma
        if not self._stated.all() or np.ptp(ratio) < 1e-9:
            return verdict
        stated = self._stated_decoder.decode(volts).values
        verdict.flags[np.abs(stated - verdict.values) > self._start.moduli.scale] |= (
            Flag.REPAIRED.value
        )
        np.copyto(verdict.values, stated, where=verdict.flags & Flag.REPAIRED.value == 0)
        return verdict

    def _screen(self, decoded: Decoded, count: int, tally: Floats) -> tuple[int, Alarm, Bools]:
        rejected, in_fault = np.zeros(-(-count // WINDOW), bool), self.state.fault is not None
        arrays = decoded.values[:count], decoded.misfit[:count]
        count, alarm = screen.screen(*arrays, self._limits, in_fault, tally, rejected)
        return count, Alarm(alarm), rejected[: -(-count // WINDOW)]

    def _begin(self, volts: Floats) -> Iterator[Notice]:
        """Learn from the first window before it is judged: sigma may be far from the truth."""
        self.state.model = self._decoder.model
        if volts.shape[1] < MIN_SAMPLES:
            return
        score = np.minimum(self._decoder.decode(volts).misfit, self._limits.unusual).mean()
        evidence = replace(Evidence.of(volts), mean_score=float(score))
        needless = self._stated.all() and still_holds(self._decoder, self._start, evidence)
        if not (needless or self._is_biased(volts) or self._is_hopeless(volts)):
            self._learn(Evidence.of(volts))
        if (
            self._rules.max_input
            and not self._rules.wraps
            and (blame := faults.beyond_the_box(self._decoder, volts))
        ):
            yield from self._blame(blame, 0)

    def _react(self, alarm: Alarm) -> Iterator[Notice]:
        history = self.state.history
        if alarm is Alarm.REJECTION:
            yield from self._examine(int(history.tally[REJECTED_RUN]))
        elif alarm is Alarm.RISE:
            history.tally[[screen.UNUSUAL_RISE, screen.SCORE_RISE]] = 0
            if self._may_restart(0):
                self._restart(history.latest(_AFTER_A_RISE))
                self.state.due = 0
        elif alarm is Alarm.JUMP and (
            blame := faults.lone_jump(self._decoder, history.latest(4 * WINDOW))
        ):
            yield from self._blame(blame, 3 * WINDOW)
        if self.state.due <= 0:
            yield from self._review()

    def _review(self) -> Iterator[Notice]:
        """Bring the model up to date. Reviews come at growing intervals after each change."""
        state, history = self.state, self.state.history
        evidence = history.evidence()
        recent, rejected = evidence.recent[:, -RECENT:], history.tally[screen.WAS_REJECTED]
        known = self._stated.all() or history.age > RECENT
        needless = known and still_holds(self._decoder, self._start, evidence)
        if not (state.fault or rejected or needless) and recent.shape[1] >= MIN_SAMPLES:
            if self._is_hopeless(recent):
                yield from self._find_faulty_adc(recent.shape[1])
            elif not self._is_biased(recent):
                self._learn(evidence)
        model = self._decoder.model
        if not model.is_gaussian:
            wait, longest = 3 * history.age, _BETWEEN_FITS
        elif np.array_equal(model.adcs.sigma, self._start.sigma):
            wait, longest = 3 * history.age, _BETWEEN_CHECKS
        else:
            wait, longest = history.age, self._interval
        state.due = min(max(wait, WINDOW), longest)

    def _is_hopeless(self, volts: Floats) -> bool:
        """Whether the readings, or their last window alone, disagree too wildly to be noise."""
        return any(
            faults.are_unrelated(self._decoder, usual, part)
            and faults.lasting_errors(self._decoder, part) is None
            for part, usual in (
                (volts, self._start),
                (volts[:, -WINDOW:], self._decoder.model.adcs),
            )
        )

    def _is_biased(self, volts: Floats) -> bool:
        """Whether an ADC has a lasting error most of the time, too large to be taken for noise."""
        errors = faults.lasting_errors(self._decoder, volts)
        limit = HARMLESS_BIAS_M * self._start.moduli.scale
        return errors is not None and bool(np.median(np.abs(errors), axis=1).max() > limit)

    def _learn(self, evidence: Evidence) -> None:
        state, tally = self.state, self.state.history.tally
        settled = state.history.age > RECENT
        decoder = learn(self._decoder, self._start, self._stated, evidence, settled=settled)
        self._believe(decoder)
        state.learned = True
        tally[[screen.UNUSUAL_RISE, screen.SCORE_RISE]] = 0

    def _believe(self, decoder: SampleDecoder) -> None:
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

    def _examine(self, run: int) -> Iterator[Notice]:
        """Decide whether `run` rejected samples show a fault, a usual error, or more noise."""
        decoder, history = self._decoder, self.state.history
        history.tally[EXAMINE_AT] = run + min(run, _LONGEST_PATIENCE)
        volts = history.latest(min(run, _EXAMINED))
        if volts.shape[1] < MIN_SAMPLES:
            return
        errors = faults.lasting_errors(decoder, volts)
        if errors is None:
            faulty = self._is_hopeless(volts) or faults.one_is_hopeless(decoder, volts[:, -WINDOW:])
        else:
            faulty = bool(np.abs(errors).max() > self._tolerance)
        if faulty:
            yield from self._find_faulty_adc(run)
        elif not self.state.fault and (
            blame := faults.lone_jump(decoder, history.latest(4 * WINDOW))
        ):
            yield from self._blame(blame, 3 * WINDOW)
        elif errors is None and self.state.fault:
            self._learn(Evidence.of(volts))  # the noise may have changed during the fault
        elif not self.state.fault and self._may_restart(run):
            is_noise = errors is None or (run >= _LEARNS_BIAS_AFTER and not self._is_biased(volts))
            if is_noise:
                self._restart(volts)
                self._learn(Evidence.of(volts))

    def _find_faulty_adc(self, run: int) -> Iterator[Notice]:
        state = self.state
        if state.fault is None and state.history.age <= RECENT:
            self._believe(SampleDecoder(state.earlier or ErrorModel(self._start), self._rules))
            state.learned = state.earlier is not None
        length = state.fault.age if state.fault else run
        volts = state.history.latest(length + PATIENCE)
        guessed = not (state.learned or self._stated.all())
        yield from self._blame(faults.blame(self._decoder, volts, length, guessed=guessed), run)

    def _blame(self, blame: Diagnosis, run: int) -> Iterator[Notice]:
        """Begin a fault that has lasted for `run` samples, or add to the present one."""
        state, fault = self.state, self.state.fault
        if fault is None:
            earlier = state.history.latest(WINDOW, before=run)
            before = faults.level_of(self._start, earlier) if earlier.shape[1] else None
            state.fault = Recovery(blame, before, age=run)
        elif blame.named and not fault.blame.named:
            fault.blame = blame
        else:
            if not fault.blame.named:
                suspects = tuple(sorted({*fault.blame.suspects, *blame.suspects}))
                fault.blame = replace(fault.blame, suspects=suspects)
            return
        self._fallback = self._make_fallback(blame)
        yield Notice(blame, self._fallback.goes_on)

    def _end_of_fault(self, volts: Floats, decoded: Decoded) -> int | None:
        if (fault := self.state.fault) is None:
            return None
        trial = self.state.history.tally.copy()
        count, _, rejected = self._screen(decoded, len(decoded.values), trial)
        fitting = decoded.misfit[:count] <= self._limits.unusual
        return fault.follow(self._decoder.model.adcs, volts[:, :count], fitting, rejected)

    def _release(self) -> Iterator[Notice]:
        state = self.state
        state.fault = state.spare = None
        if self._decoder.model.is_gaussian:
            self._restart(state.history.latest(WINDOW))
        else:  # fitting outliers takes long, so go on with them once the fault is out of memory
            state.due = max(state.due, RECENT)
        state.history.tally[[REJECTED_RUN, EXAMINE_AT, screen.PROBES_SEEN]] = 0
        yield Notice(None)

    def _make_fallback(self, blame: Diagnosis | None) -> Fallback:
        def spare_tracker(pairs: list[int], rules: Rules) -> Follow:
            start, stated = self._start.of_pairs(pairs), self._stated[self._start.rows_of(pairs)]
            spare = Tracker(start, stated, rules, self._interval, self.state.spare)
            self.state.spare = spare.state
            return spare.follow

        return Fallback(self._start, self._rules, blame, spare_tracker)
