"""Calibrate the ADCs from the stream itself, and track their drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core import Calibration
from core.calibration.circuit_following import MOST_SAMPLES, CircuitFollower, CircuitLearning
from core.calibration.following import Follower, Learning, Progress
from hil.formatting import listed, si
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Readings, Stage, StageSettings
from hil.stream.acquisition import first_samples, runs_in

_NEEDED = "the board must be calibrated, as its folds take time or its counter runs out"
_REPEAT_S = 60.0
_LAST_TRY = 1 << 22  # samples, after which `look_ahead` stops at a fit that fails
_GLANCE = 1 << 15  # samples of a file in which slow folds are looked for, unless they are asked for
_REFIT_S = 2.0  # the longest time between two fits of a live board's circuits
_REFIT = (1 << 16, 1 << 23)  # and the limits of that in samples, the second for a file too


class SelfCalibrate(Stage):
    """Attaches to each sample the ADCs as earlier samples have shown them, or None if unknown.

    Two followers gather samples. One counts a slow signal's folds in time, and takes over if the
    board's circuits matter. The other compares the ADCs sample by sample, for any signal. A bench
    without `self_calibrate` has the first alone, which then acts only if folds take time.
    """

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench, decoding = settings.bench, settings.decoding
        rest = np.clip(_REFIT_S * settings.sample_rate, *_REFIT) if settings.live else _REFIT[1]
        self._circuits = CircuitFollower(
            settings.adcs,
            decoding.expectation,
            bench.inputs,
            is_wanted=bench.self_calibrate,
            is_calibrated=settings.calibration is not None,
            longest_rest=int(rest),
        )
        self._follower = self._new_follower()

    def compile(self) -> None:
        if self.settings.decoding.self_calibrate:
            self._new_follower().gather(np.zeros((len(self.settings.bench.inputs), 1)))

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        return settings.learns

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if cls.is_needed(settings) and settings.calibration:
            yield "the calibration follows the ADCs as they drift"

    def state(self) -> tuple[Learning, CircuitLearning]:
        return self._follower.state, self._circuits.state

    def resume(self, state: tuple[Learning, CircuitLearning]) -> None:
        runs = [list(parts) for parts in state[1].runs]
        self._follower.state, self._circuits.state = state[0], replace(state[1], runs=runs)

    def look_ahead(self, readings: Readings) -> None:
        if self.settings.calibration:
            return
        if self.settings.decoding.tracks:
            self._look_for_circuits(readings)
        if not self._compares:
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
        block, follower, circuits, done = block[span], self._follower, self._circuits, 0
        if not block.count:
            yield block
        while done < block.count:
            readings, compares = block.readings[:, done:], self._compares
            count = circuits.room(readings) if self.settings.decoding.tracks else block.count - done
            count = follower.gather(readings[:, :count]) if compares else count
            part, readings = block[done : (done := done + count)], readings[:, :count]
            if compares:
                adcs, part = (
                    follower.state.adcs,
                    replace(part, corrected=follower.corrected(readings)),
                )
            else:
                adcs = circuits.state.adcs or (
                    None if circuits.state.is_needed else self.settings.adcs
                )
            yield replace(part, adcs=adcs, is_uncalibrated=adcs is None)
            if compares and follower.is_due:
                self._report(follower.review())
            if self.settings.decoding.tracks:
                circuits.gather(readings, resumes=part.resumes)
                if circuits.is_due:
                    self._report_circuits(circuits.review())

    @property
    def _compares(self) -> bool:
        """Whether the ADCs are calibrated sample by sample."""
        decoding, state = self.settings.decoding, self._circuits.state
        return decoding.self_calibrate and not (decoding.tracks and (state.adcs or state.is_needed))

    def _new_follower(self) -> Follower:
        settings, calibrated = self.settings, self.settings.calibration is not None
        rules, names = settings.decoding.rules, settings.bench.inputs
        return Follower(settings.adcs, rules, names, calibrated=calibrated)

    def _look_for_circuits(self, readings: Readings) -> None:
        circuits, is_wanted = self._circuits, self.settings.bench.self_calibrate
        if not (is_wanted or circuits.is_needed_for(runs_in(first_samples(readings(), _GLANCE)))):
            return
        blocks, skipped = iter(readings()), 0
        runs = runs_in(first_samples(blocks, MOST_SAMPLES))
        while runs and skipped < _LAST_TRY and not circuits.has_folded(np.hstack(runs)):
            skipped += sum(run.shape[1] for run in runs)
            runs = runs_in(first_samples(blocks, MOST_SAMPLES))
        progress = circuits.learn_from(runs, skipped)
        is_stuck = progress is Progress.WAITING and circuits.state.is_needed
        self._report_circuits(Progress.FAILED if is_stuck else progress)

    @staticmethod
    def _scout(scout: Follower, readings: Readings) -> Progress:
        seen = 0
        for volts in (block.volts for block in readings()):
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
        if progress is Progress.LEARNED:
            message = "the ADCs have been calibrated from the signal, and their drift is tracked"
            self._announce(message, zero_from_edges=self._follower.state.zero_from_edges)
        elif progress is Progress.FAILED:
            self._warn(f"self-calibration has not succeeded yet; {self._follower.problem}")
        elif progress is Progress.REFUSED:
            self._warn(
                "the ADCs have changed more than drift can explain, so the calibration is not "
                "updated; run `sradc check`"
            )

    def _report_circuits(self, progress: Progress) -> None:
        state = self._circuits.state
        if progress is Progress.LEARNED and state.adcs:
            self._announce(self._describe(state.adcs), zero_from_edges=state.zero_from_edges)
        elif progress is Progress.FAILED:
            self._warn(
                f"{_NEEDED}. That has not succeeded, so samples are marked suspect; "
                f"{self._circuits.problem}"
            )
        elif state.is_needed and not (state.adcs or self.settings.bench.self_calibrate):
            self._warn(
                f"{_NEEDED}. Samples are marked suspect until every ADC has folded often enough "
                "for that"
            )

    def _describe(self, adcs: Calibration) -> str:
        each = zip(self.settings.bench.inputs, adcs.fold_step, strict=True)
        thresholds = listed(f"{name} at ±{si(step / 2, 'V', 4)}" for name, step in each)
        aside = max(circuit.timing.before + circuit.timing.after for circuit in adcs.circuits)
        settling = f"; up to {aside} readings are set aside at each fold" if aside else ""
        return f"the board has been calibrated from the signal: it folds {thresholds}{settling}"

    def _announce(self, message: str, *, zero_from_edges: bool) -> None:
        self.settings.events.report("info", "calibrated", message)
        if not zero_from_edges:
            self._warn(
                "the outputs' edges do not show where the input is zero, so the signal's mean "
                "is assumed to lie in the middle of the range"
            )

    def _warn(self, message: str) -> None:
        events = self.settings.events
        summary = message.partition(";")[0]  # the details after it change from try to try
        events.report("warning", "self_calibration", message, every=_REPEAT_S, about=summary)
