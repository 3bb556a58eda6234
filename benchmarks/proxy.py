"""A TCP proxy on loopback that stands for a slow uplink, for the benchmarks and the tests."""

import socket
import threading
import time
from contextlib import suppress

_TURN_S = 0.02  # a connection holds the uplink for about this long at a time
_CHUNK_BYTES = 1 << 16


class ThrottlingProxy:
    """Passes connections on to a port of this computer, for as long as it is entered.

    Attributes:
        rate: Bytes a second towards that port, shared by all connections, or None for no limit.
            It may be changed at any time. Replies are not slowed.
        port, url: Where clients connect.
    """

    def __init__(self, target_port, rate=None):
        self.rate, self._target = rate, ("127.0.0.1", target_port)
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(0.05)
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._sockets, self._closed = set(), threading.Event()
        self._lock, self._free_at = threading.Lock(), 0.0
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._acceptor.start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._acceptor.join()
        self._server.close()
        self.cut()

    def cut(self):
        """Break every open connection. New ones are still accepted."""
        _shut(*self._sockets.copy())

    def _accept(self):
        while not self._closed.is_set():
            with suppress(TimeoutError):
                near, _ = self._server.accept()
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets.update((near, far))
            replies = threading.Thread(target=self._copy, args=(far, near, False), daemon=True)
            replies.start()
            self._copy(near, far, True)
            replies.join()
            self._sockets.difference_update((near, far))

    def _copy(self, source, sink, is_uplink):
        with suppress(OSError):
            while True:
                rate = self.rate if is_uplink else None
                data = source.recv(max(1, int(rate * _TURN_S)) if rate else _CHUNK_BYTES)
                if not data:
                    break
                if is_uplink and (rate := self.rate):
                    self._occupy_uplink(len(data) / rate)
                sink.sendall(data)
        _shut(source, sink)

    def _occupy_uplink(self, seconds):
        with self._lock:
            now = time.monotonic()
            self._free_at = until = max(self._free_at, now) + seconds
        time.sleep(until - now)


def _shut(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
