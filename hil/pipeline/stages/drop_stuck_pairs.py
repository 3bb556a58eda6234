"""Notice a stuck ADC, and decode without its pair if the others cover the input."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from core import CalibratedDecoder, Calibration, Flag
from core.arrays import Bools
from core.trust.misfit import judge, misfit_limit
from core.trust.stuck import StuckDetector
from hil.formatting import si
from hil.pipeline.samples import Samples
from hil.pipeline.stage import WINDOW, Stage, StageSettings


class DropStuckPairs(Stage):
    """Samples that no remaining pairs can decode get a `p_wrong` of 1."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench, adcs = settings.bench, settings.typical_adcs
        self._detector = StuckDetector(bench.moduli, len(bench.inputs), misfit_limit(adcs, WINDOW))
        self._spare_decoder = lru_cache(maxsize=16)(self._make_spare_decoder)
        if decoder := self._spare_decoder(adcs, tuple(range(1, len(bench.pair)))):
            decoder.decode_adcs(np.zeros((len(bench.inputs), 1)))  # compiles it

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        if not block.count:
            yield block
        for part, adcs in block.by_model(span):
            samples, was_stuck = block[part], self._detector.stuck
            self._detector.misfit_limit = misfit_limit(adcs, WINDOW)
            stuck = self._detector.follow(samples.readings, samples.misfit)
            self._report(was_stuck)
            yield samples if stuck is None else self._go_on_without(stuck, samples, adcs)

    def _go_on_without(self, stuck: Bools, block: Samples, adcs: Calibration) -> Samples:
        values, p_wrong, flags = block.values.copy(), block.p_wrong.copy(), block.flags.copy()
        by_pair = stuck.reshape(len(adcs.moduli), adcs.axes, -1).sum(axis=1) > 0
        patterns = 2 ** np.arange(len(by_pair)) @ by_pair
        for pattern in np.unique(patterns[patterns != 0]):
            samples = np.flatnonzero(patterns == pattern)
            pairs = tuple(np.flatnonzero(~by_pair[:, samples[0]]).tolist())
            if (decoder := self._spare_decoder(adcs, pairs)) is None:
                p_wrong[samples] = 1
                flags[samples] |= Flag.MISFIT.value
                continue
            decoded = decoder.decode_adcs(block.readings[:, samples])
            decoded, judged = judge(
                decoded, flags[samples] & np.uint8(Flag.CLIPPED), misfit_limit(adcs)
            )
            flags[samples] = judged | Flag.DEGRADED.value
            values[samples], p_wrong[samples] = decoded.values, decoded.p_wrong
        return replace(block, values=values, p_wrong=p_wrong, flags=flags)

    def _make_spare_decoder(
        self, adcs: Calibration, pairs: tuple[int, ...]
    ) -> CalibratedDecoder | None:
        bench = self.settings.bench
        if not pairs or bench.input_limit > bench.moduli.input_limit(bench.centered, pairs):
            return None
        return CalibratedDecoder(adcs, bench.max_input, bench.centered, pairs=pairs)

    def _report(self, was_stuck: Bools) -> None:
        bench, events, detector = self.settings.bench, self.settings.events, self._detector
        if len(rows := np.flatnonzero(detector.seen & ~was_stuck)):
            pairs = {int(row) // len(bench.pair[0].inputs) for row in np.flatnonzero(detector.seen)}
            limit = bench.moduli.input_limit(bench.centered, set(range(len(bench.pair))) - pairs)
            outcome = (
                "going on with the other pairs"
                if bench.input_limit <= limit
                else f"the other pairs cover only ±{si(limit, 'V')}, less than max_input, "
                "so the samples are marked suspect"
            )
            names = ", ".join(bench.inputs[row] for row in rows)
            which = ", ".join(f"{pair + 1} ({bench.pair[pair].modulus})" for pair in sorted(pairs))
            events.report(
                "error", "stuck", f"pair {which} is stuck, on {names}; {outcome}", every=1.0
            )
        if detector.seen.any() and not detector.stuck.any():
            events.report("info", "unstuck", "all pairs move again", every=1.0)
