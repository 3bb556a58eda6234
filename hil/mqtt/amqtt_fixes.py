"""Cures for the defects of amqtt 0.12.1. They override private methods, hence the exact pin.

They bound its memory per subscriber, enforce keep-alive, and refuse MQTT 5 at once. They stop it
from sending retained messages unasked, or the will of a client that left properly.

Only the broker's own process imports this, as it patches amqtt's handler class.
"""

import asyncio
import hmac
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.connect import ConnectPayload
from amqtt.mqtt.packet import MQTTFixedHeader
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler

SUBSCRIBER_BYTES = 32_000_000
"""What may wait for one subscriber. Past it, that subscriber's messages are dropped."""

_MESSAGE_OVERHEAD = 4096  # bytes, so that small messages are bounded too
_RESERVE = 1_000_000  # for small messages, so that a slow subscriber still hears the status
_BEHIND_BYTES = 8_000_000  # a source that can wait does so for a subscriber this far behind
_STALLED_S = 1.0  # unless the subscriber has taken nothing for this long
_publish = BrokerProtocolHandler.mqtt_publish
_take_publish = BrokerProtocolHandler.handle_publish
_read_login = ConnectPayload.from_stream
_read_header = MQTTFixedHeader.from_stream


class _Unprinted(bytes):
    """amqtt formats each payload into a debug message, even with logging off."""

    def __repr__(self) -> str:
        return f"<{len(self)} bytes>"


class FixedBroker(Broker):  # type: ignore[misc]
    """amqtt's broker, with bounded memory, enforced keep-alive and no stray retained messages."""

    def __init__(
        self, config: dict[str, Any], on_subscribe: Callable[[str], None], login: list[str] | None
    ) -> None:
        super().__init__(config)
        self._on_subscribe, self._login = on_subscribe, login
        self._can_wait: set[str] = set()  # benches, as the start of their topics
        MQTTFixedHeader.from_stream = _read_header_in_turn
        ConnectPayload.from_stream = _read_login_of_any_version
        BrokerProtocolHandler.mqtt_publish = _publish_within_limit
        BrokerProtocolHandler.handle_read_timeout = _disconnect
        BrokerProtocolHandler.handle_publish = lambda *given: self._take_at_readers_pace(*given)

    async def drain(self, timeout: float) -> None:
        """Wait until subscribers have what was published, for at most `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            if self._broadcast_queue.empty() and all(task.done() for task in self._tasks_queue):
                return

    async def _take_at_readers_pace(self, handler: Any, packet: Any) -> None:
        """Make a source that can wait do so for a slow subscriber, though not for a stalled one."""
        bench, _, topic = packet.topic_name.rpartition("/")
        if topic == "meta" and b'"live":false' in packet.data:
            self._can_wait.add(bench)
        elif topic == "meta":
            self._can_wait.discard(bench)
        if bench in self._can_wait and not hasattr(handler, "turns"):
            handler.turns = asyncio.Lock()
        if not hasattr(handler, "turns"):
            await _take_publish(handler, packet)
            return
        async with handler.turns:  # which keeps its messages in order
            while any(_is_catching_up(other) for _, other in self._sessions.values()):
                await asyncio.sleep(0.002)
            await _take_publish(handler, packet)

    async def _authenticate(self, session: Any, _listener: Any) -> bool:
        # amqtt's own check wants a password file, which would put the secret on disk.
        session.is_anonymous = True  # or it would queue without limit for absent clients
        given = repr([session.username, session.password]).encode()
        return self._login is None or hmac.compare_digest(given, repr(self._login).encode())

    async def _broadcast_message(
        self, session: Any, topic: str, data: bytes | None, force_qos: int | None = None
    ) -> None:
        await super()._broadcast_message(session, topic, _Unprinted(data or b""), force_qos)

    async def _run_broadcast(self, running_tasks: deque[asyncio.Task[None]]) -> None:
        # amqtt forgets finished deliveries only from the front, where a stalled one stays.
        if running_tasks and len(running_tasks) % 64 == 0:
            unfinished = [task for task in running_tasks if not task.done()]
            running_tasks.clear()
            running_tasks.extend(unfinished)
        await super()._run_broadcast(running_tasks)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt calls this for a new client with every other client's filters.
        if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
            self._on_subscribe(subscription[0])
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _handle_client_session(
        self, reader: Any, writer: Any, session: Any, handler: Any, *others: Any
    ) -> None:
        try:
            await super()._handle_client_session(reader, writer, session, handler, *others)
        finally:
            # amqtt keeps every session that it has ever had, refused ones too.
            if session.clean_session and self._get_handler(session) is handler:
                await self._delete_session(session.client_id)


async def _publish_within_limit(
    handler: Any, topic: str, data: bytes, *args: Any, **options: Any
) -> None:
    size, waiting = len(data) + _MESSAGE_OVERHEAD, getattr(handler, "waiting_bytes", 0)
    if waiting > SUBSCRIBER_BYTES + (_RESERVE if topic.endswith("/status") else 0):
        return
    handler.waiting_bytes = waiting + size
    if not waiting:
        handler.last_taken = time.monotonic()
    try:
        # The message is not returned: the finished task would keep it alive.
        await _publish(handler, topic, data, *args, **options)
        handler.last_taken = time.monotonic()
    except TimeoutError:
        pass  # sent, but not acknowledged in time; keep-alive decides whether the client is gone
    finally:
        handler.waiting_bytes -= size


async def _read_header_in_turn(reader: Any) -> Any:
    """Let the packet before be handled first.

    amqtt handles each packet in a task, and cancels those tasks at the end of the stream. From
    Python 3.12 it reads on without a pause, so it would miss a DISCONNECT and send the will.
    """
    await asyncio.sleep(0)
    return await _read_header(reader)


async def _read_login_of_any_version(reader: Any, fixed: Any, variable: Any) -> Any:
    """amqtt reads a CONNECT of MQTT 5 as one of 3.1.1, and may wait for ever before it refuses."""
    if variable.proto_level == 4:
        return await _read_login(reader, fixed, variable)
    await reader.read(fixed.remaining_length - variable.bytes_length)
    return ConnectPayload(client_id="refused", will_topic="", will_message=b"")


def _is_catching_up(handler: Any) -> bool:
    behind = getattr(handler, "waiting_bytes", 0) > _BEHIND_BYTES
    return behind and time.monotonic() - handler.last_taken < _STALLED_S


def _disconnect(handler: Any) -> None:
    """End a session whose keep-alive has run out, so that its will is sent."""
    if handler._disconnect_waiter and not handler._disconnect_waiter.done():
        handler._disconnect_waiter.set_result(None)
        # Closing politely would wait for a stalled client to read what is buffered for it.
        handler.writer._writer.transport.abort()
