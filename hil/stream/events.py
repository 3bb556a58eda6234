"""Telling users what happened, without flooding them."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Literal

Level = Literal["info", "warning", "error"]


@dataclass(frozen=True, slots=True)
class Event:
    """Something that a user should know of.

    Attributes:
        kind: A fixed word for programs, such as `gap`.
        message: A sentence for people.
        time: Unix seconds.
    """

    level: Level
    kind: str
    message: str
    time: float


Listener = Callable[[Event], None]


class EventLog:
    """Passes events to its listeners and keeps the latest. Any thread may report."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._lock = Lock()
        self._last_time: dict[tuple[str, str], float] = {}
        self.recent: deque[Event] = deque(maxlen=100)
        self.listeners: list[Listener] = [listener] if listener else []

    def report(
        self, level: Level, kind: str, message: str, *, every: float = 0.0, about: str = ""
    ) -> None:
        """Report an event, unless one of its kind `about` the same came in the last `every` s."""
        with self._lock:
            now = time.monotonic()
            if now - self._last_time.get((kind, about), -math.inf) < every:
                return
            self._last_time[kind, about] = now
            event = Event(level, kind, message, time.time())
            self.recent.append(event)
        for listener in self.listeners:
            listener(event)

    def note(self, *notes: str) -> None:
        """Report what a user should know about how a source is read or decoded."""
        for note in notes:
            self.report("info", "note", note)
