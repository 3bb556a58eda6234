"""Sending an emulated board's frames to a UDP port on loopback."""

import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from sim_backend.emulators.tcp import HOST

MISHAPS = ("lose", "repeat", "late")


class Datagrams:
    """While entered, calls `serve` in a thread, with itself as the link. A frame is a datagram.

    Port 0 means one that is free now.
    """

    def __init__(self, serve: Callable[["Datagrams"], None], port: int) -> None:
        self._serve, self.port = serve, port
        self._mishaps: deque[str] = deque()
        self._late: list[bytes] = []

    def __enter__(self) -> Self:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((HOST, 0))
        if not self.port:
            with socket.socket(type=socket.SOCK_DGRAM) as free:
                free.bind((HOST, 0))
                self.port = free.getsockname()[1]
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.join()
        self._socket.close()

    def inject(self, mishap: str) -> None:
        """Let one of the `MISHAPS` befall the next samples' first datagram."""
        self._mishaps.append(mishap)

    def fileno(self) -> int:
        """For `select`."""
        return self._socket.fileno()

    def recv(self, size: int) -> bytes:
        """What was sent to the board, which is never the end of the link."""
        with suppress(ConnectionError):  # Windows reports here that nobody was listening
            self._socket.recv(size)
        return b"\0"

    def sendall(self, data: bytes) -> None:
        """Send each frame. Nobody need be listening."""
        is_hello = data.startswith(b"\0")
        frames = [piece + b"\0" for piece in data.split(b"\0") if piece]
        if frames and not is_hello:
            late, self._late = self._late, []
            match self._mishaps.popleft() if self._mishaps else None:
                case "lose":
                    del frames[0]
                case "repeat":
                    frames.append(frames[0])
                case "late":
                    self._late.append(frames.pop(0))
            frames += late
        for frame in frames:
            with suppress(OSError):
                self._socket.sendto(frame, (HOST, self.port))

    def _attend(self) -> None:
        while True:
            with suppress(ConnectionAbortedError):  # the fault "disconnect"
                return self._serve(self)
