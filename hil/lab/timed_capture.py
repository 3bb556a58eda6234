"""Taking the capture for a check, and timing a streaming board meanwhile."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from threading import Event
from time import monotonic

from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.serial.rate import MEASURING_S, Streaming
from hil.stream.acquisition import LeadIn, calling_after, capture

_EXTENSION_S = 4.0  # for a very slow board; below the usual timeout
_EXTENSIONS = 6  # enough for one arrival in each


def timed_capture(
    device: Device, stated_rate: float | None, samples: int, seconds: float, lead_in: LeadIn = iter
) -> tuple[DeviceInfo, list[RawBlock]]:
    """Like `capture`, but a streaming board is read for long enough to know its `delivery`."""
    if not isinstance(device, Streaming):
        return capture(device, stated_rate, samples, seconds, lead_in)
    with closing(device):
        kept_open = _KeptOpen(device)
        taken = capture(kept_open, stated_rate, samples, seconds, lead_in)
        _read_for(device, kept_open.opened + MEASURING_S - monotonic())
        for _ in range(_EXTENSIONS):
            if device.delivery() or not _read_for(device, _EXTENSION_S):
                break
    return taken


def _read_for(device: Device, seconds: float) -> int:
    """Read on, and return the number of samples that came."""
    stop = Event()
    with calling_after(seconds, stop.set):
        return sum(block.count for block in device.blocks(stop))


@dataclass(slots=True)
class _KeptOpen:
    """A `Device` whose owner closes it. `opened` is a monotonic time."""

    device: Device
    opened: float = 0.0

    def open(self) -> DeviceInfo:
        info = self.device.open()
        self.opened = monotonic()
        return info

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        return self.device.blocks(stop)

    def close(self) -> None:
        """Leave it open."""
