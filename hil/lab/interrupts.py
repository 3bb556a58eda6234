"""Turning the signals that end a program into an exception, so that cleaning up still happens."""

import math
import signal
import threading
import time
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_UNWINDING_S = 1.0  # a second signal this soon would hit the first one's way to the clean-up


class Interrupts:
    """Between `catch` and `release`, Ctrl-C, SIGTERM and SIGHUP raise `KeyboardInterrupt`.

    Only the main thread can do that; in any other, nothing changes.

    Attributes:
        held: While this is set, a signal raises nothing.
        missed: Whether one came while they were held.
    """

    def __init__(self) -> None:
        self.held = self.missed = False
        self._raised_at = -math.inf
        self._before: dict[int, Any] = {}

    def catch(self) -> None:
        """Take over the signals. One that is ignored, as under nohup, stays so."""
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._before[number] = signal.signal(number, self._interrupt)

    def release(self) -> None:
        """Give the signals back."""
        while self._before:
            signal.signal(*self._before.popitem())

    def _interrupt(self, *_: object) -> None:
        if self.held:
            self.missed = True
        elif time.monotonic() - self._raised_at > _UNWINDING_S:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt
