"""Find each sample's value from its own readings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from core import CalibratedDecoder, Calibration, InputError, make_decoder
from core.decoding.interface import AnyDecoder
from core.trust.misfit import judge, misfit_limit
from hil.pipeline.samples import Samples
from hil.pipeline.stage import WINDOW, Stage, StageSettings


class Decode(Stage):
    """Uses the lattice decoder if the ADCs were calibrated, and otherwise the bench's method."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench = settings.bench
        if settings.calibration and bench.method != "mle":
            raise InputError(f"the {bench.method} method cannot use a calibration; only mle can")
        self._decoder_for = lru_cache(maxsize=1)(self._make_decoder)
        decoder, _ = self._decoder_for(settings.typical_adcs)
        decoder.decode_adcs(np.zeros((len(bench.inputs), WINDOW)))  # compiles it

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        if not block.count:
            yield block
        for part, adcs in block.by_model(span):
            decoder, limit = self._decoder_for(adcs)
            samples = block[part]
            found, flags = judge(decoder.decode_adcs(samples.readings), samples.flags, limit)
            yield replace(
                samples,
                values=found.values,
                p_wrong=found.p_wrong,
                misfit=found.misfit,
                flags=flags,
            )

    def _make_decoder(self, adcs: Calibration) -> tuple[AnyDecoder, float]:
        bench = self.settings.bench
        decoder = (
            CalibratedDecoder(adcs, bench.max_input, bench.centered, bench.threads)
            if self.settings.calibration
            else make_decoder(
                bench.method, bench.moduli, adcs.pair_sigma, bench.centered, bench.threads
            )
        )
        return decoder, misfit_limit(adcs)
