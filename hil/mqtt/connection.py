"""aiomqtt's client, with what it keeps to itself: a broker's reasons, and that it has hung up.

This overrides private methods of aiomqtt 2 and paho 2, so both have an upper bound.
"""

import asyncio
import math
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any, Self, TypeVar

import aiomqtt

T = TypeVar("T")

FIRST_FAILURE = 0x80
"""Of the reason codes."""

_GOODBYE_S = 0.2  # only data that is being given up makes it take longer
_HEADER_BYTES = 12  # of a PUBLISH packet at most, besides its topic


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection."""


class TimedOut(aiomqtt.MqttError):
    """The broker did not answer."""


class Connection(aiomqtt.Client):
    """Entering it connects. A call fails as soon as the connection does."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.has_reasons = options.get("protocol") is aiomqtt.ProtocolVersion.V5
        self._largest_packet = math.inf
        self._answers: dict[int, asyncio.Future[int]] = {}
        paho: Any = self._client
        self._handle_answer, paho._handle_pubackcomp = paho._handle_pubackcomp, self._on_answer

    def fits(self, topic: str, size: int) -> bool:
        """Whether a payload of `size` bytes is within any limit that the broker has stated."""
        return size + len(topic.encode()) + _HEADER_BYTES <= self._largest_packet

    async def deliver(self, topic: str, payload: bytes, *, retain: bool) -> int:
        """Publish at QoS 1, and return the reason code. Without MQTT 5 that is always 0."""
        sent = self._client.publish(topic, payload, 1, retain)
        answer = self._answers[sent.mid] = self._loop.create_future()
        try:
            return int(await self._wait_for(answer, None))
        finally:
            del self._answers[sent.mid]

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._let_go()
            raise

    async def __aexit__(self, *details: Any) -> None:
        try:
            with suppress(aiomqtt.MqttError):
                await super().__aexit__(*details)
        finally:
            self._let_go()

    def _let_go(self) -> None:
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs it as never retrieved

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        work: asyncio.Future[T] = asyncio.ensure_future(fut)
        either: set[asyncio.Future[Any]] = {work, self._disconnected}
        seconds = _GOODBYE_S if fut is self._disconnected else timeout or self.timeout
        try:
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                return work.result()
        finally:
            work.cancel()
        if self._disconnected.done():
            raise HungUp("it closed the connection")
        raise TimedOut(f"it did not answer within {seconds:g} s")

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self._largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        most = getattr(properties, "ReceiveMaximum", math.inf)
        client._max_inflight_messages = min(client._max_inflight_messages, most)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, *details: Any, **more: Any) -> None:
        if not (self._connected.done() or self._disconnected.done()):
            self._disconnected.set_result(None)  # aiomqtt would wait until its timeout
        super()._on_disconnect(*details, **more)

    def _on_answer(self, kind: str) -> Any:
        """Take the reason out of an acknowledgement, as paho cannot parse all that brokers send."""
        incoming: Any = self._client._in_packet
        packet = bytes(incoming["packet"])
        answer = self._answers.get(int.from_bytes(packet[:2]))
        if answer and not answer.done():
            answer.set_result(packet[2] if len(packet) > 2 else 0)
        incoming["packet"], incoming["remaining_length"] = bytearray(packet[:2]), 2
        return self._handle_answer(kind)
