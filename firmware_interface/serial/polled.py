"""What a serial board and a UDP board have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from threading import Event

from firmware_interface.device import RawBlock
from firmware_interface.serial.rate import Delivery, RateMeter


class PolledBoard(ABC):
    """A board that sends by itself, and has failed after `timeout` seconds without samples."""

    def __init__(self, timeout: float, meter: RateMeter) -> None:
        self._timeout, self._meter = timeout, meter
        self._early: list[RawBlock] = []  # read while it was being opened

    def delivery(self) -> Delivery | None:
        """How fast samples have come lately, or None if it is too early to tell."""
        return self._meter.delivery()

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield samples until `stop` is set. Raise `DeviceError` if they cease."""
        early, self._early = self._early, []
        yield from early
        self._expect_data()
        while not stop.is_set():
            yield from self._read()

    def _expect_data(self) -> None:
        self._deadline, self._unread = time.monotonic() + self._timeout, 0

    @abstractmethod
    def _read(self) -> list[RawBlock]:
        """Wait a moment for samples. Raise if none have come by the deadline."""
