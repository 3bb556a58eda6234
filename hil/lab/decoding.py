"""Decoding a finished capture, as `decode`, `measure` and `verify` all do."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from core import Calibration, InputError
from core.arrays import Array, Floats
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.bench.run_settings import RunSettings
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.pipeline.samples import Samples
from hil.storage.replay import is_of_a_run, replay
from hil.stream.events import EventLog


class CaptureRun:
    """A capture's way through the pipeline, under a `monitor`.

    Args:
        recording: The capture's name, if it is a recording. A live run's own is decoded as it was
            then, unless it `learns_first`.
    """

    def __init__(
        self,
        settings: RunSettings,
        events: EventLog,
        recording: Path | None = None,
        *,
        learns_first: bool = False,
    ) -> None:
        bench, info = settings.bench, settings.info
        if bench.bandwidth and not (info.sample_rate or bench.sample_rate):
            raise InputError(f"{info.identity} has no time base; set sample_rate in the bench file")
        self._settings, self._events, self._recording = settings, events, recording
        was_live = bool(recording and is_of_a_run(recording))
        self._looks_ahead = learns_first or not was_live
        rate, calibration = settings.sample_rate, settings.calibration
        self._pipeline = Pipeline(bench, rate, calibration, events, live=was_live)
        self.monitor = Monitor(bench, events, calibration=calibration)

    def notes(self) -> Iterator[str]:
        """What a user should know about how it is decoded."""
        yield from self._pipeline.notes()
        settings = self._settings
        if settings.bench.self_calibrate and not (self._looks_ahead or settings.calibration):
            yield (
                "the first samples are suspect, as they were in the live run; give "
                "--self-calibrate to decode them too"
            )

    def results(
        self, blocks: Callable[[], Iterable[RawBlock]], *, only_once: bool = False
    ) -> Iterator[Samples]:
        """Decode what `blocks` gives anew at each call, or else `only_once`."""
        pipeline = self._pipeline
        if self._looks_ahead and not only_once:
            pipeline.look_ahead(blocks)
        for block in (
            replay(self._recording, blocks(), pipeline, self._settings, self._events)
            if self._recording
            else pipeline.run(blocks())
        ):
            self.monitor.observe(block)
            yield block


def decode_runs(
    bench: Bench, runs: Sequence[Floats], adcs: Calibration | None, events: EventLog | None = None
) -> list[Samples]:
    """Decode the ADCs' rows of each run as they are stated or calibrated. Nothing is learned."""
    bench = bench.model_copy(update={"self_calibrate": False, "reference": [], "method": "mle"})
    blocks = (RawBlock(run[: len(bench.inputs)], new_burst=True, ends_burst=True) for run in runs)
    return list(Pipeline(bench, bench.sample_rate or 1.0, adcs, events).run(blocks))


def values_of(blocks: Sequence[Samples]) -> Array:
    """Volts, whether trusted or not."""
    return np.concatenate([block.values for block in blocks])
