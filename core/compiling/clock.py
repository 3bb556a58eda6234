"""The time that is not spent on compiling."""

import time
from threading import Lock

from numba.core import event


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Times the compiler's lock, which Numba holds while it compiles a kernel or loads one."""

    def __init__(self) -> None:
        self._lock, self._holders, self._since, self._total = Lock(), 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        self._count(1)

    def on_end(self, _: object) -> None:
        self._count(-1)

    def seconds(self) -> float:
        self._count(0)
        return self._total

    def _count(self, more: int) -> None:
        with self._lock:
            now = time.monotonic()
            self._total += now - self._since if self._holders else 0.0
            self._holders, self._since = self._holders + more, now


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)


def working_time() -> float:
    """A monotonic clock, in seconds, that stands still while kernels are compiled or loaded."""
    return time.monotonic() - _STOPWATCH.seconds()
