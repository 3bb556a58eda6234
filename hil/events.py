"""Telling users what happened, without flooding them."""

import time
from collections import deque
from collections.abc import Callable
from threading import Lock

from hil.mqtt.messages import Event, Level


class EventLog:
    """Passes events to its listeners and keeps the latest. Any thread may report."""

    def __init__(self, stream: str = "") -> None:
        self._stream = stream
        self._lock = Lock()
        self._last_time: dict[str, float] = {}
        self.recent: deque[Event] = deque(maxlen=100)
        self.listeners: list[Callable[[Event], None]] = []

    def report(self, level: Level, kind: str, message: str, *, every: float = 0.0) -> None:
        """Report an event, unless one of its kind came within the last `every` seconds."""
        with self._lock:
            now = time.monotonic()
            if kind in self._last_time and now - self._last_time[kind] < every:
                return
            self._last_time[kind] = now
            event = Event(stream=self._stream, level=level, kind=kind, message=message)
            self.recent.append(event)
        for listener in self.listeners:
            listener(event)
