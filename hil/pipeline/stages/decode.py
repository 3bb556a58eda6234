"""Find each sample's value, and the probability that it is wrong, from its own readings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np

from core import InputError
from core.trust.faults import Notice
from core.trust.history import RECENT
from core.trust.judge import UNMODELLED, Verdict
from core.trust.tracker import State, Tracker
from hil.formatting import SHARED_NOISE, si
from hil.pipeline.samples import Samples, changes_only
from hil.pipeline.stage import Stage, StageSettings

_LONGEST_INTERVAL = 1 << 18  # samples between two estimates of the noise


class Decode(Stage):
    """Its tracker learns the ADCs' errors, corrects outliers, and does without a dead ADC."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench = settings.bench
        if settings.calibration and bench.method != "mle":
            raise InputError(f"the {bench.method} method cannot use a calibration; only mle can")
        self.resume(None)
        self._tracker.compile()

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if not _stated(settings).all():
            shared = f"; {SHARED_NOISE}" if len(settings.bench.pair) == 2 else ""
            yield f"sigma is estimated from the data{shared}"

    def state(self) -> State:
        return self._tracker.state

    def resume(self, state: State | None) -> None:
        settings = self.settings
        interval = int(np.clip(settings.sample_rate / 2, RECENT, _LONGEST_INTERVAL))
        self._tracker = Tracker(settings.adcs, _stated(settings), settings.rules, interval, state)

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block, verdicts = block[span], []
        for outcome in self._tracker.follow(block.readings, resumes=block.resumes):
            if isinstance(outcome, Notice):
                self._report(outcome)
            else:
                verdicts.append(outcome)
        yield _with_verdicts(block, verdicts) if verdicts else block

    def _report(self, notice: Notice) -> None:
        bench, events, blame = self.settings.bench, self.settings.events, notice.blame
        if blame is None:
            events.report(
                "info", "unstuck", "all pairs agree and follow the signal again", every=1.0
            )
            return
        pairs = sorted({row // self.settings.adcs.axes for row in blame.suspects})
        which = " or ".join(f"{pair + 1} ({bench.pair[pair].modulus})" for pair in pairs)
        if blame.named:
            names = " or ".join(bench.inputs[row] for row in blame.suspects)
            others = [pair for pair in range(len(bench.pair)) if pair not in pairs]
            limit = si(bench.moduli.input_limit(bench.centered, others), "V")
            outcome = (
                "going on with the other pairs"
                if notice.goes_on
                else f"the other pairs cover only {limit}, less than max_input, "
                "so the samples are marked suspect"
            )
            message = f"pair {which} is stuck, on {names}; {outcome}"
            events.report("error", "stuck", message, every=1.0, about=names)
            return
        if blame.jumped:
            cause = (
                f"the result is also what a dead ADC in pair {which or 'of any number'} would give"
            )
        elif pairs:
            cause = (
                f"the pairs disagree, and the culprit cannot be named; it may lie in pair {which}"
            )
        else:
            cause = (
                "the pairs disagree, and no one ADC is the culprit; the bench may need calibrating"
            )
        message = (
            f"{cause}. Samples are marked suspect until the ADCs are seen to follow the signal"
        )
        events.report("error", "disagreement", message, every=1.0)


def _stated(settings: StageSettings) -> np.ndarray:
    """(ADCs,) whose sigma is known."""
    known = [bool(settings.calibration or pair.sigma) for pair in settings.bench.pair]
    return np.repeat(known, settings.adcs.axes)


def _with_verdicts(block: Samples, verdicts: list[Verdict]) -> Samples:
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
        beliefs=changes_only(zip(starts, (v.belief for v in verdicts), strict=True)),
    )
