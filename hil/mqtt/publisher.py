"""Sending a bench's messages, in order, across the broker's absences."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable

import aiomqtt

from core.arrays import Floats
from firmware_interface import Cause, Gap
from hil.mqtt.block_sender import BlockSender
from hil.mqtt.commands import Command
from hil.mqtt.connection import Connection
from hil.mqtt.endpoint import BrokerError, Endpoint, cancel_all
from hil.mqtt.incoming import Incoming, name_is_taken
from hil.mqtt.messages import EventMessage, Message, Meta, State, Status, Telemetry
from hil.mqtt.readings import WaitingReadings
from hil.mqtt.topics import Topic
from hil.mqtt.uplink import PublishingDenied, Uplink
from hil.stream.buffer import BlockBuffer
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

_RETRY_S = 0.1  # doubled after each failure
_MAX_RETRY_S = 2.0
# Subscribers lose a restarted broker too. They get this long to return before the backlog goes.
_GRACE_S = 1.0
_KEPT_MESSAGES = 100
_SLOW_PICTURE_S = 0.5  # one that takes longer shows a slow link
_PICTURE_SHARE = 0.05  # of a slow link's time, for previews and again for traces
_BACKLOG_BYTES = 4e6  # of samples; with more, readings wait
_DENIED_S = 60.0  # before a topic that was denied is tried again
_REPEAT_S = 600.0  # between warnings that a topic's messages are dropped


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
        totals: Callable[[], Telemetry],
        execute: Callable[[Command], Awaitable[str]],
    ) -> None:
        self._endpoint, self._meta, self._execute = endpoint, meta, execute
        self._totals = totals
        self._outbox, self._events, self._on_loss = outbox, events, on_loss
        self._loop = asyncio.get_running_loop()
        self._uplink = Uplink(endpoint.url, meta.name, events)
        self._sender = BlockSender(meta, outbox, self._uplink, on_loss)
        self._has_blocks, self._has_messages = self._sender.has_blocks, asyncio.Event()
        self._queued: deque[tuple[Topic, Message]] = deque(maxlen=_KEPT_MESSAGES)
        self._latest: dict[Topic, Message] = {}
        self.state: State = "running"
        self._end = 0
        self._next_picture = dict.fromkeys((Topic.PREVIEW, Topic.INPUTS, Topic.TRACE), 0.0)
        self._readings, self._is_fast = WaitingReadings(meta.stream), False
        self._denied_until: dict[Topic, float] = {}
        self._denial: str | None = None  # until the broker takes samples again
        self._refusal: str | None = None  # until it accepts a connection again
        self._told = ""  # the latest reason for having no connection
        self._discarded: str | None = None  # for good
        self._dropping = self._recording = False
        self.connected = self._accepted = self._ever_connected = False
        self.tried = asyncio.Event()
        """Set once the first attempt to connect has ended, either way."""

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

    def put_readings(self, first_sample: int, volts: Floats) -> None:
        """Queue (inputs, n) readings. They go only while the link has time to spare."""
        with contextlib.suppress(RuntimeError):  # as in `post`
            self._loop.call_soon_threadsafe(self._readings.add, first_sample, volts)
            self._loop.call_soon_threadsafe(self._has_messages.set)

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
        self._uplink.recheck()
        self._loop.call_soon_threadsafe(self._has_blocks.set)

    def abandon(self) -> None:
        """Count as lost the samples that were never acknowledged. For after `run`."""
        self._sender.abandon()

    def counted(self, report: Telemetry) -> Telemetry:
        """Return the report with the samples that are published by now."""
        return report.model_copy(update={"published": self._sender.published})

    @property
    def is_sending(self) -> bool:
        """Whether it is connected to a broker that does not deny its messages."""
        return self.connected and not self._denial

    @property
    def is_idle(self) -> bool:
        """Whether it is sending, and has sent all the samples that it was given."""
        return self.is_sending and self._sender.is_idle and not self._outbox.finished

    @property
    def last_progress(self) -> float:
        """When the broker last took samples or showed a limit, by the monotonic clock."""
        return self._uplink.last_progress

    def raise_if_unheard(self) -> None:
        """Raise `BrokerError` unless the broker passed on what it acknowledged. For after `run`."""
        if problem := self._refusal or self._discarded or self._denial:
            raise BrokerError(problem)
        if self.tried.is_set() and not self._ever_connected:
            raise BrokerError(
                self._told
                or f"the broker at {self._endpoint.url} was never reached, so nothing was "
                "published; start it, or leave out [mqtt] to use the embedded one"
            )

    async def run(self) -> None:
        """Connect and send, again and again, until closed. Raise `BrokerError` if refused."""
        delay = _RETRY_S
        while True:
            self._accepted = False
            try:
                if not self.tried.is_set():
                    await self._claim_name()
                await self._session()
            except PublishingDenied as error:
                if not self._sender.published:
                    raise
                self._report_denial(str(error))
                delay = _MAX_RETRY_S
            except aiomqtt.MqttError as error:
                self._sender.unchecked = 0  # no later trial can speak for a connection that is over
                if not self._ever_connected:
                    self._endpoint.raise_if_refused(error)
                delay = _RETRY_S if self.connected else delay
                self._report_absence(error)
            else:
                return
            finally:
                self.connected = False
            self.tried.set()
            await asyncio.sleep(delay)
            delay = min(2 * delay, _MAX_RETRY_S)

    def _report_absence(self, error: aiomqtt.MqttError) -> None:
        """Say that the connection has gone, and again whenever an attempt shows a new cause."""
        endpoint, refusal, hang_up = self._endpoint, None, None
        if not self._accepted:
            refusal, hang_up = endpoint.refusal(error), endpoint.hang_up(error)
        # Without TLS, a broker that hangs up on a client that it has had is only restarting.
        self._refusal = refusal or (hang_up if endpoint.tls else None)
        cause = refusal or (hang_up if endpoint.tls or not self._ever_connected else None)
        if self.connected or not self.tried.is_set() or (cause and cause != self._told):
            self._told = cause or ""
            text = cause or f"no connection to the broker at {endpoint.url} ({error})"
            text += "; results wait in the buffer while it is tried again"
            self._events.report("error", "broker_refused" if refusal else "broker_offline", text)

    def _report_denial(self, problem: str) -> None:
        """A run that has begun goes on, as it does without a broker."""
        if count := self._sender.unchecked:
            problem += f". It may have discarded the last {count:,} samples that it acknowledged"
            self._discarded, self._sender.unchecked = problem, 0
        if not self._denial:
            self._events.report("error", "broker_denied", problem)
        self._denial = problem

    async def _claim_name(self) -> None:
        """Raise `BrokerError` if the name is in use. With no will, this cannot harm its owner."""
        name = self._meta.name
        async with self._endpoint.client() as client:
            if not await name_is_taken(client, name):
                return
            text = f"a second service tried to start as {name}, and was refused"
            event = EventMessage(
                stream=self._meta.stream, level="warning", kind="name_conflict", message=text
            )
            await client.publish(Topic.EVENTS.of(name), _encoded(event), 1)
        raise BrokerError(
            f"another service is running as {name} on {self._endpoint.url}; "
            "stop it, or change name in this bench file"
        )

    async def _session(self) -> None:
        name, stream, keepalive = self._meta.name, self._meta.stream, self._sender.keepalive
        offline = Status(stream=stream, state="offline", online=False)
        will = aiomqtt.Will(Topic.STATUS.of(name), _encoded(offline), qos=1, retain=True)
        incoming = Incoming(
            name,
            stream,
            self._events,
            self._execute,
            self.post,
            self._reassert,
            self._uplink.hear,
            lambda: self._end,
        )
        async with self._endpoint.newest_client(
            keepalive, will=will, max_queued_incoming_messages=_KEPT_MESSAGES
        ) as client:
            self._accepted, self._refusal = True, None
            self._uplink.attach(client)
            tasks = [
                asyncio.create_task(incoming.receive(client)),
                asyncio.create_task(self._send_all(client, incoming)),
                asyncio.create_task(incoming.answer(client)),
            ]
            try:
                try:
                    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                finally:
                    await cancel_all(*tasks)
                if tasks[1] in done:
                    tasks[1].result()
                else:
                    done.pop().result()
            except (asyncio.CancelledError, PublishingDenied) as error:
                # A polite disconnect sends no will, so the status would stay "running".
                if self.connected:
                    resumes = isinstance(error, PublishingDenied) and self._sender.published
                    with contextlib.suppress(aiomqtt.MqttError, PublishingDenied):
                        await (self._publish(Topic.STATUS, offline) if resumes else self._give_up())
                raise

    async def _send_all(self, client: Connection, incoming: Incoming) -> None:
        """Publish the retained messages, then all that comes, then the totals."""
        await incoming.subscribe(client)
        self._ever_connected, self._told = True, ""
        await self._send(Topic.META, self._meta)
        await self._send(Topic.STATUS, self._status(self.state))
        self.connected = True
        returning = self.tried.is_set()
        if returning and not self._denial:
            self._events.report("info", "broker_online", f"connected to {self._endpoint.url}")
        self.tried.set()

        blocks = asyncio.create_task(self._send_blocks(_GRACE_S if returning else 0))
        blocks.add_done_callback(lambda _: self._has_messages.set())
        try:
            while not blocks.done():
                self._has_messages.clear()
                await self._send_messages()
                await self._has_messages.wait()
        finally:
            await cancel_all(blocks)
        blocks.result()
        self._latest[Topic.TELEMETRY] = self.counted(self._totals())
        await self._send_messages()
        await self._send(Topic.STATUS, self._status("stopped"))
        self._end_denial()

    async def _send_blocks(self, delay: float) -> None:
        await asyncio.sleep(delay)
        await self._sender.run(self._end_denial)

    def _end_denial(self) -> None:
        if self._denial:
            self._denial = None
            self._events.report(
                "info", "broker_online", f"{self._endpoint.url} allows publishing again"
            )

    async def _give_up(self) -> None:
        self.abandon()
        await asyncio.gather(
            self._publish(Topic.TELEMETRY, self.counted(self._totals())),
            self._publish(Topic.STATUS, self._status("stopped")),
            return_exceptions=True,
        )

    def _reassert(self) -> None:
        self.set_meta(self._meta)
        self.set_state(self.state, self._recording)

    async def _send_messages(self) -> None:
        for topic in list(self._latest):
            latest = self._latest.pop(topic)
            if topic in self._next_picture:
                await self._send_picture(topic, latest)
            else:
                # A status is made as it is sent, since `next_sample` moves on.
                fresh = self._status(self.state) if topic is Topic.STATUS else latest
                await self._send(topic, fresh)
        while self._queued:
            await self._send(*self._queued.popleft())
        if self._readings and self._is_fast and self._outbox.size < _BACKLOG_BYTES:
            await self._send(Topic.READINGS, self._readings.take(self._uplink.passed))
            self._has_messages.set()

    async def _send_picture(self, topic: Topic, picture: Message) -> None:
        """On a slow link, leave most of the time to the samples."""
        start = time.monotonic()
        if start >= self._next_picture[topic] and (self._is_fast or topic is not Topic.INPUTS):
            await self._send(topic, picture)
            took = time.monotonic() - start
            self._is_fast = took < _SLOW_PICTURE_S / 2 if topic is Topic.TRACE else self._is_fast
            if took > _SLOW_PICTURE_S:
                self._next_picture[topic] = start + took / _PICTURE_SHARE

    async def _send(self, topic: Topic, message: Message) -> None:
        """Send a message. The stream can do without those that clients need not have."""
        if time.monotonic() < self._denied_until.get(topic, 0):
            return
        payload = _encoded(message)
        try:
            if await self._uplink.send(topic, payload):
                return
            problem = f"{topic} messages of {len(payload):,} bytes are too large for the broker"
        except PublishingDenied as error:
            if topic in (Topic.META, Topic.STATUS):
                raise
            problem, self._denied_until[topic] = str(error), time.monotonic() + _DENIED_S
        self._events.report("warning", "message_dropped", problem, every=_REPEAT_S, about=topic)

    async def _publish(self, topic: Topic, message: Message) -> None:
        await self._uplink.publish(topic, _encoded(message))

    def _status(self, state: State) -> Status:
        stopped = state == "stopped"
        return Status(
            stream=self._meta.stream,
            state=state,
            online=not stopped,
            recording=self._recording and not stopped,
            next_sample=self._end if stopped else self._sender.next_sample,
            published=self._sender.published if stopped else None,
            lost=self._totals().lost_by_cause() if stopped else None,
        )


def _encoded(message: Message) -> bytes:
    return message.model_dump_json().encode()
