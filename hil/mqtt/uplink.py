"""The way to the broker: how large a message it takes, how fast, and on which topics.

A message is on trial if it is a topic's first, or larger than any before. It then goes alone, so
that a refusal shows its cause. MQTT 5 gives a reason for a refusal. Under MQTT 3.1.1 a
broker hangs up, or acknowledges what it discards; so samples on trial must also come back.
"""

import asyncio
import math
import time
from collections import Counter
from contextlib import suppress

from hil.mqtt.connection import FIRST_FAILURE, Connection
from hil.mqtt.endpoint import KEEPALIVE_S, BrokerError, is_refusal
from hil.mqtt.topics import Topic
from hil.stream.events import EventLog

RECHECK_S = 10.0  # a broker's rules can change while it runs
ECHO_S = 1.0  # a cluster may pass a message on some time after acknowledging it
_FLIGHT_S = 1.0  # of data under way: well within the keep-alive, whose ping waits behind it
_FIRST_BUDGET = 4096  # bytes, which even 1 kB/s carries within the keep-alive
_LEAST_BUDGET = 1024  # bytes, so that a header does not outweigh its samples
_FIRST_SIZE = 900  # bytes; less than `meta`, so if the first samples are lost, size is not why
_GROWTH = 8  # at most, from one size to the next: four steps reach a whole block
_CLOSE_ENOUGH = 2  # the search for a size limit ends within this factor of it
_HANG_UPS = 2  # on the same trial; one may be chance
_NOT_AUTHORIZED = 0x87
_RETAINED = (Topic.STATUS, Topic.META)


class PublishingDenied(BrokerError):
    """The broker does not pass on a topic's messages, whatever their size."""


