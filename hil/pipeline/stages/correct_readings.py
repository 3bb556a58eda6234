"""Undo the skew and the nonlinearity that a calibration has measured."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core.arrays import WINDOW
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage, StageSettings


class CorrectReadings(Stage):
    """Next to a gap, a skewed input has no reading, and that sample becomes NaN."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        self._adcs = settings.adcs
        self.reach = WINDOW * int(np.ceil(np.abs(self._adcs.delays).max() / WINDOW))

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        return settings.calibration is not None

    def compile(self) -> None:
        self._adcs.correct(np.zeros((len(self._adcs.gain), 1)))

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        readings = block.readings
        if (corrected := self._adcs.correct(readings)) is not readings:
            block = replace(block, corrected=corrected, flags=self._adcs.correct_flags(block.flags))
        yield block[span]
