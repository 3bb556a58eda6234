"""Sending a bench's messages, in order, across the broker's absences."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable

import aiomqtt

from firmware_interface import Cause, Gap
from hil.mqtt.commands import Command
from hil.mqtt.endpoint import BrokerError, Endpoint, cancel_all
from hil.mqtt.incoming import Incoming
from hil.mqtt.messages import Event, Message, Meta, State, Status
from hil.mqtt.samples import pack_samples, precision_for
from hil.mqtt.topics import Topic
from hil.stream.buffer import BlockBuffer
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

_WINDOW = 8  # blocks sent and not yet acknowledged
_RETRY_S = 0.1  # doubled after each failure
_MAX_RETRY_S = 2.0
# Subscribers lose a restarted broker too. They get this long to return before the backlog goes.
_GRACE_S = 1.0
_KEPT_MESSAGES = 100


class Publisher:
    """Owns the service's connection. `put`, `post` and `close` may be called from any thread."""

    def __init__(
        self,
        endpoint: Endpoint,
        meta: Meta,
        outbox: BlockBuffer[ResultBlock],
        events: EventLog,
        *,
        on_loss: Callable[[Gap, bool], None],
        execute: Callable[[Command], Awaitable[str]],
    ) -> None:
        self._endpoint, self._meta, self._execute = endpoint, meta, execute
        self._dtype = precision_for(meta)
        self._outbox, self._events, self._on_loss = outbox, events, on_loss
        self._loop = asyncio.get_running_loop()
        self._has_blocks, self._has_messages = asyncio.Event(), asyncio.Event()
        self._unacknowledged: deque[tuple[ResultBlock, bytes]] = deque()
        self._queued: deque[tuple[Topic, Message]] = deque(maxlen=_KEPT_MESSAGES)
        self._latest: dict[Topic, Message] = {}
        self.state: State = "running"
        self._sequence = self._next_sample = self._end = 0
        self._dropping = self._recording = False
        self.connected = False
        self.ever_connected = False
        self.tried = asyncio.Event()
        """Set once the first attempt to connect has ended, either way."""
        self.last_progress = time.monotonic()

    def put(self, block: ResultBlock) -> None:
        """Queue a block. If the outbox is full, this waits or counts a gap, as the outbox does."""
        kept, self._end = self._outbox.put(block), block.next_sample
        if not kept and block.count:
            self._on_loss(Gap(Cause.BROKER, block.count), self._dropping)
        self._dropping = not kept
        self._loop.call_soon_threadsafe(self._has_blocks.set)

    def post(self, topic: Topic, message: Message) -> None:
        """Queue a message. Of events and replies the last hundred wait; of the rest, one."""

        def queue() -> None:
            if topic in (Topic.EVENTS, Topic.REPLY):
                self._queued.append((topic, message))
            else:
                self._latest[topic] = message
            self._has_messages.set()

        with contextlib.suppress(RuntimeError):  # the loop has closed; there is nobody to tell
            self._loop.call_soon_threadsafe(queue)

    def set_meta(self, meta: Meta) -> None:
        """Change the retained description."""
        self._meta = meta
        self.post(Topic.META, meta)

    def set_state(self, state: State, recording: bool) -> None:
        """Change the retained status."""
        self.state, self._recording = state, recording
        self.post(Topic.STATUS, self._status(state))

    def close(self) -> None:
        """Let `run` end once everything queued is sent."""
        self._outbox.close()
        self._loop.call_soon_threadsafe(self._has_blocks.set)

    def abandon(self) -> int:
        """Count as lost, and return, the samples never acknowledged. For after `run`."""
        blocks = [block for block, _ in self._unacknowledged] + list(self._outbox)
        self._unacknowledged.clear()
        if count := sum(block.count for block in blocks):
            self._on_loss(Gap(Cause.BROKER, count), False)
        return count

    async def run(self) -> None:
        """Connect and send, again and again, until closed. Raise `BrokerError` if refused."""
        delay = _RETRY_S
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                if not self.ever_connected:
                    self._endpoint.raise_if_refused(error)
                if self.connected or not self.tried.is_set():
                    delay = _RETRY_S
                    self._events.report(
                        "error",
                        "broker_offline",
                        f"no connection to the broker at {self._endpoint.url} ({error}); "
                        "results wait in the buffer while it is tried again",
                    )
            else:
                return
            finally:
                self.connected = False
            self.tried.set()
            await asyncio.sleep(delay)
            delay = min(2 * delay, _MAX_RETRY_S)

    async def _session(self) -> None:
        name, stream = self._meta.name, self._meta.stream
        offline = Status(stream=stream, state="offline", online=False)
        will = aiomqtt.Will(Topic.STATUS.of(name), offline.model_dump_json(), qos=1, retain=True)
        incoming = Incoming(name, stream, self._events, self._execute, self.post, self._reassert)
        client = self._endpoint.client(will=will, max_queued_incoming_messages=_KEPT_MESSAGES)
        async with client:
            tasks = [asyncio.create_task(incoming.receive(client))]
            try:
                await incoming.subscribe(client)
                if not self.tried.is_set() and await incoming.name_is_taken():
                    text = f"a second service tried to start as {name}, and was refused"
                    event = Event(
                        stream=stream, level="warning", kind="name_conflict", message=text
                    )
                    await self._send(client, Topic.EVENTS, event)
                    raise BrokerError(
                        f"another service is running as {name} on {self._endpoint.url}; "
                        "stop it, or change name in this bench file"
                    )
                returning = await self._introduce(client)
                tasks += [
                    asyncio.create_task(self._send_blocks(client, _GRACE_S if returning else 0)),
                    asyncio.create_task(self._keep_sending_messages(client)),
                    asyncio.create_task(incoming.answer(client)),
                ]
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            except asyncio.CancelledError:
                # A polite disconnect sends no will, so the status would stay "running".
                if self.connected:
                    with contextlib.suppress(aiomqtt.MqttError):
                        await self._send(client, Topic.STATUS, self._status("stopped"))
                raise
            finally:
                await cancel_all(*tasks)
            for task in done:
                task.result()
            await self._send_messages(client)
            await self._send(client, Topic.STATUS, self._status("stopped"))

    async def _introduce(self, client: aiomqtt.Client) -> bool:
        """Publish the retained messages. Return whether the broker had been away."""
        self.connected = self.ever_connected = True
        if returning := self.tried.is_set():
            self._events.report("info", "broker_online", f"connected to {self._endpoint.url}")
        await self._send(client, Topic.META, self._meta)
        await self._send(client, Topic.STATUS, self._status(self.state))
        self.tried.set()
        return returning

    def _reassert(self) -> None:
        self.set_meta(self._meta)
        self.set_state(self.state, self._recording)

    async def _send_blocks(self, client: aiomqtt.Client, delay: float) -> None:
        await asyncio.sleep(delay)
        topic = Topic.SAMPLES.of(self._meta.name)

        def send(payload: bytes) -> asyncio.Task[None]:
            return asyncio.create_task(client.publish(topic, payload, qos=1))

        # What the last connection left in doubt goes again; clients drop the duplicates.
        sending = deque(send(payload) for _, payload in self._unacknowledged)
        try:
            while sending or not self._outbox.finished:
                self._has_blocks.clear()
                if len(sending) < _WINDOW and (block := self._outbox.get(0)) is not None:
                    payload = pack_samples(block, self._meta.stream, self._sequence, self._dtype)
                    self._sequence += 1
                    self._unacknowledged.append((block, payload))
                    sending.append(send(payload))
                elif sending:
                    await sending[0]
                    sending.popleft()
                    self._next_sample = self._unacknowledged.popleft()[0].next_sample
                    self.last_progress = time.monotonic()
                elif not self._outbox.finished:
                    await self._has_blocks.wait()
        finally:
            await cancel_all(*sending)

    async def _keep_sending_messages(self, client: aiomqtt.Client) -> None:
        while True:
            self._has_messages.clear()
            await self._send_messages(client)
            await self._has_messages.wait()

    async def _send_messages(self, client: aiomqtt.Client) -> None:
        for topic in list(self._latest):
            latest = self._latest.pop(topic)
            # A status is made as it is sent, since `next_sample` moves on.
            fresh = self._status(self.state) if topic is Topic.STATUS else latest
            await self._send(client, topic, fresh)
        while self._queued:
            await self._send(client, *self._queued.popleft())

    async def _send(self, client: aiomqtt.Client, topic: Topic, message: Message) -> None:
        retain = topic in (Topic.STATUS, Topic.META)
        await client.publish(topic.of(self._meta.name), message.model_dump_json(), 1, retain)

    def _status(self, state: State) -> Status:
        return Status(
            stream=self._meta.stream,
            state=state,
            online=state != "stopped",
            recording=self._recording and state != "stopped",
            next_sample=self._end if state == "stopped" else self._next_sample,
        )
