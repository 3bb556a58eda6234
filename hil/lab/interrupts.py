"""Turning the signals that end a program into an exception, so that cleaning up still happens."""

import math
import signal
import threading
import time
from typing import Any

_STOPS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
# These also end a process, unless the program has a use for them.
_OTHERS = ("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGXCPU", "SIGPWR")
_UNWINDING_S = 1.0  # a second signal this soon would hit the first one's way to the clean-up


class Interrupts:
    """Between `catch` and `release`, signals that end a process raise `KeyboardInterrupt`.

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
            for name in (name for name in (*_STOPS, *_OTHERS) if hasattr(signal, name)):
                handler = signal.getsignal(number := getattr(signal, name))
                if handler == signal.SIG_DFL or (name in _STOPS and callable(handler)):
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
