"""Telling of lost samples without a flood. What is held back is summed, and told later."""

import math
import time
from dataclasses import dataclass
from threading import Lock

from firmware_interface import Cause, Gap
from hil.stream.events import EventLog

_HOLD_S = 1.0
_GROWING_S = 10.0  # between reports on one gap that keeps growing


@dataclass(slots=True)
class _Untold:
    samples: int = 0
    gaps: int = 0
    unknown: int = 0


class GapReports:
    """Any thread may use it."""

    def __init__(self, events: EventLog) -> None:
        self._events, self._lock = events, Lock()
        self._untold: dict[Cause, _Untold] = {}
        self._told_at: dict[Cause, float] = {}

    def add(self, gap: Gap, *, continued: bool) -> None:
        """Take a gap, or more samples of one that is `continued`."""
        with self._lock:
            untold = self._untold.setdefault(gap.cause, _Untold())
            untold.samples += gap.count or 0
            untold.gaps += not continued
            untold.unknown += gap.count is None
        self.tell()

    def tell(self, *, everything: bool = False) -> None:
        """Report what has waited long enough."""
        messages, now = [], time.monotonic()
        with self._lock:
            for cause, untold in list(self._untold.items()):
                waited = now - self._told_at.get(cause, -math.inf)
                if everything or waited >= (_HOLD_S if untold.gaps else _GROWING_S):
                    messages.append(f"{_describe(self._untold.pop(cause))} ({cause})")
                    self._told_at[cause] = now
        for message in messages:
            self._events.report("warning", "gap", message)


def _describe(untold: _Untold) -> str:
    size = f"{untold.samples:,}" if untold.gaps else f"{untold.samples:,} more"
    if untold.unknown:
        size = f"more than {size}" if untold.samples else "an unknown number of"
    return f"{size} samples lost" + (f" in {untold.gaps:,} gaps" if untold.gaps > 1 else "")
