"""Correct the wrong samples of an oversampled signal, with the help of their neighbours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from core import Calibration, Flag, Repairer
from core.sequence.repair import MAX_BANDWIDTH, REACH
from core.trust.misfit import UNMODELLED
from hil.formatting import si
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage, StageSettings

_CONSISTENT = np.float32(1e-5)  # p_wrong where the neighbours agree
_DOUBTFUL = 0.05  # a sample with a higher p_wrong is not used to predict others
_REPEAT_S = 30.0


class Repair(Stage):
    """Needs a `bandwidth` of at most `MAX_BANDWIDTH` of the sample rate."""

    reach = REACH

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        self._repairer_for = lru_cache(maxsize=1)(self._make_repairer)
        silence = np.zeros((len(settings.bench.inputs), REACH))
        repairer = self._repairer_for(settings.typical_adcs)
        repairer.repair(silence, np.zeros(REACH, complex), np.zeros(REACH, bool))  # compiles it

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        bandwidth = settings.bench.bandwidth
        return bandwidth is not None and bandwidth <= MAX_BANDWIDTH * settings.sample_rate

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if cls.is_needed(settings):
            yield "repair is on"
        elif settings.bench.bandwidth:
            yield f"repair is off: it needs a bandwidth within {MAX_BANDWIDTH} of the rate"

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        if not block.count:
            yield block
        for part, adcs in block.by_model(span):
            doubtful = block.p_wrong > _DOUBTFUL
            found = self._repairer_for(adcs).repair(block.readings, block.values, doubtful, part)
            p_wrong, flags = block.p_wrong[part].copy(), block.flags[part].copy()
            np.minimum(p_wrong, _CONSISTENT, out=p_wrong, where=found.confirmed)
            np.maximum(p_wrong, UNMODELLED, out=p_wrong, where=found.unresolved)
            p_wrong[found.repaired] = _CONSISTENT
            flags[found.repaired] &= ~Flag.MISFIT.value & 0xFF
            flags[found.repaired] |= Flag.REPAIRED.value
            if found.out_of_band.any():
                self._report_wide_signal()
            yield replace(block[part], values=found.values, p_wrong=p_wrong, flags=flags)

    def _make_repairer(self, adcs: Calibration) -> Repairer:
        bench = self.settings.bench
        return Repairer(adcs, (bench.bandwidth or 0) / self.settings.sample_rate, bench.max_input)

    def _report_wide_signal(self) -> None:
        bandwidth = si(self.settings.bench.bandwidth, "Hz")
        message = (
            f"the signal is wider than the stated bandwidth of {bandwidth}, "
            "or too many samples are wrong, so nothing is repaired there"
        )
        self.settings.events.report("warning", "bandwidth", message, every=_REPEAT_S)
