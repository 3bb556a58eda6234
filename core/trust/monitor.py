"""The fault monitor: which pairs have failed, and whether the others agree.

The pairs that work have one `Watch`. Each failed pair has another, over itself and those, whose
only job is to see it agree again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from core.adcs import Calibration
from core.arrays import Bools, Floats
from core.decoding.lattice import CalibratedDecoder
from core.decoding.rules import Rules
from core.flags import Flag
from core.trust.error_model import UNSEEN, ErrorModel
from core.trust.faults import Diagnosis
from core.trust.periods import bound_for_wrapping
from core.trust.recovery import Recovery
from core.trust.sample_decoder import Estimates, SampleDecoder
from core.trust.single import read_single
from core.trust.watch import Watch, WatchState, WatchStep

Pairs = tuple[int, ...]
"""Some of the bench's pairs, counted from 0, in order."""


class Condition(Enum):
    """The state of a bench."""

    HEALTHY = auto()
    DEGRADED = auto()
    """Some pairs have failed, and the others agree."""
    DISAGREEING = auto()
    """The pairs that have not failed disagree, and the cause is not known."""


@dataclass(frozen=True, slots=True)
class Change:
    """What has happened: a fault with its `diagnosis`, or else the end of one.

    Attributes:
        diagnosis: Its suspects are counted among all ADCs of the bench.
        pair: That which has failed or recovered. None for a disagreement, and for its end.
    """

    diagnosis: Diagnosis | None
    pair: int | None


def transition(condition: Condition, failed: Pairs, change: Change) -> tuple[Condition, Pairs]:
    """The condition and the failed pairs after a change."""
    if change.pair is not None:
        failed = tuple(sorted({*failed} ^ {change.pair}))
    elif change.diagnosis:
        return Condition.DISAGREEING, failed
    return Condition.DEGRADED if failed else Condition.HEALTHY, failed


@dataclass(frozen=True, slots=True)
class Segment:
    """Consecutive samples, as the pairs that work give them.

    Attributes:
        volts: Those pairs' readings.
        model: Their errors. None if the samples cannot be trusted.
        decoder: For the search of single samples, where two pairs or more are trusted.
    """

    volts: Floats
    estimates: Estimates
    rules: Rules
    model: ErrorModel | None
    decoder: SampleDecoder | None = None


@dataclass(slots=True)
class MonitorState:
    """All that a monitor needs to go on.

    Attributes:
        watch: That of the pairs that work, if they need one.
        trials: That of each failed pair.
        glitches: Each ADC's share of them: the largest that was known when a pair failed.
    """

    condition: Condition = Condition.HEALTHY
    failed: Pairs = ()
    watch: WatchState | None = None
    trials: dict[int, WatchState] = field(default_factory=dict)
    glitches: Floats | None = None


