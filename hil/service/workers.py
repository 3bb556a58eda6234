"""The service's two threads: one reads the device, and one runs the pipeline."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from queue import Empty, SimpleQueue

from core import InputError
from firmware_interface import Cause, Device, RawBlock
from hil.bench.run_settings import RunSettings
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.service.preview import Previewer
from hil.storage.recorder import Recorder
from hil.stream.acquisition import report_delay
from hil.stream.events import EventLog
from hil.stream.reader import POLL_S, Reader
from hil.stream.results import ResultBlock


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
        self.reader = Reader(device, live=settings.info.live)
        self._inbox = self.reader.buffer
        self._switches: SimpleQueue[tuple[Path | None, Future[None]]] = SimpleQueue()

    @property
    def recording(self) -> bool:
        """Whether a recording is being written."""
        return bool(self.recorder and self.recorder.active)

    def record(self, path: Path | None) -> Future[None]:
        """Ask for the recording to stop, and for one to start at `path` if that is given."""
        done: Future[None] = Future()
        self._switches.put((path, done))
        return done

    def read(self, stop: threading.Event, duration: float | None) -> None:
        """Move the device's blocks into the buffer."""
        self.reader.read(stop, self._settings.samples_in(duration))

    def decode(self, publish: Callable[[ResultBlock], None]) -> None:
        """Take blocks through the pipeline, to the monitor, the recording and `publish`."""
        report_delay(self._events, self.pipeline.delay, self._settings.sample_rate)
        try:
            for block in self.pipeline.run(self._raw_blocks()):
                self.monitor.observe(block)
                self.previewer.add(block)
                if self.recorder:
                    self.recorder.write_results(block.result)
                publish(block.result)
        finally:
            self._inbox.stop_waiting(Cause.OVERRUN)
            if self.recorder:
                self.recorder.close()

    def _raw_blocks(self) -> Iterator[RawBlock]:
        while not self._inbox.finished:
            self._switch_recording()  # here the pipeline is at rest
            if (block := self._inbox.get(POLL_S)) is not None:
                if self.recorder:
                    self.recorder.write_raw(block)
                yield block

    def _switch_recording(self) -> None:
        try:
            path, done = self._switches.get_nowait()
        except Empty:
            return
        if not done.set_running_or_notify_cancel():
            return
        checkpoint = self.pipeline.checkpoint()
        if self.recorder:
            self.recorder.close(checkpoint)
        try:
            self.recorder = (
                Recorder(path, self._settings, self._events, checkpoint) if path else self.recorder
            )
        except OSError as error:
            done.set_exception(InputError(f"cannot record: {error.strerror or error}"))
        else:
            done.set_result(None)
