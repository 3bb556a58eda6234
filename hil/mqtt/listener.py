"""Receiving benches' messages, across the broker's absences."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import aiomqtt
from pydantic import ValidationError

from hil.mqtt.endpoint import BrokerError, Endpoint
from hil.mqtt.messages import MODELS, Message
from hil.mqtt.topics import Topic

_RETRY_S = 0.25
_QUEUE = 256  # messages; what overflows shows as a gap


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

    With `patient` it waits for a broker that is not there at first, instead of failing.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        name: str,
        topics: Iterable[Topic],
        handle: Callable[[Received], None],
        *,
        patient: bool = False,
    ) -> None:
        self.endpoint, self._handle, self._patient = endpoint, handle, patient
        self._filters = [(topic.of(name), 1) for topic in topics]
        self.client: aiomqtt.Client | None = None
        """The connection, while there is one."""
        self.subscribed = asyncio.Event()

    async def run(self) -> None:
        """Listen until cancelled."""
        while True:
            try:
                async with self.endpoint.client(max_queued_incoming_messages=_QUEUE) as client:
                    await client.subscribe(self._filters)
                    self.client = client
                    self.subscribed.set()
                    async for message in client.messages:
                        _, bench, topic = message.topic.value.split("/")
                        self._handle(Received(bench, topic, message.payload, message.retain))
            except aiomqtt.MqttError as error:
                if not self.subscribed.is_set():
                    self.endpoint.raise_if_refused(error)
                    if not self._patient:
                        raise BrokerError(
                            f"no broker answers at {self.endpoint.url} ({error}); start the "
                            "service first, or give the broker's address"
                        ) from None
            finally:
                self.client = None
            await asyncio.sleep(_RETRY_S)
