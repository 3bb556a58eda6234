"""A conversation with one instrument, in which every failure names the address and the command."""

import math
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import Any, TypeVar

from core import InputError
from firmware_interface.device import DeviceError
from firmware_interface.visa.discovery import manager_for

FIRST_REPLY_S = 15.0  # a DSO-X 2000 says nothing for the first 10 s of each connection
_OPTIONAL_REPLY_S = 0.4  # the cost of a query that the instrument does not know
_SLICE_S = 0.1  # how often a wait looks at `stop`
_PREPARED_BYTES_PER_S = 20e6  # a scope may copy a whole record before it sends any
_SOCKET_CHUNK = 1 << 20
_SERIAL_CHUNK = 1024  # about a second at 9600 baud
_MAX_LEAD_IN = 64  # bytes before a block's `#`: old line ends, or a repeat of the command
_MAX_TRAILER = 16  # bytes after a block: none, or a few line ends

_T = TypeVar("_T")


class StoppedError(Exception):
    """`stop` was set while a reply was awaited. The link must be closed."""


class _SilenceError(DeviceError):
    """A reply did not come in time."""


class Link:
    """An open VISA resource, for one thread.

    After a `DeviceError` it must be closed or reopened, because a late reply would answer the next
    query.

    Attributes:
        stop: Setting it ends a wait for a reply, with `StoppedError`.
        answers: For each optional query that has been tried, whether the instrument knows it.
    """

    def __init__(self, address: str, backend: str, timeout: float, chunk_size: int | None) -> None:
        from pyvisa import rname

        self.address, self._timeout, self._chunk_size = address, timeout, chunk_size
        self._manager = manager_for(backend)
        if "::" in address:  # anything else may be an alias that the back end knows
            try:
                rname.parse_resource_name(address)
            except rname.InvalidResourceName:
                raise InputError(
                    f"{address!r} is not a VISA name such as TCPIP::192.0.2.7::5025::SOCKET"
                ) from None
        self.stop = Event()
        self.answers: dict[str, bool] = {}
        self._identity: str | None = None
        self._reading: Future[Any] | None = None
        self._open()

    def identify(self, wake_s: float | None = None) -> str:
        """Ask `*IDN?`. It is the first query, so the instrument is given time to wake."""
        self.write("*IDN?")
        self._identity = self._line("*IDN?", max(self._timeout, wake_s or FIRST_REPLY_S))
        return self._identity

    def check_identity(self) -> None:
        """Raise `DeviceError` unless the same instrument answers, and not with an old reply."""
        if (reply := self.query("*IDN?")) != self._identity:
            raise self.error("*IDN?", f"unexpected reply {reply[:80]!r}")

    def reconnect(self) -> None:
        """Close and connect again, without a word to the instrument."""
        self.close()
        self._reading = None
        self._open()

    def reopen(self) -> None:
        """Start afresh after a reply that failed."""
        self.reconnect()
        self.identify()

    def close(self) -> None:
        """Close this resource alone, once any read that was given up has ended."""
        resource = self._resource

        def let_go(_: object = None) -> None:
            with suppress(DeviceError), self._doing("closing"):
                resource.close()

        if self._reading is None or self._is_socket:
            let_go()
        else:
            self._reading.add_done_callback(let_go)

    def write(self, *commands: str) -> None:
        """Send commands that have no reply."""
        for command in commands:
            with self._doing(command):
                self._resource.timeout = 1e3 * self._timeout
                self._resource.write(command)

    def write_bytes(self, header: str, data: bytes, extra_s: float) -> None:
        """Send a command that ends in `data`, which may take `extra_s` more than the timeout."""
        with self._doing(header):
            self._resource.timeout = 1e3 * (self._timeout + extra_s)
            self._resource.write_raw(header.encode() + data + b"\n" * (not self._has_messages))

    def query(self, command: str, extra_s: float = 0.0) -> str:
        """Return a line of text, which may take `extra_s` more than the timeout."""
        self.write(command)
        return self._line(command, self._timeout + extra_s)

    def optional(self, command: str) -> str | None:
        """Return a line of text, or None if the instrument does not know the query.

        Only the first try waits, and briefly. `*IDN?` then tells a late reply from none.
        """
        if command in self.answers:
            return self.query(command) if self.answers[command] else None
        self.write(command)
        reply: str | None
        try:
            reply = self._line(command, min(self._timeout, _OPTIONAL_REPLY_S))
        except _SilenceError:
            if (reply := self.query("*IDN?")) == self._identity:
                reply = None
            elif self._line("*IDN?", self._timeout) != self._identity:
                raise self.error(command, "the replies are out of step") from None
        self.answers[command] = reply is not None
        return reply

    def numbers(self, command: str, count: int) -> list[float]:
        """Return a reply of `count` numbers with commas between."""
        reply = self.query(command)
        with suppress(ValueError):
            numbers = [float(part) for part in reply.split(",")]
            if len(numbers) == count and all(map(math.isfinite, numbers)):
                return numbers
        raise self.error(command, f"expected {count} number(s), got {reply[:80]!r}")

    def number(self, command: str) -> float:
        """Return a reply of one number."""
        return self.numbers(command, 1)[0]

    def block(self, command: str, most: int, *, unit: int = 1) -> bytes:
        """Return a binary block of at most `most` bytes, however slowly they come.

        Its header counts in `unit` bytes. One with no length, `#0`, is taken to be `most` bytes.
        """

        def read() -> bytes:
            size = self._stated_length(command, most)
            size = most if size is None else size * unit
            if size > most:
                raise self.error(command, f"a block of {size} bytes, where {most} were expected")
            return self._payload(command, size)

        return self._binary(command, read)

    def stated_length(self, command: str, size: int) -> int | None:
        """Read a block that is known to hold `size` bytes, and return what its header says."""

        def read() -> int | None:
            stated = self._stated_length(command, size)
            self._payload(command, size)
            return stated

        return self._binary(command, read)

    @contextmanager
    def impatient(self, seconds: float) -> Iterator[None]:
        """Wait at most this long for replies that may well not come."""
        usual, self._timeout = self._timeout, min(self._timeout, seconds)
        try:
            yield
        finally:
            self._timeout = usual

    def error(self, command: str, problem: str) -> DeviceError:
        """The error for a command that went wrong."""
        return DeviceError(f"{self.address}: {command}: {problem}")

    def _open(self) -> None:
        from pyvisa.resources import SerialInstrument, TCPIPSocket

        with self._doing("connecting"):
            resource: Any = self._manager.open_resource(
                self.address,
                open_timeout=int(1e3 * self._timeout),
                timeout=1e3 * self._timeout,
                encoding="latin-1",
                read_termination="\n",
                write_termination="\n",
            )
        self._resource = resource
        self._is_socket = isinstance(resource, TCPIPSocket)
        is_serial = isinstance(resource, SerialInstrument)
        self._has_messages = not (self._is_socket or is_serial)
        usual = _SERIAL_CHUNK if is_serial else self._resource.chunk_size
        self._chunk: int = self._chunk_size or (_SOCKET_CHUNK if self._is_socket else usual)
        if self._is_socket:
            _send_at_once(resource)
        # On these buses an unread reply outlives its connection. The others have no device clear,
        # and pyvisa-py's imitation of one spins for ever on a closed socket.
        if self._has_messages:
            with suppress(DeviceError), self._doing("clearing"):  # not every back end can
                self._resource.clear()

    def _line(self, command: str, seconds: float) -> str:
        def read() -> str:
            self._resource.timeout = 1e3 * seconds
            for _ in range(4):  # a block may have left line ends
                if reply := self._resource.read().strip():
                    return str(reply)
            raise _SilenceError(f"{self.address}: {command}: the reply was empty")

        with self._doing(command, seconds):
            return self._until_stopped(read)

    def _binary(self, command: str, read: Callable[[], _T]) -> _T:
        def without_terminator() -> _T:
            self._read_lines(False)
            try:
                return read()
            finally:
                self._read_lines(True)

        self.write(command)
        with self._doing(command):
            return self._until_stopped(without_terminator)

    def _read_lines(self, on: bool) -> None:
        """Make a read end at a line feed, or else on a socket at a pause in the data."""
        from pyvisa.constants import ResourceAttribute

        self._resource.read_termination = "\n" if on else None
        if self._is_socket:
            self._resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, on)

    def _until_stopped(self, read: Callable[[], _T]) -> _T:
        """Call `read` in a thread, since nothing can interrupt a VISA read."""
        result: Future[_T] = Future()

        def work() -> None:
            try:
                result.set_result(read())
            except Exception as error:
                result.set_exception(error)

        self._reading = result
        Thread(target=work, name="visa read", daemon=True).start()
        while not wait([result], _SLICE_S).done:
            if self.stop.is_set():
                raise StoppedError
        self._reading = None
        return result.result()

    def _stated_length(self, command: str, most: int) -> int | None:
        def byte(seconds: float = self._timeout) -> bytes:
            if not (data := self._some(command, 1, seconds, "no whole reply within")):
                raise ValueError
            return data

        to_start = self._timeout + most // _PREPARED_BYTES_PER_S
        with suppress(ValueError):
            if any(byte(to_start) == b"#" for _ in range(_MAX_LEAD_IN)):
                digits = int(byte(), 16)  # more than 9 from 1 GB on
                if not digits:
                    return None
                if (length := b"".join(byte() for _ in range(digits))).isdigit():
                    return int(length)
        raise self.error(command, "the reply is not a binary block")

    def _payload(self, command: str, size: int) -> bytes:
        # Where there are messages, an unread trailer is a "query interrupted" error, so the last
        # read runs to the message's end. Elsewhere the next reply's reader passes over it.
        spare = _MAX_TRAILER if self._has_messages else 0
        data = bytearray()
        if spare and not size:
            with suppress(DeviceError):  # the message may have ended with the header
                self._some(command, spare, _OPTIONAL_REPLY_S, "no trailer within")
        while len(data) < size:
            if self.stop.is_set():
                raise StoppedError
            left, place = size - len(data), f"{len(data):,} of {size:,} bytes"
            count = self._chunk if left > self._chunk else left + spare
            part = self._some(command, count, self._timeout, f"stalled at {place} for")
            if not part:
                raise self.error(command, f"the block ended at {place}")
            data += part
        del data[size:]
        return bytes(data)

    def _some(self, command: str, count: int, seconds: float, silence: str) -> bytes:
        """Read up to `count` bytes. There are none only at the end of a message."""
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        resource, deadline = self._resource, time.monotonic() + seconds
        # Only on a socket does a read that times out lose nothing, so that it can be tried again.
        resource.timeout = 1e3 * (min(seconds, _SLICE_S) if self._is_socket else seconds)
        while True:
            try:
                with resource.ignore_warning(StatusCode.success_max_count_read):
                    return bytes(resource.visalib.read(resource.session, count)[0])
            except VisaIOError as error:
                if error.error_code != StatusCode.error_timeout:
                    raise
                if not self._is_socket or time.monotonic() >= deadline:
                    raise self.error(command, f"{silence} {seconds:g} s") from None

    @contextmanager
    def _doing(self, action: str, seconds: float | None = None) -> Iterator[None]:
        try:
            yield
        except (DeviceError, StoppedError):
            raise
        except Exception as error:  # pyvisa-py raises even bare `Exception`s
            if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
                problem = f"no whole reply within {seconds or self._timeout:g} s"
                raise _SilenceError(f"{self.address}: {action}: {problem}") from None
            raise self.error(action, str(error) or type(error).__name__) from None


def _send_at_once(resource: Any) -> None:
    """Turn off Nagle's algorithm, which delays a query that follows a command by 40 ms.

    That is VISA's default, but pyvisa-py neither follows it nor lets the attribute be set.
    """
    with suppress(AttributeError, KeyError, OSError):
        connection = resource.visalib.sessions[resource.session].interface
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
