"""The way to the broker: how large a message it takes, how fast, and on which topics."""

import math
import time

import aiomqtt

from hil.mqtt.endpoint import BrokerError, Endpoint
from hil.mqtt.topics import Topic
from hil.mqtt.trial import Trial, Verdict
from hil.stream.events import EventLog

RECHECK_S = 10.0  # a broker's rules can change while it runs
_FLIGHT_S = 1.0  # of data under way: well within the keep-alive, whose ping waits behind it
_FIRST_BUDGET = 4096  # bytes, which even 1 kB/s carries within the keep-alive
_LEAST_BUDGET = 1024  # bytes, so that a header does not outweigh its samples
_GROWTH = 8  # at most, from one size to the next: four steps reach a whole block
_CLOSE_ENOUGH = 2  # the search for a size limit ends within this factor of it
_RETAINED = (Topic.STATUS, Topic.META)


class PublishingDenied(BrokerError):
    """The broker does not pass on a topic's messages, whatever their size."""


class Uplink:
    """Publishes for one bench. A topic's first message is a `Trial`, as is any of a new size.

    Attributes:
        budget: The bytes of samples that may be under way at once.
        doubt: Why the broker may be discarding samples, or None if there is no sign of that.
        last_progress: When it last took samples or showed a limit, by the monotonic clock.
    """

    def __init__(self, endpoint: Endpoint, name: str, events: EventLog) -> None:
        self._endpoint, self._name, self._events = endpoint, name, events
        self._echoed: set[Topic] = set()
        self._listened_in_vain = False  # to samples, on a subscription that was granted
        self._unconfirmed = False
        self.doubt: str | None = None
        self.last_progress = time.monotonic()

    def attach(self, client: aiomqtt.Client, keepalive: int) -> None:
        """Start on a new connection. The broker may have other rules by now."""
        self._client, self._keepalive = client, keepalive
        self._passed, self._too_large = 0, math.inf  # bytes
        self._tried_at: dict[Topic, float] = {}
        self._has_reason_codes: bool | None = None
        self.budget: float = _FIRST_BUDGET

    @property
    def room(self) -> float:
        """The bytes that the next `samples` message may have."""
        if Topic.SAMPLES not in self._tried_at:
            size = float(self._passed)  # if this is lost, its size is not the reason
        elif self._too_large > _CLOSE_ENOUGH * self._passed:
            size = min(_GROWTH * self._passed, math.sqrt(self._passed * self._too_large))
        else:
            size = self._passed
        return min(size, self.budget)

    def needs_trial(self, topic: Topic, size: int) -> bool:
        """Whether an acknowledgement alone would not show that such a message was passed on."""
        if size > self._passed or topic not in self._tried_at:
            return True
        return topic is Topic.SAMPLES and time.monotonic() - self._tried_at[topic] > RECHECK_S

    def recheck(self, topic: Topic) -> None:
        """Put the next message of a topic on trial."""
        self._tried_at.pop(topic, None)

    async def publish(self, topic: Topic, payload: bytes, ahead: int = 0) -> None:
        """Publish without a trial, behind `ahead` bytes that are still under way."""
        start = time.monotonic()
        await self._client.publish(topic.of(self._name), payload, 1, topic in _RETAINED)
        if topic is Topic.SAMPLES:
            self._pace(ahead + len(payload), time.monotonic() - start)

    async def send(self, topic: Topic, payload: bytes) -> bool:
        """Publish, on trial if need be. Return False if the message is too large.

        Raises:
            PublishingDenied: The broker does not take this topic.
            MqttError: The connection failed, and the message may have arrived.
        """
        size = len(payload)
        if not self.needs_trial(topic, size):
            await self.publish(topic, payload)
            return True
        if size >= self._too_large:
            return False
        verdict = await self._try(topic, payload)
        if verdict is Verdict.REJECTED:
            # If the broker itself has gone, that says nothing about the message.
            await self._client.unsubscribe(Topic.REPLY.of(self._name))
        if verdict is Verdict.REJECTED and 0 < self._passed < size:
            self._limit_size(size)
            return False
        if verdict in (Verdict.DENIED, Verdict.REJECTED):
            raise PublishingDenied(self._denial(topic, size, verdict))
        if topic is Topic.SAMPLES:
            self._confirm(verdict is Verdict.PASSED)
        self._passed, self._tried_at[topic] = max(self._passed, size), time.monotonic()
        return True

    async def _try(self, topic: Topic, payload: bytes) -> Verdict:
        """Return PASSED, ACKNOWLEDGED, REJECTED or DENIED."""
        trial = Trial(
            self._endpoint, self._keepalive, topic.of(self._name), payload, topic in _RETAINED
        )
        if self._has_reason_codes:
            verdict = await trial.by_reason_code()
        else:
            in_vain = topic in self._tried_at and topic not in self._echoed
            verdict = await trial.by_echo(listen=not in_vain)
            if topic is Topic.SAMPLES and verdict in (Verdict.PASSED, Verdict.SILENT):
                self._listened_in_vain = verdict is Verdict.SILENT
            if verdict is Verdict.PASSED:
                self._echoed.add(topic)
            elif verdict in (Verdict.SILENT, Verdict.ACKNOWLEDGED):
                verdict = await self._explain(trial, topic, verdict)
        if verdict is Verdict.NOT_SENT:  # as when a user may have only one connection
            await self.publish(topic, payload)
            return Verdict.ACKNOWLEDGED
        if topic is Topic.SAMPLES and verdict in (Verdict.PASSED, Verdict.ACKNOWLEDGED):
            self._pace(len(payload), trial.seconds)
        return verdict

    async def _explain(self, trial: Trial, topic: Topic, verdict: Verdict) -> Verdict:
        """Tell a message that was discarded from one that we are not allowed to read."""
        was_readable = topic in self._echoed and verdict is Verdict.SILENT
        if was_readable and 0 < self._passed < len(trial.payload):
            return Verdict.REJECTED
        if self._has_reason_codes is None:
            answer = await trial.by_reason_code()
            self._has_reason_codes = answer is not Verdict.NOT_SENT
            if self._has_reason_codes:
                return answer
        return Verdict.REJECTED if was_readable else Verdict.ACKNOWLEDGED

    def _pace(self, size: int, seconds: float) -> None:
        """Adjust the budget, given that `size` bytes took so long to be acknowledged."""
        self.last_progress = time.monotonic()
        fitting = size * _FLIGHT_S / max(seconds, _FLIGHT_S / _GROWTH)
        slow = seconds > _FLIGHT_S
        self.budget = max(fitting, _LEAST_BUDGET if slow else self.budget)

    def _limit_size(self, size: int) -> None:
        self.last_progress = time.monotonic()
        if self._too_large == math.inf:
            self._events.report(
                "info",
                "broker_limit",
                f"the broker at {self._endpoint.url} does not take a message of {size:,} bytes, "
                "so samples go in smaller ones",
            )
        self._too_large = min(self._too_large, size)

    def _confirm(self, confirmed: bool) -> None:
        """Report samples that were only acknowledged. A broker that cannot be asked is no error."""
        advice = (
            f"Its access rules (ACL) must allow this user to publish and to subscribe to "
            f"sradc/{self._name}/#, over more than one connection"
        )
        start = f"the broker at {self._endpoint.url} acknowledges samples, but"
        if confirmed:
            self.doubt = None
        elif self._listened_in_vain and not self.doubt:
            self.doubt = f"{start} may be discarding them: none came back. {advice}"
            self._events.report("error", "broker_unconfirmed", self.doubt)
        elif not self._unconfirmed:
            unseen = f"{start} gives no way to check that it passes them on. {advice}"
            self._events.report("warning", "broker_unconfirmed", unseen)
        self._unconfirmed = not confirmed

    def _denial(self, topic: Topic, size: int, verdict: Verdict) -> str:
        advice = f"allow this user to publish to sradc/{self._name}/# in its access rules (ACL)"
        if verdict is Verdict.DENIED:
            what = f"denies publishing to {topic.of(self._name)}"
        else:
            what = f"does not pass on a message of {size:,} bytes to {topic.of(self._name)}"
            advice += ", or raise its limit on a message's size"
        return f"the broker at {self._endpoint.url} {what}; {advice}"
