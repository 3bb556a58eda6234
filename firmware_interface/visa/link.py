"""A conversation with one instrument, in which every failure names the address and the command."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from core import InputError
from firmware_interface.device import DeviceError
from firmware_interface.visa.discovery import manager_for

_BLOCK_CHUNK = 1 << 20
_SLOWEST_BYTES_PER_S = 200e3
_MAX_LEAD_IN = 64  # bytes before a block's `#`: old line ends, or a repeat of the command


class Link:
    """An open VISA resource, for one thread.

    After a `DeviceError` it must be closed, because a late reply would answer the next query.
    It never calls `clear` or `flush`, which in pyvisa-py spin for ever on a closed socket.
    """

    def __init__(self, address: str, backend: str, timeout: float, chunk_size: int | None) -> None:
        from pyvisa import rname

        self.address, self._timeout, self._chunk_size = address, timeout, chunk_size
        manager = manager_for(backend)
        if "::" in address:  # anything else may be an alias that the back end knows
            try:
                rname.parse_resource_name(address)
            except rname.InvalidResourceName:
                raise InputError(
                    f"{address!r} is not a VISA name such as TCPIP::192.0.2.7::5025::SOCKET"
                ) from None
        self._is_socket = address.upper().endswith("::SOCKET")
        with self._doing("connecting"):
            self._resource: Any = manager.open_resource(
                address,
                open_timeout=int(1e3 * timeout),
                timeout=1e3 * timeout,
                encoding="latin-1",
                read_termination="\n",
                write_termination="\n",
            )

    def close(self) -> None:
        """Close this resource alone."""
        with suppress(DeviceError), self._doing("closing"):
            self._resource.close()

    def write(self, *commands: str) -> None:
        """Send commands that have no reply."""
        for command in commands:
            with self._doing(command):
                self._resource.write(command)

    def query(self, command: str) -> str:
        """Return a line of text, passing over the line ends that a block may have left."""
        self.write(command)
        with self._doing(command):
            for _ in range(4):
                if reply := self._resource.read().strip():
                    return str(reply)
        raise self.error(command, "the reply was empty")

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

    def block(self, command: str, most: int, *, unit: int = 1, trailer: int = 1) -> bytes:
        """Return a binary block of at most `most` bytes.

        Its header counts in `unit` bytes, and `trailer` line ends follow it. A block with no
        length, `#0`, is taken to be `most` bytes.
        """
        with self._binary(command, most):
            size = self._stated_length(command)
            size = most if size is None else size * unit
            if size > most:
                raise self.error(command, f"a block of {size} bytes, where {most} were expected")
            return self._payload(size, trailer)

    def stated_length(self, command: str, size: int, *, trailer: int = 1) -> int | None:
        """Read a block that is known to hold `size` bytes, and return what its header says."""
        with self._binary(command, size):
            stated = self._stated_length(command)
            self._payload(size, trailer)
            return stated

    def error(self, command: str, problem: str) -> DeviceError:
        """The error for a command that went wrong."""
        return DeviceError(f"{self.address}: {command}: {problem}")

    @contextmanager
    def _binary(self, command: str, size: int) -> Iterator[None]:
        self.write(command)
        with self._doing(command):
            # With the terminator on, every LF in the data would end a read.
            self._resource.read_termination = None
            self._resource.timeout = 1e3 * (self._timeout + size / _SLOWEST_BYTES_PER_S)
            try:
                yield
            finally:
                self._resource.read_termination = "\n"
                self._resource.timeout = 1e3 * self._timeout

    def _stated_length(self, command: str) -> int | None:
        with suppress(ValueError):
            if any(self._resource.read_bytes(1) == b"#" for _ in range(_MAX_LEAD_IN)):
                digits = int(self._resource.read_bytes(1), 16)  # more than 9 from 1 GB on
                if not digits:
                    return None
                if (length := self._resource.read_bytes(digits)).isdigit():
                    return int(length)
        raise self.error(command, "the reply is not a binary block")

    def _payload(self, size: int, trailer: int) -> bytes:
        # A socket's trailer is left for the next read to pass over, so it may be absent. On other
        # buses, an unread one is a "query interrupted" error.
        extra = 0 if self._is_socket else trailer
        chunk = self._chunk_size or (_BLOCK_CHUNK if self._is_socket else None)
        return bytes(self._resource.read_bytes(size + extra, chunk_size=chunk)[:size])

    @contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:  # pyvisa-py raises even bare `Exception`s
            timed_out = getattr(error, "abbreviation", "") == "VI_ERROR_TMO"
            problem = f"no whole reply within {self._timeout:g} s" if timed_out else str(error)
            raise self.error(action, problem or type(error).__name__) from None
