"""Cutting a socket's bytes into commands, some of which end in binary data."""

import re
import select
import socket
from collections.abc import Iterator

_MAX_BYTES = 1 << 24
_PAUSE_S = 0.05
_END_OR_DATA = re.compile(rb"[\n;]|,\s*#([1-9])|WAVEDATA,")
_QUERY_AT_END = re.compile(rb"\n[*:A-Za-z]{4,}\?\r?\n\Z")


def commands(connection: socket.socket) -> Iterator[tuple[str, bytes]]:
    """Yield each command's text and binary data, until the client leaves or sends too much."""
    pending = bytearray()

    def receive() -> None:
        if len(pending) > _MAX_BYTES or not (more := connection.recv(1 << 16)):
            raise ConnectionAbortedError
        pending.extend(more)

    def take(count: int) -> bytes:
        while len(pending) < count:
            receive()
        taken = bytes(pending[:count])
        del pending[:count]
        return taken

    while True:
        while not (found := _END_OR_DATA.search(bytes(pending))):
            receive()
        text, data = take(found.end()).decode("latin-1"), b""
        if found[1]:
            length = take(int(found[1]))
            text, data = text[:-2], take(int(length)) if length.isdigit() else b""
        elif found[0] == b"WAVEDATA,":
            # Siglent's data has no length. It ends at a pause, less any query that came with it.
            while not pending or select.select([connection], [], [], _PAUSE_S)[0]:
                receive()
            query = _QUERY_AT_END.search(bytes(pending))
            data = take((query.start() if query else len(pending)) // 2 * 2)
        if text := text.strip("; \r\n"):
            yield text, data
