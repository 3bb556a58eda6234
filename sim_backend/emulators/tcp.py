"""A TCP port on loopback for an emulator to answer on."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from core import InputError

HOST = "127.0.0.1"


class TcpPort:
    """While entered, calls `serve` in a thread for each connection. Port 0 means any free port.

    A connection ends when `serve` returns or raises `OSError`, as socket calls do on leaving.
    """

    def __init__(
        self, serve: Callable[[socket.socket], None], port: int = 0, flag: str = "--port"
    ) -> None:
        self._serve, self.port, self._flag = serve, port, flag
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        try:
            self._server = socket.create_server((HOST, self.port))
        except OSError as error:
            raise InputError(
                f"cannot listen on port {self.port}: {error.strerror}; "
                f"choose another with {self._flag}"
            ) from None
        self._server.settimeout(0.05)
        self.port = self._server.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._acceptor.join()
        self._server.close()
        for connection, thread in list(self._connections.items()):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while not self._closing.is_set():
            with suppress(TimeoutError, ConnectionError):
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                thread = threading.Thread(target=self._attend, args=(connection,), daemon=True)
                self._connections[connection] = thread
                thread.start()

    def _attend(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):
            self._serve(connection)
        del self._connections[connection]
