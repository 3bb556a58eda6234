"""Results from a running source, in this process and with no broker."""

import math
import sys
import threading
import time
from collections.abc import Generator
from contextlib import closing
from typing import Self

from core import Calibration
from firmware_interface import Cause, Device, RawBlock
from hil.bench import Bench
from hil.bench.calibration_file import CalibrationFile
from hil.bench.run_settings import RunSettings
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike
from hil.pipeline import Pipeline
from hil.pipeline.compiling import compile_kernels
from hil.pipeline.monitor import Monitor
from hil.report.summary import Summary
from hil.stream.acquisition import deadline_for, report_delay, sample_rate_of
from hil.stream.events import Event, EventLog, Listener
from hil.stream.reader import POLL_S, DeviceReader
from hil.stream.results import ResultBlock
from hil.stream.watched import WatchedDevice

_CHECK_S = 0.5  # how often the headroom and the noise are looked at


def stream(
    bench: BenchLike,
    device: Device | None = None,
    *,
    calibration: CalibrationLike | None = None,
    self_calibrate: bool = False,
    duration: float | None = None,
    on_event: Listener | None = None,
) -> "Stream":
    """Yield a `ResultBlock` at a time from the bench's source, or from a device of your own.

    The device is read in a thread, and reopened after a `DeviceError`. If the loop that takes the
    blocks is too slow for a live device, the next block states the loss in its `gaps`.

    Args:
        bench: As for `decode`.
        device: A `Device`, not yet opened. Default: the bench's `[source]`.
        calibration: As for `decode`.
        self_calibrate: Learn the ADCs from the stream itself, whatever the bench says.
        duration: Seconds of signal after which to end. Default: when the source ends.
        on_event: Called with each note and warning as it arises, from any thread.

    Raises:
        InputError: An argument, or a block from the device, was refused.
        DeviceError: The device could not be opened.
    """
    bench = arguments.self_calibrating(arguments.as_bench(bench), self_calibrate)
    arguments.check_duration(duration)
    file = arguments.as_calibration(calibration, bench)
    return Stream(
        _Source(bench, arguments.as_device(device, bench), file, duration, EventLog(on_event))
    )


class Stream:
    """What `stream` returns. The device is open from the first block to the end of the loop."""

    def __init__(self, source: "_Source") -> None:
        self._source = source
        # The generator does not refer to this object, so leaving a loop frees it at once.
        self._blocks = self._source.results()

    @property
    def summary(self) -> Summary | None:
        """The totals so far, or None before the device has opened."""
        return self._source.summary()

    @property
    def events(self) -> list[Event]:
        """The notes and warnings so far; the last hundred."""
        return list(self._source.events.recent)

    @property
    def calibration(self) -> Calibration | None:
        """With `self_calibrate`, the ADCs as last learned. None until they have been."""
        return self._source.learned()

    def stop(self) -> None:
        """End the loop after the samples that have been read. Any thread may call this."""
        self._source.stop.set()

    def close(self) -> None:
        """Close the device now."""
        self._blocks.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> ResultBlock:
        return next(self._blocks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Source:
    def __init__(
        self,
        bench: Bench,
        device: Device,
        calibration: CalibrationFile | None,
        duration: float | None,
        events: EventLog,
    ) -> None:
        self._bench, self._calibration, self._duration = bench, calibration, duration
        self._device = WatchedDevice(device, bench.sample_rate, events)
        self._running: tuple[RunSettings, Monitor] | None = None
        self._failure: Exception | None = None
        self.events, self.stop = events, threading.Event()

    def summary(self) -> Summary | None:
        if self._running is None:
            return None
        settings, monitor = self._running
        return Summary.of(settings.meta(), monitor.summary())

    def learned(self) -> Calibration | None:
        return self._running[1].learned if self._running else None

    def results(self) -> Generator[ResultBlock, None, None]:
        bench, events = self._bench, self.events
        compile_kernels(bench, self._calibration)
        with closing(self._device) as device:
            info = device.open(self.stop)
            settings = RunSettings(
                bench, info, sample_rate_of(bench.sample_rate, info), self._calibration
            )
            pipeline = Pipeline(
                bench, settings.sample_rate, settings.calibration, events, live=True
            )
            monitor = Monitor(bench, events, calibration=settings.calibration)
            self._running = settings, monitor
            events.note(*info.notes, *pipeline.notes())
            report_delay(events, pipeline.delay, settings.sample_rate)
            checked = time.monotonic()
            with closing(self._read(settings)) as blocks:
                for block in pipeline.run(blocks):
                    monitor.observe(block)
                    if time.monotonic() - checked > _CHECK_S:
                        checked = time.monotonic()
                        monitor.telemetry()
                    yield block.result
            monitor.summary()
        if self._failure:
            raise self._failure

    def _read(self, settings: RunSettings) -> Generator[RawBlock, None, None]:
        reader = DeviceReader(self._device, live=settings.info.live)

        def read() -> None:
            try:
                reader.read(self.stop, settings.samples_in(self._duration))
            except Exception as error:
                self._failure = error  # raised once the samples before it have been given out

        # A daemon, so that a script that leaves its loop unfinished can still end.
        thread = threading.Thread(target=read, daemon=True)
        thread.start()
        deadline = deadline_for(self._duration) if settings.info.live else math.inf
        try:
            while not reader.buffer.finished:
                if (block := reader.buffer.get(POLL_S)) is not None:
                    yield block
                if time.monotonic() > deadline:
                    self.stop.set()
        finally:
            self.stop.set()
            reader.buffer.stop_waiting(Cause.OVERRUN)
            if not sys.is_finalizing():
                thread.join()
