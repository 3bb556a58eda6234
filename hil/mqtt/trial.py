"""Finding out what a broker does with a message.

Under MQTT 3.1.1 a broker acknowledges a message that it discards, or closes the connection without
a reason. So a message on trial goes over a connection of its own, which has no will and listens
for the message to come back.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import aiomqtt

from hil.mqtt.endpoint import KEEPALIVE_S, Endpoint, cancel_all, is_refusal

ECHO_S = 1.0  # a cluster may pass a message on some time after acknowledging it
_VERSION_5_S = 2.0  # some brokers do not answer a version that they lack
_NOT_AUTHORIZED = 0x87


class Verdict(Enum):
    """What became of a message."""

    PASSED = auto()
    ACKNOWLEDGED = auto()
    """It was acknowledged, and whether it was passed on could not be seen."""
    SILENT = auto()
    """It was acknowledged and did not come back."""
    REJECTED = auto()
    """The broker closed the connection, or gave some reason other than permission."""
    DENIED = auto()
    NOT_SENT = auto()
    """The broker did not accept the connection."""


@dataclass(slots=True)
class Trial:
    """One message on trial. Its methods raise `MqttError` if the connection stalls.

    Attributes:
        seconds: How long its last acknowledgement took.
    """

    endpoint: Endpoint
    keepalive: int
    topic: str
    payload: bytes
    retain: bool
    seconds: float = 0.0

    async def by_echo(self, *, listen: bool = True) -> Verdict:
        """Publish it, and see whether a subscriber gets it."""
        async with _connection(self.endpoint.client(self.keepalive)) as client:
            if client is None:
                return Verdict.NOT_SENT
            if listen:
                listen = not is_refusal((await client.subscribe(self.topic, 0))[0])
            echo = asyncio.Event()
            async with self._receiving(client, echo) as closed:
                if not await self._publish(client, closed):
                    return Verdict.REJECTED
                if not listen:
                    return Verdict.ACKNOWLEDGED
                await self._wait_for(echo, client)
                return Verdict.PASSED if echo.is_set() else Verdict.SILENT

    async def by_reason_code(self) -> Verdict:
        """Publish it under MQTT 5, whose acknowledgement says whether it was accepted."""
        unopened = self.endpoint.client(self.keepalive, protocol=aiomqtt.ProtocolVersion.V5)
        unopened.timeout = _VERSION_5_S
        async with _connection(unopened) as client:
            if client is None:
                return Verdict.NOT_SENT
            client.timeout = 2 * self.keepalive
            reasons = _keep_reason_codes(client)
            async with self._receiving(client, asyncio.Event()) as closed:
                if not await self._publish(client, closed):
                    return Verdict.REJECTED
        if reasons[0].value == _NOT_AUTHORIZED:
            return Verdict.DENIED
        return Verdict.REJECTED if reasons[0].is_failure else Verdict.PASSED

    async def _publish(self, client: aiomqtt.Client, closed: asyncio.Task[None]) -> bool:
        """Return True once it is acknowledged, or False if the broker hangs up at once."""
        start = time.monotonic()
        await _first_of(client.publish(self.topic, self.payload, 1, self.retain), closed)
        self.seconds = time.monotonic() - start
        if closed.done() and self.seconds > KEEPALIVE_S:
            raise aiomqtt.MqttError("the connection stalled")
        return not closed.done()

    async def _wait_for(self, echo: asyncio.Event, client: aiomqtt.Client) -> None:
        # An echo that is on its way over a slow link arrives before the answer to a request.
        for pause in (ECHO_S, ECHO_S / 10):
            if not echo.is_set():
                await client.unsubscribe(f"{self.topic}/none")
            with suppress(TimeoutError):
                await asyncio.wait_for(echo.wait(), pause)

    @asynccontextmanager
    async def _receiving(
        self, client: aiomqtt.Client, echo: asyncio.Event
    ) -> AsyncIterator[asyncio.Task[None]]:
        """Listen for the message, in a task that ends when the connection does."""

        async def receive() -> None:
            async for message in client.messages:
                if message.payload == self.payload and not message.retain:
                    echo.set()

        task = asyncio.create_task(receive())
        try:
            yield task
        finally:
            await cancel_all(task)


@asynccontextmanager
async def _connection(client: aiomqtt.Client) -> AsyncIterator[aiomqtt.Client | None]:
    """Yield the client connected, or None if it cannot connect."""
    async with AsyncExitStack() as stack:
        # aiomqtt leaves the socket open after a timeout, or a packet that it cannot parse.
        stack.callback(client._client._sock_close)
        connected = None
        with suppress(aiomqtt.MqttError):
            connected = await stack.enter_async_context(client)
        yield connected


def _keep_reason_codes(client: aiomqtt.Client) -> list[Any]:
    """Return a list that collects the acknowledgements' reason codes, which aiomqtt drops."""
    reasons = []

    def on_publish(paho: Any, data: Any, packet_id: int, reason: Any, properties: Any) -> None:
        reasons.append(reason)
        client._on_publish(paho, data, packet_id, reason, properties)

    client._client.on_publish = on_publish
    return reasons


async def _first_of(work: Awaitable[None], rival: asyncio.Task[None]) -> None:
    """Await `work`, but only for as long as `rival` runs."""
    task = asyncio.ensure_future(work)
    try:
        await asyncio.wait([task, rival], return_when=asyncio.FIRST_COMPLETED)
        if not rival.done():
            task.result()
    finally:
        await cancel_all(task)
