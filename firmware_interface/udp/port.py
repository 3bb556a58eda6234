"""A bound UDP socket that is read in batches."""

import select
import socket
import sys
import time
from contextlib import suppress

Address = tuple[str, int]

_LARGEST_DATAGRAM = 1 << 16
_BUFFER_BYTES = (1 << 25, 1 << 22, 1 << 20)  # macOS refuses what it cannot give; Linux gives less
_BATCH, _BATCH_S = 256, 0.01  # the socket is not read while a batch is decoded
_SO_MEMINFO, _DROPS = 55, slice(32, 36)  # Linux's, and where it counts what did not fit


class UdpPort:
    """Binds to exactly that address. Every method may raise `OSError`."""

    def __init__(self, host: str, port: int) -> None:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        self._socket = socket.socket(family, kind)
        try:
            if sys.platform == "win32":  # or another program could bind it too, and take the data
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
            for size in _BUFFER_BYTES:
                with suppress(OSError):
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
                    break
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)

    def receive(self) -> list[tuple[bytes, Address]]:
        """What comes within about 10 ms, each with its sender."""
        batch: list[tuple[bytes, Address]] = []
        receive, end = self._socket.recvfrom, time.monotonic() + _BATCH_S
        while True:
            try:
                for _ in range(_BATCH - len(batch)):
                    batch.append(receive(_LARGEST_DATAGRAM))
                return batch
            except BlockingIOError:
                wait = end - time.monotonic()
                if wait <= 0 or not select.select([self._socket], [], [], wait)[0]:
                    return batch

    def overflows(self) -> int:
        """The datagrams for which the buffer had no room, or 0 if the system does not say."""
        if sys.platform == "linux":
            with suppress(OSError):
                report = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.stop)
                return int.from_bytes(report[_DROPS], sys.byteorder)
        return 0

    def close(self) -> None:
        """Release the address."""
        self._socket.close()
