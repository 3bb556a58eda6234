"""Choosing one run among a broker's messages, and judging whether it is still there."""

from collections.abc import Callable

from core import InputError
from hil.mqtt.continuity import Continuity
from hil.mqtt.endpoint import BrokerError
from hil.mqtt.listener import Received
from hil.mqtt.messages import Meta, Status
from hil.mqtt.samples import unpack_samples
from hil.mqtt.topics import ANY_BENCH, Topic
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

_MAX_BENCHES = 1000  # bounds the memory on a crowded broker


class RunFollower:
    """Passes the blocks of one run to `deliver`. It has no clock and no connection of its own.

    Attributes:
        name: The bench, or `ANY_BENCH` until a run has been chosen.
        stated: The state in the last status of the bench, if there has been one.
        absence: Why the run cannot be heard at present, or None.
        joining: While true, retained messages tell of the time before the client came.
        ended: Whether the last block has been delivered.
    """

    def __init__(
        self, name: str, deliver: Callable[[ResultBlock], object], events: EventLog
    ) -> None:
        self.name, self._deliver, self._events = name, deliver, events
        self.stated: str | None = None
        self.absence: str | None = None
        self.joining, self.ended = True, False
        self._run: Continuity | None = None
        self._metas: dict[str, Meta] = {}
        self._earlier: dict[str, Status] = {}

    @property
    def following(self) -> bool:
        """Whether a run has been chosen."""
        return self._run is not None

    @property
    def meta(self) -> Meta | None:
        """The description of the run, once it has arrived."""
        return self._metas.get(self._run.stream) if self._run else None

    def take(self, received: Received) -> None:
        """Take in one message. Raise `BrokerError` if another run has replaced this one."""
        if self.ended or self.name not in (ANY_BENCH, received.bench):
            return
        if received.topic == Topic.SAMPLES:
            try:
                header, block = unpack_samples(received.payload)
            except InputError:
                return  # if it was ours, the next block shows the gap
            if accepted := self._heard(received.bench, header.stream).accept(header, block):
                self._deliver(accepted)
            return
        match received.parse():
            case Meta() as meta if len(self._metas) < _MAX_BENCHES:
                self._metas[meta.stream] = meta
            case Status() as status if received.retained and self.joining and not self._run:
                # It may be stale, so it chooses no run.
                self._remember(received.bench, status)
            case Status() as status:
                self._take_status(received.bench, status, retained=received.retained)

    def miss(self, kind: str, reason: str) -> None:
        """Note that the run cannot be heard. Its next message undoes this."""
        if reason != self.absence:
            self._events.report("warning", kind, f"{reason}; waiting for it to come back")
        self.absence = reason

    def reconnected(self) -> None:
        """Note that the broker is back, though it may have forgotten the run."""
        self._events.report("info", "broker_online", "the broker is back")
        unheard = f"{self.name} has not been heard since the broker came back"
        self.absence = unheard if self._run else None

    def cut_short(self) -> None:
        """End with a gap of unknown length, as the run's end was not heard."""
        self._end(None)

    def _take_status(self, bench: str, status: Status, *, retained: bool) -> None:
        earlier = self._earlier.get(bench)
        ours = self._run is not None and self._run.stream == status.stream
        if retained and status == earlier and not ours:
            return
        is_new = not ours and (earlier is None or earlier.stream != status.stream)
        if status.online:
            run, self.stated = self._heard(bench, status.stream), status.state
            if not retained:
                run.expect(status.next_sample)
            elif is_new:
                run.expect(0)  # it began unheard while the client was there
        elif status.state == "stopped" and (ours or not self._run):
            run = self._heard(bench, status.stream)
            if is_new:
                run.expect(0)  # all of it came and went while the client was there
            self._end(status.next_sample)
        elif ours:
            self.miss("service_offline", f"the service {bench} is offline")
        elif not self._run:
            self._remember(bench, status)  # so that it is reported once
            self._events.report("warning", "service_offline", f"the service {bench} is offline")
        else:
            self.miss("service_offline", f"another run of {bench} has left the last status")

    def _remember(self, bench: str, status: Status) -> None:
        self.stated = status.state
        if len(self._earlier) < _MAX_BENCHES:
            self._earlier[bench] = status

    def _heard(self, bench: str, stream: str) -> Continuity:
        if self._run is None:
            self.name, self._run, self.stated = bench, Continuity(stream), "running"
        if self._run.stream != stream:
            raise BrokerError(
                f"another run of {self.name} began before this one was seen to stop, "
                "so its last samples may be missing"
            )
        if self.absence:
            self.absence = None
            self._events.report("info", "service_online", f"{self.name} is heard again")
        return self._run

    def _end(self, length: int | None) -> None:
        if self._run and not self.ended:
            rate = self.meta.sample_rate if self.meta else None
            if tail := self._run.finish(length, rate):
                self._deliver(tail)
        self.ended = True
