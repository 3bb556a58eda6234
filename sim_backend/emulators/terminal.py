"""A pseudo-terminal for an emulator to answer on. POSIX only."""

import os
import select
import shutil
import tempfile
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

_STALL_S = 0.5


class TerminalLink:
    """The emulator's end, with the two methods of a socket that it uses."""

    def __init__(self, descriptor: int, closing: threading.Event) -> None:
        self._descriptor, self._closing = descriptor, closing

    def fileno(self) -> int:
        """For `select`."""
        return self._descriptor

    def recv(self, size: int) -> bytes:
        """Return what the host has written."""
        return os.read(self._descriptor, size)

    def sendall(self, data: bytes) -> None:
        """Write `data`. Like a UART, lose it if nobody reads for a while."""
        rest = memoryview(data)
        while rest and not self._closing.is_set():
            if not select.select([], [self._descriptor], [], _STALL_S)[1]:
                return
            with suppress(BlockingIOError):
                rest = rest[os.write(self._descriptor, rest) :]


class Terminal:
    """While entered, calls `serve` on a pseudo-terminal at `path`.

    When `serve` ends, the terminal vanishes and another appears at the same path, as when a
    board is replugged.
    """

    def __init__(self, serve: Callable[[TerminalLink], None]) -> None:
        self._serve = serve
        self._closing, self._plugged = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self.path = Path(tempfile.mkdtemp(prefix="sradc-")) / "board"
        self._thread.start()
        self._plugged.wait(5)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        shutil.rmtree(self.path.parent)

    def _run(self) -> None:
        while not self._closing.is_set():
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self.path.symlink_to(os.ttyname(theirs))
            self._plugged.set()
            with suppress(OSError):
                self._serve(TerminalLink(ours, self._closing))
            self.path.unlink()
            os.close(ours)
            os.close(theirs)
            time.sleep(0.05)
