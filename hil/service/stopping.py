"""When each part of a run must have ended, once it has been asked to stop."""

import math
import time
from enum import Enum


class Part(Enum):
    """Seconds after the first request and after the second. All ends within 10 s and 2 s."""

    PIPELINE = (4.0, 0.1)
    BROKER = (7.0, 0.4)
    SUBSCRIBERS = (8.0, 0.9)


class Stopping:
    """Any thread may use it, and so may a signal handler."""

    def __init__(self) -> None:
        self._requests: list[float] = []

    def request(self) -> None:
        """Ask for the end. The second request leaves less time."""
        self._requests.append(time.monotonic())

    @property
    def count(self) -> int:
        """The requests so far."""
        return len(self._requests)

    def is_overdue(self, part: Part) -> bool:
        """Whether to wait no longer for it."""
        limits = (at + allowed for at, allowed in zip(self._requests, part.value, strict=False))
        return time.monotonic() > min(limits, default=math.inf)
