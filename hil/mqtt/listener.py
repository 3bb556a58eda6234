"""Receiving benches' messages, across the broker's absences."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import aiomqtt
from pydantic import ValidationError

from hil.mqtt.endpoint import BrokerError, Endpoint, is_refusal
from hil.mqtt.messages import MODELS, Message
from hil.mqtt.topics import Topic

_RETRY_S = 0.25
_QUEUE = 256  # messages; what overflows shows as a gap
_OPTIONAL = (Topic.INPUTS, Topic.READINGS)  # access rules may be older than these topics


@dataclass(frozen=True, slots=True)
class Received:
    """One message from a bench."""

    bench: str
    topic: str
    payload: bytes
    retained: bool

    def parse(self) -> Message | None:
        """The JSON message, or None if it is not one of ours."""
        try:
            return MODELS[self.topic].model_validate_json(self.payload)
        except (KeyError, ValidationError):
            return None


class Listener:
    """Subscribes to some topics of a bench, or of `ANY_BENCH`, and hands on what arrives.

    The topics are subscribed to in turn, so the retained message of one comes before anything on
    the next. With `patient` it waits for a broker that is not there at first, instead of failing.
    `on_link` is told when the broker has gone (False), and when it is back (True). It is told
    False again when the broker starts to give a `refusal`.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        name: str,
        topics: Iterable[Topic],
        handle: Callable[[Received], object],
        *,
        patient: bool = False,
        on_link: Callable[[bool], None] = lambda _: None,
        queue: int = _QUEUE,
    ) -> None:
        self.endpoint, self._handle, self._patient = endpoint, handle, patient
        self._name, self._topics = name, tuple(topics)
        self._on_link, self._queue = on_link, queue
        self.client: aiomqtt.Client | None = None
        """The connection, while there is one."""
        self.refusal: str | None = None
        """Why a broker that once accepted it no longer does."""
        self.subscribed = asyncio.Event()

    async def run(self) -> None:
        """Listen until cancelled. Raise `BrokerError` if the broker refuses us."""
        while True:
            try:
                async with self.endpoint.client(max_queued_incoming_messages=self._queue) as client:
                    await self._subscribe(client, self._topics)
                    self.client, self.refusal = client, None
                    if self.subscribed.is_set():
                        self._on_link(True)
                    self.subscribed.set()
                    async for message in client.messages:
                        _, bench, topic = message.topic.value.split("/")
                        self._handle(Received(bench, topic, message.payload, message.retain))
            except aiomqtt.MqttError as error:
                self._note_failure(error)
            finally:
                self.client = None
            await asyncio.sleep(_RETRY_S)

    def _note_failure(self, error: aiomqtt.MqttError) -> None:
        endpoint = self.endpoint
        if not self.subscribed.is_set():
            endpoint.raise_if_refused(error)
            if not self._patient:
                raise BrokerError(
                    endpoint.hang_up(error)
                    or f"no broker answers at {endpoint.url} ({error}); start the service first, "
                    "or give the broker's address"
                ) from None
        elif self.client:
            self._on_link(False)
        elif refusal := endpoint.refusal(error) or (endpoint.tls and endpoint.hang_up(error)):
            before, self.refusal = self.refusal, refusal
            if refusal != before:
                self._on_link(False)

    async def fetch_retained(self, *topics: Topic) -> None:
        """Have the retained messages of subscribed topics sent again, and handed on."""
        if (client := self.client) is None:
            return
        with suppress(aiomqtt.MqttError):  # `run` meets it too, and connects again
            await self._subscribe(client, topics)
            # The broker answers this after it has sent them.
            await client.unsubscribe(Topic.COMMAND.of(self._name))
            while len(client.messages) and client is self.client:
                await asyncio.sleep(0.001)
            await asyncio.sleep(0.001)

    async def _subscribe(self, client: aiomqtt.Client, topics: Iterable[Topic]) -> None:
        for topic in topics:
            (answer,) = await client.subscribe(topic.of(self._name), 1)
            if is_refusal(answer) and topic not in _OPTIONAL:
                raise BrokerError(
                    f"the broker at {self.endpoint.url} refused the subscription to "
                    f"{topic.of(self._name)}; its access rules must let this user read that topic"
                )
