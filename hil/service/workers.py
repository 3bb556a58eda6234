"""The service's two threads: one reads the device, and one runs the pipeline."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface import Cause, Device, Gap, RawBlock
from hil.bench.run_settings import RunSettings
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.service.preview import Previewer
from hil.storage.recorder import Recorder
from hil.stream.acquisition import report_delay
from hil.stream.events import EventLog
from hil.stream.reader import POLL_S, DeviceReader
from hil.stream.results import ResultBlock

LAGGING_S = 1.0
"""Readings that wait longer show that the pipeline does not keep up."""

_JOINED_BYTES = 1e6  # a small block costs far more for each sample, so a backlog is joined


class Workers:
    """Call `read` and `decode` in a thread each. Both end with the source, or on `stop`."""

    def __init__(
        self, settings: RunSettings, device: Device, events: EventLog, stream: str
    ) -> None:
        self._settings, self._events = settings, events
        self.pipeline = Pipeline(
            settings.bench, settings.sample_rate, settings.calibration, events, live=True
        )
        self.monitor = Monitor(settings.bench, events, stream, settings.calibration)
        self.previewer = Previewer(stream, settings.sample_rate, settings.bench)
        self.recorder: Recorder | None = None
        self.readings_until = 0.0  # by the monotonic clock; until then they are published too
        self.reader = DeviceReader(device, live=settings.info.live)
        self._inbox = self.reader.buffer
        self._inbox.on_put = self._note_arrival
        self._arrived = 0  # the index that follows the last reading
        self._last: ResultBlock | None = None
        self._output, self._has_given_up = threading.Lock(), False
        self._switches: SimpleQueue[tuple[Path | None, Future[None]]] = SimpleQueue()

    @property
    def recording(self) -> bool:
        """Whether a recording is being written."""
        return bool(self.recorder and self.recorder.active)

    @property
    def lag(self) -> float | None:
        """Seconds for which a live source's oldest readings have been waiting."""
        return self._inbox.wait if self._settings.info.live else None

    def record(self, path: Path | None) -> Future[None]:
        """Ask for the recording to stop, and for one to start at `path` if that is given."""
        done: Future[None] = Future()
        self._switches.put((path, done))
        return done

    def read(self, stop: threading.Event, duration: float | None) -> None:
        """Move the device's blocks into the buffer."""
        self.reader.read(stop, self._settings.samples_in(duration))

    def decode(
        self,
        publish: Callable[[ResultBlock], None],
        publish_readings: Callable[[int, Floats], None],
    ) -> None:
        """Take blocks through the pipeline, to the monitor, the recording and `publish`."""
        report_delay(self._events, self.pipeline.delay, self._settings.sample_rate)
        try:
            for block in self.pipeline.run(self._raw_blocks()):
                with self._output:
                    if self._has_given_up:
                        return
                    self.monitor.observe(block)
                    self.previewer.add(block)
                    self._put_out(block.result, publish)
                    if block.count and time.monotonic() < self.readings_until:
                        publish_readings(block.first_sample, block.raw.volts)
            self._close_recording(has_ended=True)
        finally:
            self._inbox.stop_waiting(Cause.OVERRUN)
            self._close_recording(has_ended=False)

    def give_up(self, publish: Callable[[ResultBlock], None]) -> None:
        """End the results with a gap for all that has not come out of the pipeline."""
        self._inbox.stop_waiting(Cause.OVERRUN)
        with self._output, self._inbox.held():
            self._has_given_up, self._inbox.on_put = True, lambda *_: None
            done, burst = (self._last.next_sample, self._last.burst) if self._last else (0, 0)
            if self._arrived > done:
                gap, rate = Gap(Cause.OVERRUN, self._arrived - done), self._settings.sample_rate
                nothing = np.empty(0, complex), np.empty(0, np.float32), np.empty(0, np.uint8)
                self.monitor.lose(gap)
                tail = ResultBlock(*nothing, self._arrived, rate, time.time(), burst, (gap,))
                self._put_out(tail, publish)
            self._close_recording(has_ended=True)

    def _put_out(self, result: ResultBlock, publish: Callable[[ResultBlock], None]) -> None:
        self._last = result
        if self.recorder:
            self.recorder.write_results(result)
        publish(result)

    def _close_recording(self, *, has_ended: bool) -> None:
        if self.recorder:
            self.recorder.close(has_ended=has_ended)

    def _note_arrival(self, block: RawBlock, is_kept: bool) -> None:
        self._arrived += block.spanned
        if self.recorder:
            self.recorder.write_raw(block, is_kept)

    def _raw_blocks(self) -> Iterator[RawBlock]:
        while not (self._inbox.finished or self._has_given_up):
            self._switch_recording()  # here the pipeline is at rest
            if blocks := self._inbox.get_consecutive(POLL_S, _JOINED_BYTES):
                yield RawBlock.join(blocks)

    def _switch_recording(self) -> None:
        try:
            path, done = self._switches.get_nowait()
        except Empty:
            return
        if not done.set_running_or_notify_cancel():
            return
        checkpoint = self.pipeline.checkpoint()
        try:
            with self._inbox.held() as queued:
                if self.recorder:
                    self.recorder.close(None if (self.lag or 0) > LAGGING_S else checkpoint)
                if path:
                    self.recorder = Recorder(path, self._settings, self._events, checkpoint, queued)
        except OSError as error:
            done.set_exception(InputError(f"cannot record: {error.strerror or error}"))
        else:
            done.set_result(None)