class FaultMonitor:
    """Decodes each sample with the pairs that work. The arguments are those of a `Watch`.

    Attributes:
        rules: For the pairs that work.
    """

    def __init__(
        self, adcs: Calibration, stated: Bools, rules: Rules, interval: int, state: MonitorState
    ) -> None:
        self.adcs, self._stated, self._rules, self._interval = adcs, stated, rules, interval
        self.state = state
        self._arrange()

    @property
    def working(self) -> Pairs:
        """The pairs that have not failed."""
        return tuple(pair for pair in range(len(self.adcs.moduli)) if pair not in self.state.failed)

    def covers(self, pairs: Pairs) -> bool:
        """Whether these pairs can tell apart all inputs within the bound."""
        moduli, rules = self.adcs.moduli, self._rules
        wanted = rules.max_input or moduli.input_limit(rules.centered)
        if rules.wraps or len(pairs) == len(moduli):
            return not rules.wraps
        return wanted <= moduli.input_limit(rules.centered, pairs)

    def compile(self) -> None:
        """Compile the kernels for all pairs, and for one fewer."""
        for failed in ((), (0,))[: len(self.adcs.moduli)]:
            state = MonitorState(failed=failed)
            trial = FaultMonitor(self.adcs, self._stated, self._rules, self._interval, state)
            if trial._watch:
                trial._watch.compile()
            else:
                trial._without_a_watch(np.zeros((len(self._stated), 1)))

    def recalibrated(self, adcs: Calibration) -> "FaultMonitor":
        """A monitor for ADCs that have drifted, which keeps what this one has learned."""
        watches = [(self.working, self.state.watch)] + [
            (self._with(pair), trial) for pair, trial in self.state.trials.items()
        ]
        for pairs, watch in watches:
            if watch:
                moved = adcs.of_pairs(pairs) if len(pairs) < len(adcs.moduli) else adcs
                watch.model, watch.earlier = (
                    _moved(watch.model, moved),
                    _moved(watch.earlier, moved),
                )
        return FaultMonitor(adcs, self._stated, self._rules, self._interval, self.state)

    def note_break(self) -> None:
        """The next samples do not follow on."""
        for watch in filter(None, (self._watch, *self._trials.values())):
            watch.note_break()

    def follow(self, volts: Floats) -> Iterator[Segment | Change]:
        """Yield segments that cover the (ADCs, n) readings, and the changes between them.

        The readings must lie on the windows, as for `Watch.step`.
        """
        while volts.shape[1]:
            # A change of the failed pairs ends all trials, so it does no harm that they run ahead.
            ends = [(self._try(pair, volts), pair) for pair in self._trials]
            end, pair = min(((end, pair) for end, pair in ends if end), default=(0, None))
            change = Change(None, pair) if end else None
            left = end or volts.shape[1]
            while left:
                segment, found = self._step(volts[:, :left])
                if count := len(segment.estimates.values):
                    yield segment
                volts, left = volts[:, count:], left - count
                if found and found.pair is not None:
                    change = found
                    break
                if found:
                    yield self._apply(found)
            if change:
                yield self._apply(change)

    def _try(self, pair: int, volts: Floats) -> int:
        """After how many of these samples a failed pair has recovered, or 0."""
        volts, done = volts[self.adcs.rows_of(self._with(pair))], 0
        while done < volts.shape[1]:
            step = self._trials[pair].step(volts[:, done:])
            done += len(step.estimates.values)
            if step.has_recovered:
                return done
        return 0

    def _step(self, volts: Floats) -> tuple[Segment, Change | None]:
        if not self._watch:
            return self._without_a_watch(volts), None
        volts = volts[self._rows] if self.state.failed else volts
        step = self._watch.step(volts)
        estimates, decoder = step.estimates, step.decoder
        if self.state.failed:
            estimates.flags[estimates.flags != Flag.MISSING] |= Flag.DEGRADED.value
        volts, model = volts[:, : len(estimates.values)], decoder.model if decoder else None
        return Segment(volts, estimates, self.rules, model, decoder), self._change_in(step)

    def _change_in(self, step: WatchStep) -> Change | None:
        if not step.diagnosis:
            return Change(None, None) if step.has_recovered else None
        suspects = tuple(self._rows[row] for row in step.diagnosis.suspects)
        pair = suspects[0] // self.adcs.axes if step.diagnosis.named else None
        return Change(replace(step.diagnosis, suspects=suspects), pair)

    def _without_a_watch(self, volts: Floats) -> Segment:
        """Decode with a single pair; or with all, if the ones that work are of no use."""
        rules, state = self.rules, self.state
        if not self._is_usable:
            estimates = Estimates.distrusted(self._fallback.decode_adcs(volts), Flag.MISFIT)
            return Segment(volts, estimates, rules, None)
        own = volts[self._rows] if state.failed else volts
        estimates = read_single(self._alone.adcs, own)
        if not rules.wraps:
            # One pair has nothing to check it, so each of its glitches is a wrong sample.
            decoded = self._fallback.decode_adcs(volts)
            glitches = UNSEEN if state.glitches is None else state.glitches[self._rows].sum()
            p_wrong = np.maximum(decoded.p_wrong, np.float32(glitches))
            estimates = replace(estimates, values=decoded.values, p_wrong=p_wrong)
        if state.failed:
            estimates.flags[estimates.flags == 0] = Flag.DEGRADED.value
        return Segment(own, estimates, rules, self._alone)

    def _apply(self, change: Change) -> Change:
        state, rows = self.state, self._rows
        state.condition, state.failed = transition(state.condition, state.failed, change)
        if change.pair is None:
            return change
        if change.diagnosis and state.watch and state.watch.model:
            state.glitches = (
                np.zeros(len(self._stated)) if state.glitches is None else state.glitches
            )
            # A watch that began at the last fault may not have learned them again yet.
            seen = state.watch.model.outliers[:, -1]
            state.glitches[rows] = np.maximum(state.glitches[rows], seen)
            state.trials = {change.pair: state.watch}
            state.watch = None
        else:
            state.watch, state.trials = state.trials[change.pair], {}
        self._arrange()
        return change

    def _arrange(self) -> None:
        """Make the watches and decoders that the failed pairs call for."""
        state, working, adcs = self.state, self.working, self.adcs
        self._rows, self.rules = adcs.rows_of(working), self._rules_for(working)
        self._is_usable = self.rules.track or not self.rules.wraps
        self._watch = None
        if not self._is_usable:
            self._fallback = self._rules.decoder(adcs)
        elif len(working) > 1:
            state.watch = state.watch or WatchState.new(len(self._rows))
            self._watch = self._watch_for(working, state.watch)
        else:
            self._alone, rules = ErrorModel(self._adcs_of(working)), self.rules
            if not rules.wraps:
                self._fallback = CalibratedDecoder(
                    adcs, rules.max_input, rules.centered, pairs=working
                )
        for pair in state.failed:
            state.trials[pair] = state.trials.get(pair) or self._new_trial(pair)
        self._trials = {
            pair: self._watch_for(self._with(pair), state.trials[pair]) for pair in state.failed
        }

    def _new_trial(self, pair: int) -> WatchState:
        pairs = self._with(pair)
        adcs = self._adcs_of(pairs)
        suspects = tuple(adcs.rows_of([pairs.index(pair)]))
        trial = WatchState.new(len(adcs.gain))
        trial.model = ErrorModel(adcs)
        trial.recovery = Recovery(Diagnosis(suspects, named=True), None, age=0)
        return trial

    def _with(self, pair: int) -> Pairs:
        return tuple(sorted((*self.working, pair)))

    def _adcs_of(self, pairs: Pairs) -> Calibration:
        return self.adcs if len(pairs) == len(self.adcs.moduli) else self.adcs.of_pairs(pairs)

    def _rules_for(self, pairs: Pairs) -> Rules:
        rules = self._rules
        if len(pairs) == len(self.adcs.moduli):
            return rules
        limit = rules.max_input or self.adcs.moduli.input_limit(rules.centered)
        if self.covers(pairs):
            return replace(rules, method="mle", max_input=limit)
        bound = bound_for_wrapping(self.adcs.of_pairs(pairs), limit)
        return replace(rules, method="mle", max_input=bound, wraps=True)

    def _watch_for(self, pairs: Pairs, state: WatchState) -> Watch:
        stated = self._stated[self.adcs.rows_of(pairs)]
        return Watch(self._adcs_of(pairs), stated, self._rules_for(pairs), self._interval, state)


def _moved(model: ErrorModel | None, adcs: Calibration) -> ErrorModel | None:
    if model is None:
        return None
    return replace(model, adcs=replace(adcs, sigma=model.adcs.sigma, outliers=model.adcs.outliers))
