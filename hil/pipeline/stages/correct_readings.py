"""Undo the skew and the nonlinearity that a calibration has measured."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core.trust.screen import WINDOW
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

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        corrected = self._adcs.correct(block.readings)
        yield replace(block, corrected=corrected, flags=self._adcs.correct_flags(block.flags))[span]
