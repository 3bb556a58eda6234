"""A board on a serial port, as a `Device`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from core import InputError
from firmware_interface.device import DeviceError, DeviceInfo, RawBlock
from firmware_interface.serial.advice import about_port_error, about_unread_bytes
from firmware_interface.serial.polled import PolledBoard
from firmware_interface.serial.rate import RateMeter
from firmware_interface.serial.reader import Reader

# A vanished port raises any of these; `SerialException` is an `OSError`.
if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, termios.error)

# Large reads with a short timeout: `in_waiting` is not to be trusted, and `readline` is slow.
_READ_BYTES, _READ_S = 1 << 18, 0.02
_ASK_AGAIN_S = 0.5  # a board that resets on opening misses the first start
_KEPT_BYTES = 512  # of those that gave no sample, to quote a whole line from


class SerialBoard(PolledBoard):
    """Reads a board through pyserial.

    Args:
        port: A name such as `COM3` or `/dev/ttyACM0`, or a pyserial URL.
        reader: How to read its bytes.
        baud: Bits per second.
        timeout: Seconds without samples, the boot included, after which the board has failed.
        dtr: The level of DTR and RTS. Many boards reset when they rise; others need them to send.
    """

    def __init__(
        self,
        port: str,
        reader: Reader,
        *,
        baud: int = 115200,
        timeout: float = 5.0,
        dtr: bool = True,
    ) -> None:
        super().__init__(timeout, RateMeter(baud))
        self._name, self._reader = port, reader
        self._baud, self._dtr = baud, dtr
        self._port: serial.Serial | None = None

    @property
    def refusal(self) -> str:
        """The latest line that could not be read, and why; or empty."""
        return self._reader.refusal

    def gap_advice(self) -> str:
        """What to do about gaps."""
        if self.refusal:
            return f"At the latest gap, {self.refusal}"
        if (delivery := self.delivery()) and delivery.fills_the_line:
            return f"The line is full at {self._baud} baud: raise baud, or sample more slowly"
        return "Check the cable and the baud rate"

    def open(self) -> DeviceInfo:
        """Open the port, start the board, and wait until it is understood."""
        self._reader.restart()
        self._meter = RateMeter(self._baud)
        with self._doing("opening the port"):
            self._port = self._unopened_port()
            self._port.open()
            if hasattr(self._port, "set_buffer_size"):  # Windows has 4 kB otherwise
                self._port.set_buffer_size(rx_size=1 << 22)
        self._expect_data()
        asked = -_ASK_AGAIN_S
        while not (info := self._reader.info(self._name)):
            if self._reader.start and time.monotonic() - asked > _ASK_AGAIN_S:
                asked = time.monotonic()
                with self._doing("sending start"):
                    self._port.write(self._reader.start)
            self._early += self._read()
        return info

    def close(self) -> None:
        """Stop the board, if it still listens, and close the port."""
        port, self._port = self._port, None
        self._early = []  # they would be out of date at the next `open`
        if port is not None and port.is_open:
            with suppress(*_PORT_ERRORS):
                port.write(self._reader.stop)
            with suppress(*_PORT_ERRORS):
                port.close()

    def _unopened_port(self) -> serial.Serial:
        port = serial.serial_for_url(
            self._name,
            self._baud,
            timeout=_READ_S,
            write_timeout=None if self._name.startswith("rfc2217") else 1.0,  # it takes none
            exclusive=True,
            do_not_open=True,
        )
        port.dtr = port.rts = self._dtr
        return port

    def _expect_data(self) -> None:
        super()._expect_data()
        self._last_unread = b""

    def _read(self) -> list[RawBlock]:
        assert self._port is not None
        with self._doing("reading"):
            data = self._port.read(_READ_BYTES)
            arrived = time.monotonic()
            blocks = self._reader.feed(data)
        samples = sum(block.spanned for block in blocks)
        self._meter.add(arrived, samples, len(data))
        if blocks:
            self._expect_data()
            return blocks
        self._unread += len(data)
        self._last_unread = (self._last_unread + data)[-_KEPT_BYTES:]
        if arrived > self._deadline:
            seen = about_unread_bytes(self._unread, self._last_unread, self.refusal)
            raise DeviceError(
                f"{self._name}: no {self._reader.awaited} within {self._timeout:g} s; {seen}"
            )
        return []

    @contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            failure = f"{self._name}: {action} failed: {error}"
            advice = about_port_error(error, self._name)
            raise DeviceError(f"{failure}; {advice}" if advice else failure) from None
        except ValueError as error:  # ours, or pyserial's for a bad URL or baud rate
            raise InputError(f"{self._name}: {error}") from None
