"""A capture that is open, to be decoded from its start to its end."""

import threading
from collections.abc import Iterator

from core import InputError
from firmware_interface import FileDevice, ReadOptions
from hil.bench.run_settings import RunSettings
from hil.lab.decoding import CaptureRun
from hil.library import arguments
from hil.library.arguments import Progress, Setup
from hil.library.capture import CaptureDevice
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog
from hil.stream.watched import report_late_notes


class OpenedCapture:
    """Opens the capture of a `setup`, and reports its notes. Its owner must `close` it."""

    def __init__(
        self, setup: Setup, options: ReadOptions | None, events: EventLog, *, self_calibrate: bool
    ) -> None:
        setup.report(events)
        bench, self._events = arguments.self_calibrating(setup.bench, self_calibrate), events
        self.device = arguments.as_device(setup.capture, bench, options)
        try:
            info = self.device.open()
            if info.live:
                raise InputError(f"{info.identity} is live and may never end; use `stream` for it")
            rate = info.sample_rate or bench.sample_rate
            self.settings = RunSettings(bench, info, rate or 1.0, setup.calibration)
            recording = arguments.recording_in(arguments.paths_in(setup.capture))
            self.run = CaptureRun(self.settings, events, recording, learns_first=self_calibrate)
        except BaseException:
            self.close()
            raise
        events.note(*info.notes, *([] if rate else ["with no sample_rate, time counts samples"]))
        events.note(*self.run.notes())

    def results(self, on_progress: Progress | None) -> Iterator[Samples]:
        """Yield every sample."""
        device = self.device
        only_once = not isinstance(device, FileDevice | CaptureDevice)
        for block in self.run.results(
            lambda: device.blocks(threading.Event()), only_once=only_once
        ):
            if on_progress and isinstance(device, FileDevice):
                on_progress(device.progress)
            yield block
        report_late_notes(self._events, device, self.settings.info)

    def close(self) -> None:
        """Let go of the device."""
        self.device.close()
