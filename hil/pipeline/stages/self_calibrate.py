"""Calibrate the ADCs from the stream itself, and track their drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core.calibration.following import Follower, Learning, Progress
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Readings, Stage, StageSettings

_REPEAT_S = 60.0
_LAST_TRY = 1 << 22  # samples, after which `look_ahead` stops at a fit that fails


class SelfCalibrate(Stage):
    """Attaches to each sample the calibration from earlier samples, or None before the first."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        self._follower = self._new_follower()

    def compile(self) -> None:
        self._new_follower().gather(np.zeros((len(self.settings.bench.inputs), 1)))

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        return settings.bench.self_calibrate

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if cls.is_needed(settings) and settings.calibration:
            yield "the calibration follows the ADCs as they drift"

    def state(self) -> Learning:
        return self._follower.state

    def resume(self, state: Learning) -> None:
        self._follower.state = state

    def look_ahead(self, readings: Readings) -> None:
        if self.settings.calibration:
            return
        scout = self._new_follower()
        if self._scout(scout, readings) is Progress.LEARNED:
            self._follower.state = scout.state
            self._report(Progress.LEARNED)
        elif scout.problem:
            self._warn(f"self-calibration failed; {scout.problem}")
        else:
            self._warn(
                "self-calibration failed, because the signal does not fold on every ADC; apply a "
                "larger signal"
            )

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block, follower, done = block[span], self._follower, 0
        if not block.count:
            yield block
        while done < block.count:
            part = block[done : (done := done + follower.gather(block.readings[:, done:]))]
            yield replace(
                part, adcs=follower.state.adcs, corrected=follower.corrected(part.readings)
            )
            if follower.is_due:
                self._report(follower.review())

    def _new_follower(self) -> Follower:
        settings, adcs = self.settings, self.settings.adcs
        calibrated = settings.calibration is not None
        return Follower(adcs, settings.decoding.box, settings.bench.inputs, calibrated=calibrated)

    @staticmethod
    def _scout(scout: Follower, readings: Readings) -> Progress:
        seen = 0
        for volts in readings():
            seen += volts.shape[1]
            while volts.size:
                volts = volts[:, scout.gather(volts, window=1) :]
                progress = scout.review() if scout.is_due else Progress.WAITING
                if progress is Progress.LEARNED or (
                    progress is Progress.FAILED and seen > _LAST_TRY
                ):
                    return progress
        return scout.review()

    def _report(self, progress: Progress) -> None:
        state = self._follower.state
        if progress is Progress.LEARNED:
            message = "the ADCs have been calibrated from the signal, and their drift is tracked"
            self.settings.events.report("info", "calibrated", message)
            if not state.zero_from_edges:
                self._warn(
                    "the outputs' edges do not show where the input is zero, so the signal's mean "
                    "is assumed to lie in the middle of the range"
                )
        elif progress is Progress.FAILED:
            self._warn(f"self-calibration has not succeeded yet; {self._follower.problem}")
        elif progress is Progress.REFUSED:
            self._warn(
                "the ADCs have changed more than drift can explain, so the calibration is not "
                "updated; run `sradc check`"
            )

    def _warn(self, message: str) -> None:
        events = self.settings.events
        summary = message.partition(";")[0]  # the details after it change from try to try
        events.report("warning", "self_calibration", message, every=_REPEAT_S, about=summary)
