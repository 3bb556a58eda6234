"""The service's two threads: one reads the device, and one runs the pipeline."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue

from core import InputError
from firmware_interface import Cause, Device, Gap, RawBlock
from firmware_interface.device import merge_gaps
from hil.acquisition import first_samples
from hil.buffer import BlockBuffer
from hil.events import EventLog
from hil.monitor import Monitor
from hil.pipeline import Pipeline
from hil.preview import Previewer
from hil.results import ResultBlock
from hil.setup import Setup
from hil.storage.recorder import Recorder

RAW_BUFFER_BYTES = 64e6
WAITING_BUFFER_BYTES = 4e6
"""For a source that can wait. More would only push its blocks out of the cache."""

_POLL_S = 0.1


class Workers:
    """Call `read` and `decode` in a thread each. Both end with the source, or on `stop`."""

    def __init__(self, setup: Setup, device: Device, events: EventLog, stream: str) -> None:
        self._setup, self._device, self._events = setup, device, events
        self.pipeline = Pipeline(setup.bench, setup.sample_rate, setup.calibration, events)
        self.monitor = Monitor(setup.bench, events, stream, setup.calibration)
        self.previewer = Previewer(stream, setup.sample_rate)
        self.recorder: Recorder | None = None
        self.paused = False
        self._inbox = (
            BlockBuffer[RawBlock](RAW_BUFFER_BYTES, Cause.OVERRUN)
            if setup.info.live
            else BlockBuffer[RawBlock](WAITING_BUFFER_BYTES, None)
        )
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
        blocks = self._device.blocks(stop)
        if duration is not None:
            blocks = first_samples(blocks, round(duration * self._setup.sample_rate))
        skipped: RawBlock | None = None
        try:
            for block in blocks:
                while self.paused and not self._setup.info.live and not stop.wait(_POLL_S):
                    pass
                if skipped is not None:
                    gaps = merge_gaps([*skipped.gaps, *block.gaps])
                    block = replace(
                        block, gaps=gaps, new_burst=skipped.new_burst or block.new_burst
                    )
                    skipped = None
                if self.paused and self._setup.info.live:
                    gaps = merge_gaps([*block.gaps, Gap(Cause.PAUSED, block.count)])
                    skipped = replace(block[:0], gaps=gaps)
                else:
                    self._inbox.put(block)
        finally:
            if skipped is not None:
                self._inbox.put(skipped)
            self._inbox.close()

    def decode(self, publish: Callable[[ResultBlock], None]) -> None:
        """Take blocks through the pipeline, to the monitor, the recording and `publish`."""
        try:
            while not self._inbox.finished:
                self._switch_recording()
                # The pipeline starts afresh with each recording, so that it decodes the same again.
                for step in self.pipeline.run(self._until_switch()):
                    self.monitor.observe(step)
                    self.previewer.add(step)
                    if self.recorder:
                        self.recorder.write(step)
                    publish(step.result)
        finally:
            self._inbox.stop_waiting(Cause.OVERRUN)
            if self.recorder:
                self.recorder.close()

    def _until_switch(self) -> Iterator[RawBlock]:
        while self._switches.empty() and not self._inbox.finished:
            if (block := self._inbox.get(_POLL_S)) is not None:
                yield block

    def _switch_recording(self) -> None:
        try:
            path, done = self._switches.get_nowait()
        except Empty:
            return
        if not done.set_running_or_notify_cancel():
            return
        if self.recorder:
            self.recorder.close()
        try:
            self.recorder = Recorder(path, self._setup, self._events) if path else self.recorder
        except OSError as error:
            done.set_exception(InputError(f"cannot record: {error.strerror or error}"))
        else:
            done.set_result(None)