class Uplink:
    """Publishes for one bench.

    Attributes:
        budget: The bytes of samples that may be under way at once.
        passed: The size of the largest samples that this connection has carried, bytes.
        last_progress: When the broker last took samples or showed a limit, by the monotonic clock.
    """

    def __init__(self, url: str, name: str, events: EventLog) -> None:
        self._url, self._name, self._events = url, name, events
        self._too_large = math.inf  # bytes
        self._tried_at: dict[Topic, float] = {}
        self._hang_ups: Counter[Topic] = Counter()
        self._awaited, self._echo = b"", asyncio.Event()
        self._has_echoed = self._has_warned = False
        self.last_progress = time.monotonic()

    def attach(self, client: Connection) -> None:
        """Start on a new connection. The broker may have other rules by now."""
        self._client, self._one_trial = client, asyncio.Lock()
        self.passed = self._acknowledged = 0
        self._tried_at.clear()
        self._listens = not client.has_reasons
        self.budget: float = _FIRST_BUDGET

    @property
    def is_blind(self) -> bool:
        """Whether an acknowledgement may be that of a message which is discarded."""
        return not self._client.has_reasons

    @property
    def room(self) -> float:
        """The bytes that the next `samples` message may have."""
        size: float = self.passed or min(_FIRST_SIZE, self._too_large / _CLOSE_ENOUGH)
        if self.passed and self._too_large > _CLOSE_ENOUGH * self.passed:
            size = min(_GROWTH * max(size, _FIRST_SIZE), math.sqrt(size * self._too_large))
        return min(size, self.budget)

    def needs_trial(self, topic: Topic, size: int) -> bool:
        """Whether such a message must go through `send`."""
        if topic is not Topic.SAMPLES:
            return topic not in self._tried_at or size > self._acknowledged
        is_due = (
            self._listens and time.monotonic() - self._tried_at.get(topic, -math.inf) > RECHECK_S
        )
        return size > self.passed or is_due

    def recheck(self) -> None:
        """Put the next samples on trial, in case the rules have changed."""
        self._tried_at[Topic.SAMPLES] = -math.inf

    def hear(self, payload: bytes) -> None:
        """Take a `samples` message that has come back."""
        if payload == self._awaited:
            self._echo.set()

    async def publish(self, topic: Topic, payload: bytes, ahead: int = 0) -> None:
        """Publish without a trial, behind `ahead` bytes that are still under way."""
        if not await self._deliver(topic, payload, ahead):
            raise self._denial(topic, len(payload))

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
        if size < self._too_large and self._client.fits(topic.of(self._name), size):
            known = self.passed if topic is Topic.SAMPLES and self.passed else self._acknowledged
            async with self._one_trial:
                has_passed = await self._try(topic, payload)
            if has_passed:
                self._tried_at[topic] = time.monotonic()
                self._acknowledged = max(self._acknowledged, size)
                self.passed = max(self.passed, size if topic is Topic.SAMPLES else 0)
                return True
            if size <= known:
                raise self._denial(topic, size)
        if topic in _RETAINED:
            raise self._denial(topic, size)
        self._limit_size(size)
        return False

    async def _try(self, topic: Topic, payload: bytes) -> bool:
        if self._hang_ups[topic] == _HANG_UPS:
            del self._hang_ups[topic]
            return False
        client, name = self._client, topic.of(self._name)
        if topic is Topic.SAMPLES and self._listens:
            self._listens = not is_refusal((await client.subscribe(name, 0))[0])
            self._awaited, self._echo = payload, asyncio.Event()
        # The count stays raised if the connection ends meanwhile, unless it has only stalled.
        start, self._hang_ups[topic] = time.monotonic(), self._hang_ups[topic] + 1
        try:
            is_accepted = await self._deliver(topic, payload)
            start = -math.inf
        finally:
            if time.monotonic() - start > KEEPALIVE_S:
                del self._hang_ups[topic]
        if not (is_accepted and topic is Topic.SAMPLES and self.is_blind):
            return is_accepted
        if self._listens and await self._comes_back():
            self._has_echoed = True
        elif self._listens and self._has_echoed:
            return False
        else:
            self._listens = False
            self._warn_unconfirmed()
        return True

    async def _deliver(self, topic: Topic, payload: bytes, ahead: int = 0) -> bool:
        """Return whether it was accepted. Raise `PublishingDenied` if it is not allowed."""
        start, name = time.monotonic(), topic.of(self._name)
        reason = await self._client.deliver(name, payload, retain=topic in _RETAINED)
        if reason == _NOT_AUTHORIZED:
            raise self._denial(topic)
        if topic is Topic.SAMPLES and reason < FIRST_FAILURE:
            self._pace(ahead + len(payload), time.monotonic() - start)
        return reason < FIRST_FAILURE

    async def _comes_back(self) -> bool:
        # An echo that is on its way over a slow link arrives before the answer to a request.
        for pause in (ECHO_S, ECHO_S / 10):
            if not self._echo.is_set():
                await self._client.unsubscribe(Topic.REPLY.of(self._name))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._echo.wait(), pause)
        await self._client.unsubscribe(Topic.SAMPLES.of(self._name))
        return self._echo.is_set()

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
                f"the broker at {self._url} does not take a message of {size:,} bytes, "
                "so samples go in smaller ones",
            )
        self._too_large = min(self._too_large, size)

    def _warn_unconfirmed(self) -> None:
        if not self._has_warned:
            self._events.report(
                "warning",
                "broker_unconfirmed",
                f"the broker at {self._url} acknowledges samples, but gives no way to check that "
                "it passes them on. It needs MQTT 5 for that, or access rules (ACL) that let this "
                f"user read {Topic.SAMPLES.of(self._name)}",
            )
        self._has_warned = True

    def _denial(self, topic: Topic, size: int | None = None) -> PublishingDenied:
        self._hang_ups.pop(topic, None)
        if topic in (*_RETAINED, Topic.SAMPLES):
            self._too_large = math.inf  # whoever mends this may raise the limit too
        what = f"denies publishing to {topic.of(self._name)}"
        advice = f"allow this user to publish to sradc/{self._name}/# in its access rules (ACL)"
        if size is not None:
            what = f"does not pass on a message of {size:,} bytes to {topic.of(self._name)}"
            advice += ", or raise its limit on a message's size"
        return PublishingDenied(f"the broker at {self._url} {what}; {advice}")
