"""A running source whose troubles reach the event log."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from threading import Event

from firmware_interface import Device, DeviceError, DeviceInfo, RawBlock
from firmware_interface.files.device import FileDevice
from firmware_interface.reconnecting import Reconnecting, unwrapped
from firmware_interface.serial.rate import Streaming
from hil.stream.events import EventLog

_TIMING_S = 2.0  # between measurements of a board's rate
_REPEAT_S = 60.0


class WatchedDevice(Reconnecting):
    """Reports outages, a scope's warnings, a board's wrong rate, and what reading a file showed.

    Args:
        device: The source, not yet opened.
        stated_rate: The bench file's `sample_rate`, Hz.
        events: Where to report.
        on_change: As for `Reconnecting`.
    """

    def __init__(
        self,
        device: Device,
        stated_rate: float | None,
        events: EventLog,
        on_change: Callable[[DeviceError | None], None] = lambda _: None,
    ) -> None:
        super().__init__(device, self._link_changed, partial(events.report, "warning", "note"))
        self._stated_rate, self._events, self._tell_of_change = stated_rate, events, on_change

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield the device's blocks until it ends or `stop` is set."""
        timed = time.monotonic()
        try:
            for block in super().blocks(stop):
                yield block
                if time.monotonic() - timed > _TIMING_S:
                    timed = time.monotonic()
                    self._check_rate()
        finally:
            report_late_notes(self._events, self._device, self._info)

    def _check_rate(self) -> None:
        rate, source = self._info.sample_rate or self._stated_rate, unwrapped(self._device)
        delivery = source.delivery() if isinstance(source, Streaming) else None
        if rate and delivery and (problem := delivery.problem(rate)):
            self._events.report("warning", "rate", problem, every=_REPEAT_S)

    def _link_changed(self, error: DeviceError | None) -> None:
        self._tell_of_change(error)
        if error:
            self._events.report("error", "device_offline", f"{error}; reopening it")
        else:
            self._events.report("info", "device_online", "the device is connected again")


def report_late_notes(events: EventLog, device: Device, opened: DeviceInfo) -> None:
    """Report what a file's rows showed and its start did not, such as lines that were skipped."""
    if isinstance(source := unwrapped(device), FileDevice):
        for note in source.notes:
            if note not in opened.notes:
                events.report("warning", "note", note)
