"""Find each sample's value, and the probability that it is wrong, from its own readings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from core import Calibration
from core.arrays import Floats
from core.trust.error_model import ErrorModel
from core.trust.faults import Notice
from core.trust.history import RECENT
from core.trust.sample_decoder import UNMODELLED, Estimates, SampleDecoder
from core.trust.single import read_single
from core.trust.tracker import State, Tracker
from hil.formatting import shared_noise, si
from hil.pipeline.samples import Samples, changes_only
from hil.pipeline.stage import Stage, StageSettings

_LONGEST_INTERVAL = 1 << 18  # samples between two estimates of the noise


class Decode(Stage):
    """Decodes each sample, learns the errors, corrects outliers, and leaves out a dead ADC.

    If a block has beliefs already, they give the ADCs as an earlier stage has learned them.
    """

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        settings.bench.check_method(settings.bench.method, calibrated=settings.rules.calibrated)
        self._stated_belief, self._is_single = (
            ErrorModel(settings.adcs),
            len(settings.adcs.moduli) == 1,
        )
        self.resume(None)

    def compile(self) -> None:
        if self._is_single:
            read_single(self._stated_belief, np.zeros((self.settings.adcs.axes, 1)))
        else:
            self._new_tracker(self.settings.adcs).compile()

    @cached_property
    def _stated_judge(self) -> SampleDecoder:
        return SampleDecoder(self._stated_belief, self.settings.rules)

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if not _stated(settings).all() and len(settings.adcs.moduli) > 1:
            bench = settings.bench
            shared = f"; {shared_noise(bench.noun)}" if len(bench.channels) == 2 else ""
            yield f"sigma is estimated from the data{shared}"

    def state(self) -> tuple[Calibration, State] | None:
        return (self._adcs, self._tracker.state) if self._tracker else None

    def resume(self, state: tuple[Calibration, State] | None) -> None:
        self._adcs = state[0] if state else self.settings.adcs
        self._tracker = self._new_tracker(*state) if state else None

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block = block[span]
        whole = slice(0, block.count)
        parts = block.by_belief(whole) if block.beliefs else [(whole, self._stated_belief)]
        verdicts: list[Estimates] = []
        for part, belief in parts:
            volts = block.readings[:, part]
            if belief is None:
                verdicts.append(self._stated_judge.distrusted(volts))
            elif self._is_single:
                verdicts += [read_single(belief, volts)] if block.count else []
            elif block.count or self._tracker:
                verdicts += self._follow(volts, belief, block.resumes and not part.start)
        yield _with_verdicts(block, verdicts) if verdicts else block

    def _follow(self, volts: Floats, belief: ErrorModel, resumes: bool) -> Iterator[Estimates]:
        adcs = belief.adcs if volts.size else self._adcs
        if self._tracker is None:
            self._tracker = self._new_tracker(adcs)
        elif not np.array_equal(adcs.fold_step, self._adcs.fold_step):
            self._tracker = self._tracker.recalibrated(adcs)
        self._adcs = adcs
        for outcome in self._tracker.follow(volts, resumes):
            if isinstance(outcome, Notice):
                self._report(outcome)
            else:
                yield outcome

    def _new_tracker(self, adcs: Calibration, state: State | None = None) -> Tracker:
        settings = self.settings
        interval = int(np.clip(settings.sample_rate / 2, RECENT, _LONGEST_INTERVAL))
        return Tracker(adcs, _stated(settings), settings.rules, interval, state)

    def _report(self, notice: Notice) -> None:
        bench, events, blame = self.settings.bench, self.settings.events, notice.blame
        noun = bench.noun
        if blame is None:
            message = f"all {noun}s agree and follow the signal again"
            events.report("info", "unstuck", message, every=1.0)
            return
        pairs = sorted({row // self.settings.adcs.axes for row in blame.suspects})
        which = " or ".join(f"{pair + 1} ({bench.channels[pair].label})" for pair in pairs)
        if blame.named:
            names = " or ".join(bench.inputs[row] for row in blame.suspects)
            others = [pair for pair in range(len(bench.channels)) if pair not in pairs]
            limit = si(bench.moduli.input_limit(bench.centered, others), "V")
            follows = self.settings.rules.in_time
            rest = "the signal is followed in time" if follows else "the samples are marked suspect"
            outcome = (
                f"continuing with the other {noun}s"
                if notice.goes_on
                else f"the other {noun}s cover only {limit}, less than max_input, so {rest}"
            )
            message = f"{noun} {which} is stuck, on {names}; {outcome}"
            events.report("error", "stuck", message, every=1.0, about=names)
            return
        if blame.jumped:
            where = f" in {noun} {which}" if which else ""
            cause = f"the result could also come from a dead ADC{where}"
        elif pairs:
            cause = (
                f"the {noun}s disagree, and the faulty ADC cannot be identified; it may be in "
                f"{noun} {which}"
            )
        else:
            cause = (
                f"the {noun}s disagree, and no single ADC explains it; the bench may need "
                "calibrating"
            )
        message = f"{cause}. Samples are marked suspect until all ADCs follow the signal again"
        events.report("error", "disagreement", message, every=1.0)


def _stated(settings: StageSettings) -> np.ndarray:
    """(ADCs,) whose sigma is known."""
    known = [bool(settings.rules.calibrated or pair.sigma) for pair in settings.bench.channels]
    return np.repeat(known, settings.adcs.axes)


def _with_verdicts(block: Samples, verdicts: list[Estimates]) -> Samples:
    def joined(name: str) -> np.ndarray:
        arrays = [getattr(verdict, name) for verdict in verdicts]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    starts = accumulate((len(v.values) for v in verdicts[:-1]), initial=block.first_sample)
    p_wrong, flags = joined("p_wrong"), joined("flags")
    if block.raw.flags is not None:  # the device knows these readings to be bad
        flags |= block.flags
        np.maximum(p_wrong, UNMODELLED, out=p_wrong, where=block.flags != 0)
    return replace(
        block,
        values=joined("values"),
        p_wrong=p_wrong,
        misfit=joined("misfit"),
        flags=flags,
        beliefs=changes_only(zip(starts, (v.model for v in verdicts), strict=True)),
    )
