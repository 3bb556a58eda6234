"""Correct the wrong samples of an oversampled signal, with the help of their neighbours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from core import Flag, Repairer
from core.sequence import posterior
from core.sequence.repair import MAX_BANDWIDTH, REACH
from core.trust.cases import Cases
from core.trust.error_model import ErrorModel
from core.trust.explain import Explainer
from core.trust.sample_decoder import UNMODELLED
from hil.formatting import si
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage, StageSettings

_DOUBTFUL = 0.05  # a sample with a higher p_wrong is not used to predict others
_REPEAT_S = 30.0


class Repair(Stage):
    """Repairs samples. It needs a `bandwidth` of at most `MAX_BANDWIDTH` of the sample rate."""

    reach = REACH

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        self._tools_for = lru_cache(maxsize=1)(self._make_tools)
        self._cases: Cases | None = None

    def compile(self) -> None:
        silence = np.zeros((len(self.settings.bench.inputs), REACH))
        repairer, _ = self._tools_for(ErrorModel(self.settings.adcs))
        repairer.repair(silence, np.zeros(REACH, complex), np.ones(REACH, bool))

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        bandwidth, wraps = settings.bench.bandwidth, settings.bench.beyond_range
        return not wraps and 0 < (bandwidth or 0) <= MAX_BANDWIDTH * settings.sample_rate

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if cls.is_needed(settings):
            yield "repair is on"
        elif settings.bench.bandwidth and not settings.bench.beyond_range:
            yield (
                f"repair is off: it needs a bandwidth of at most {MAX_BANDWIDTH} of the sample rate"
            )

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        if not block.count:
            yield block
        parts = [
            self._repair(block, part, belief)
            if belief and belief.rows is None
            else replace(block[part], restless=np.zeros(part.stop - part.start, bool))
            for part, belief in block.by_belief(span)
        ]
        if parts:
            yield parts[0] if len(parts) == 1 else Samples.join(parts)

    def _repair(self, block: Samples, span: slice, belief: ErrorModel) -> Samples:
        repairer, explainer = self._tools_for(belief)
        found = repairer.repair(block.readings, block.values, block.p_wrong > _DOUBTFUL, span)
        if found.out_of_band.any():
            self._report_wide_signal()
        restless = found.out_of_band | found.unresolved
        block = replace(block[span], restless=restless)
        if not (block.p_wrong.max() or found.repaired.any() or found.unresolved.any()):
            return block

        restless[found.repaired] = ~explainer.box.holds(found.values[found.repaired])
        confirmed = found.confirmed & (block.p_wrong > 0) & (block.p_wrong < 1)
        if not (confirmed.any() or found.repaired.any() or found.unresolved.any()):
            return block
        p_wrong, void = block.p_wrong.copy(), posterior.chance_void(found)
        p_wrong[confirmed] = posterior.after_confirmation(
            explainer, p_wrong[confirmed], found.variance[confirmed], void[confirmed]
        )
        p_wrong[found.repaired] = posterior.after_repair(
            explainer, block.readings, found, found.repaired, block.misfit, void
        )
        clipped = block.flags & Flag.CLIPPED.value != 0
        np.maximum(p_wrong, UNMODELLED, out=p_wrong, where=found.unresolved | clipped)
        flags = block.flags.copy()
        flags[found.repaired] |= Flag.REPAIRED.value
        flags[p_wrong < UNMODELLED] &= ~np.uint8(Flag.MISFIT)
        return replace(block, values=found.values, p_wrong=p_wrong, flags=flags)

    def _make_tools(self, belief: ErrorModel) -> tuple[Repairer, Explainer]:
        bench, box = self.settings.bench, self.settings.rules.box(belief.adcs)
        explainer = Explainer(belief, box, self._cases)
        self._cases = explainer.cases
        bandwidth = (bench.bandwidth or 0) / self.settings.sample_rate
        return Repairer(belief.adcs, bandwidth, bench.input_limit), explainer

    def _report_wide_signal(self) -> None:
        bandwidth = si(self.settings.bench.bandwidth, "Hz")
        message = (
            f"the signal is wider than the stated bandwidth of {bandwidth}, "
            "or too many samples are wrong, so nothing is repaired there"
        )
        self.settings.events.report("warning", "bandwidth", message, every=_REPEAT_S)
