"""What a listener knows of the benches on a broker."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hil.mqtt.listener import Received
from hil.mqtt.messages import EventMessage, Message, Meta, Status, Telemetry
from hil.mqtt.pictures import Inputs, Preview, Trace

STALE_S = 3.0
MAX_BENCHES = 100


@dataclass(slots=True)
class BenchView:
    """The latest of each message from one bench."""

    status: Status | None = None
    meta: Meta | None = None
    telemetry: Telemetry | None = None
    preview: Preview | None = None
    trace: Trace | None = None
    inputs: Inputs | None = None  # those that belong to the trace
    next_inputs: Inputs | None = None
    events: deque[EventMessage] = field(default_factory=lambda: deque(maxlen=50))
    heard: float = field(default_factory=time.monotonic)  # by our clock, which may differ
    previewed: float = 0.0

    def preview_age(self) -> float:
        """Seconds since the last preview came."""
        return time.monotonic() - self.previewed

    def state(self, connected: bool) -> str:
        """The bench's own state, unless it cannot be believed."""
        if not connected:
            return "no broker"
        if self.status and not self.status.online:
            return self.status.state
        if self.status is None or time.monotonic() - self.heard > STALE_S:
            return "stale"
        return self.status.state.replace("_", " ")


class Directory:
    """Sorts received messages by bench."""

    def __init__(self, on_event: Callable[[EventMessage], None] = lambda _: None) -> None:
        self.benches: dict[str, BenchView] = {}
        self._on_event = on_event

    def take(self, received: Received) -> Message | None:
        """Take in one message, and return it. One that is not ours is ignored."""
        message = received.parse()
        if not message or (received.bench not in self.benches and len(self.benches) >= MAX_BENCHES):
            return None
        view = self.benches.setdefault(received.bench, BenchView())
        match message:
            case Status():
                view.status = message
            case Meta():
                if view.meta and view.meta.stream != message.stream:
                    view.telemetry = view.preview = view.trace = None
                view.meta = message
            case Telemetry():
                view.telemetry, view.heard = message, time.monotonic()
            case Preview():
                view.preview, view.previewed = message, time.monotonic()
            case Trace():
                view.trace, view.inputs, view.next_inputs = message, view.next_inputs, None
            case Inputs():
                view.next_inputs = message
            case EventMessage():
                view.events.append(message)
                self._on_event(message)
        return message
