"""Commands, text replies and binary blocks over one VISA resource."""

import math
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from core import InputError
from firmware_interface.device import DeviceError
from firmware_interface.visa.resources import check_resource, resource_manager

_LONGEST_LINE = 4096
_MOST_BLANK_LINES = 4
_LONGEST_BLOCK_PREFIX = 64
_SLOWEST_BYTES_PER_S = 500e3


class Link:
    """An open resource. After a `DeviceError` close it: a late reply would answer the next query.

    Args:
        address: The VISA resource name.
        backend: As pyvisa names it.
        timeout: Seconds for a text reply. A block is given longer, by its size.
        chunk_size: Bytes per low-level read, or None for pyvisa's choice.
    """

    def __init__(self, address: str, backend: str, timeout: float, chunk_size: int | None) -> None:
        import pyvisa
        from pyvisa.resources import MessageBasedResource

        self.address, self._timeout = address, timeout
        manager = resource_manager(backend)
        if backend == "@py":  # Other back ends know aliases too.
            check_resource(address)
        try:
            resource = manager.open_resource(address, open_timeout=math.ceil(1000 * timeout))
        except Exception as error:  # pyvisa-py raises the bare class
            raise DeviceError(f"{address}: cannot open: {error}") from None
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise InputError(f"{address} is not an instrument that takes commands")
        self._resource = resource
        # A socket has no end-of-message signal but these.
        resource.read_termination = resource.write_termination = "\n"
        resource.timeout = 1000 * timeout
        resource.chunk_size = chunk_size or resource.chunk_size
        if address.upper().endswith("::SOCKET"):
            # No clear() here: pyvisa-py's never returns once the peer has closed.
            self._send_without_delay()
        else:
            # USB and GPIB keep an unread reply from one session to the next.
            with suppress(pyvisa.Error, OSError, NotImplementedError):
                resource.clear()

    def close(self) -> None:
        """Close this resource alone, whatever state it is in."""
        with suppress(Exception):
            self._resource.close()

    def failure(self, command: str, reason: str) -> DeviceError:
        """An error that names the address and the command."""
        return DeviceError(f"{self.address}: {command}: {reason}")

    def write(self, *commands: str) -> None:
        """Send commands that have no reply."""
        for command in commands:
            with self._blaming(command):
                self._resource.write(command)

    def query(self, command: str) -> str:
        """Return a one-line reply, skipping empty lines left over from a block."""
        self.write(command)
        for _ in range(_MOST_BLANK_LINES + 1):
            with self._blaming(command):
                line = self._resource.read_bytes(_LONGEST_LINE, break_on_termchar=True)
            if len(line) >= _LONGEST_LINE:
                raise self.failure(command, "the reply does not end")
            if text := line.decode("ascii", "replace").strip():
                return text
        raise self.failure(command, "the reply is empty")

    def numbers(self, command: str, count: int) -> list[float]:
        """Return a reply of `count` finite numbers between commas."""
        reply = self.query(command)
        with suppress(ValueError):
            numbers = [float(field) for field in reply.split(",")]
            if len(numbers) == count and all(map(math.isfinite, numbers)):
                return numbers
        raise self.failure(command, f"expected {count} number(s), not {reply[:200]!r}")

    def number(self, command: str) -> float:
        """Return a reply of one finite number."""
        return self.numbers(command, 1)[0]

    def block(
        self, command: str, most: int, *, line_feeds: int = 1, to_bytes: Callable[[int], int] = int
    ) -> bytes:
        """Return the payload of an IEEE 488.2 block of at most `most` bytes.

        `line_feeds` follow the payload. `to_bytes` corrects the length that the header states.
        """
        self.write(command)
        with self._blaming(command), self._binary_mode(most):
            size = to_bytes(self._stated_length(command))
            if size > most:
                raise self.failure(command, f"a block of {size} bytes, where {most} is the most")
            data = self._resource.read_bytes(size + line_feeds)
        if data[size:] != b"\n" * line_feeds:
            raise self.failure(command, "the block does not end where its header says")
        return data[:size]

    def _stated_length(self, command: str) -> int:
        read = self._resource.read_bytes
        if not any(read(1) == b"#" for _ in range(_LONGEST_BLOCK_PREFIX)):
            raise self.failure(command, "the reply is not a block")
        # The count of digits is hexadecimal in very long blocks.
        if (digits := read(1)) not in b"123456789ABCDEF":
            raise self.failure(command, "the block does not state its length")
        if not (length := read(int(digits, 16))).isdigit():
            raise self.failure(command, f"the block's length is {length!r}")
        return int(length)

    @contextmanager
    def _binary_mode(self, size: int) -> Iterator[None]:
        # With the terminator on, every 0x0A among the samples ends a low-level read.
        self._resource.read_termination = None
        self._resource.timeout = 1000 * (self._timeout + size / _SLOWEST_BYTES_PER_S)
        try:
            yield
        finally:
            self._resource.read_termination = "\n"
            self._resource.timeout = 1000 * self._timeout

    @contextmanager
    def _blaming(self, command: str) -> Iterator[None]:
        from pyvisa.constants import StatusCode

        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # Each transport has its own: OSError, RPC, USB and more.
            silent = getattr(error, "error_code", None) == StatusCode.error_timeout
            reason = "timed out before the whole reply came" if silent else str(error)
            raise self.failure(command, reason or type(error).__name__) from error

    def _send_without_delay(self) -> None:
        """Turn off Nagle's algorithm, which holds a command that follows another for 40 ms."""
        # VISA does so by default. pyvisa-py does not, and refuses VI_ATTR_TCPIP_NODELAY.
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        if isinstance(connection := getattr(session, "interface", None), socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
