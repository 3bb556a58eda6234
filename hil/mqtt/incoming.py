"""What the service listens for: commands, and another service under its name."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

import aiomqtt

from core import InputError
from hil.mqtt.commands import Command, id_of, parse_command
from hil.mqtt.endpoint import is_refusal
from hil.mqtt.listener import Received
from hil.mqtt.messages import Message, Reply, Status, Telemetry
from hil.mqtt.topics import Topic
from hil.stream.events import EventLog

_RIVAL_S = 1.5  # three telemetry intervals
_WAITING_COMMANDS = 32
_RETAINED = "a retained command is refused, as it would come again at every start"
_NEEDED_FOR = {
    Topic.STATUS: "correct a stale status",
    Topic.TELEMETRY: "notice another service of its name",
    Topic.COMMAND: "take commands",
}


async def name_is_taken(client: aiomqtt.Client, name: str) -> bool:
    """Whether a service runs under this name. A retained status alone may be stale."""
    await client.subscribe([(topic.of(name), 1) for topic in (Topic.STATUS, Topic.TELEMETRY)])
    await client.unsubscribe(Topic.REPLY.of(name))  # its answer follows the retained status
    with suppress(TimeoutError):
        async with asyncio.timeout(_RIVAL_S):
            claimed = False
            while claimed or len(client.messages):
                message = await anext(client.messages)
                match _received(name, message).parse():
                    case Status(online=True):
                        claimed = True
                    case Telemetry() if not message.retain:
                        return True
    return False


def _received(name: str, message: aiomqtt.Message) -> Received:
    return Received(name, message.topic.value.rpartition("/")[2], message.payload, message.retain)


class Incoming:
    """Follows one connection of the service.

    Args:
        execute: Carries out a command and says what it did, or raises `InputError`.
        post: Queues a message for the bench's topic.
        reassert: Publishes the retained messages again.
        hear: Takes the service's own samples, while it listens for them.
        next_sample: The index that follows the last decoded sample.
    """

    def __init__(
        self,
        name: str,
        stream: str,
        events: EventLog,
        execute: Callable[[Command], Awaitable[str]],
        post: Callable[[Topic, Message], None],
        reassert: Callable[[], None],
        hear: Callable[[bytes], None],
        next_sample: Callable[[], int],
    ) -> None:
        self._name, self._stream, self._events = name, stream, events
        self._execute, self._post, self._reassert = execute, post, reassert
        self._hear, self._next_sample = hear, next_sample
        self._commands: asyncio.Queue[bytes] = asyncio.Queue(_WAITING_COMMANDS)
        self._retained_command: bytes | None = None
        self._subscribed = False

    async def subscribe(self, client: aiomqtt.Client) -> None:
        """Subscribe, and let the retained messages arrive. `receive` must be running."""
        codes = await client.subscribe([(topic.of(self._name), 1) for topic in _NEEDED_FOR])
        for (topic, purpose), code in zip(_NEEDED_FOR.items(), codes, strict=False):
            if is_refusal(code):
                self._events.report(
                    "error",
                    "subscription_refused",
                    f"the broker refused the subscription to {topic.of(self._name)}, so the "
                    f"service cannot {purpose}; allow it in the broker's access rules (ACL)",
                )
        await self._round_trip(client)
        self._subscribed = True

    async def receive(self, client: aiomqtt.Client) -> None:
        """Take messages until the connection is lost, which raises `MqttError`."""
        async for message in client.messages:
            received = _received(self._name, message)
            if received.topic == Topic.COMMAND:
                self._take_command(received)
            elif received.topic == Topic.SAMPLES:
                self._hear(received.payload)
            match received.parse():
                case Status(online=False) if not received.retained:
                    self._reassert()  # a rival's goodbye, or the late will of our last connection
                case Telemetry() as report if report.stream != self._stream:
                    text = f"another service is publishing as {self._name}; rename one of them"
                    self._events.report("error", "name_conflict", text, every=30)

    async def answer(self, client: aiomqtt.Client) -> None:
        """Carry out commands, one at a time."""
        while True:
            payload = await self._commands.get()
            # MQTT 3.1.1 marks a message as retained only for a new subscription, so make one.
            self._retained_command = None
            await client.subscribe(Topic.COMMAND.of(self._name), 1)
            await self._round_trip(client)
            try:
                if payload == self._retained_command:
                    raise InputError(_RETAINED)
                self._reply(payload, True, await self._execute(parse_command(payload)))
            except InputError as error:
                self._reply(payload, False, str(error))

    def _take_command(self, received: Received) -> None:
        if not received.payload:
            return  # this is how a retained one is cleared
        if received.retained:
            if not self._subscribed:
                self._reply(received.payload, False, _RETAINED)
            self._retained_command = received.payload
        elif self._commands.full():
            self._reply(received.payload, False, "too many commands are waiting")
        else:
            self._commands.put_nowait(received.payload)

    def _reply(self, payload: bytes, ok: bool, message: str) -> None:
        name, index = id_of(payload), self._next_sample()
        reply = Reply(stream=self._stream, id=name, ok=ok, message=message, next_sample=index)
        self._post(Topic.REPLY, reply)

    async def _round_trip(self, client: aiomqtt.Client) -> None:
        """Once the broker has answered this, it has sent what the last request called for."""
        await client.unsubscribe(Topic.REPLY.of(self._name))
        while len(client.messages):
            await asyncio.sleep(0.001)
        await asyncio.sleep(0.001)
