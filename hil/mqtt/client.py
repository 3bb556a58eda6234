"""The library's client: a bench's samples as arrays."""

import asyncio
import logging
import math
import threading
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Self

from core import InputError
from firmware_interface import Cause
from firmware_interface.device import missing_samples
from hil.mqtt.endpoint import DEFAULT_URL, BrokerError, Endpoint, cancel_all, run_async
from hil.mqtt.follower import RunFollower
from hil.mqtt.listener import Listener
from hil.mqtt.messages import Meta
from hil.mqtt.topics import ANY_BENCH, Topic, check_name
from hil.stream.buffer import BlockBuffer
from hil.stream.events import Event, EventLog
from hil.stream.results import ResultBlock

# Times are counted in ticks, so that they stand still while this process is held up.
_TICK_S = 0.02
_ASK_S = 1.0  # the silence after which the retained status is read, as `stopped` can be dropped
_EXPLAIN_S = 5.0  # the silence after which the wait is explained
_REMIND_S = (10.0, 600.0)  # of an absence: the first reminder, and the longest time between two
_LAST_ASK_S = 1.0  # the longest that `stop` waits for the retained status


class Client:
    """Yields the blocks of one run of a bench, in order, each once, until the service stops.

    Whatever did not arrive is stated in the next block's `gaps`. The client reconnects by itself
    and works in a thread of its own, so it suits scripts and notebooks on any system.

    If the run's last samples did not arrive, the last block is empty and has their gap. If the
    run stays away beyond `patience`, that gap has no count, and `BrokerError` follows it.

        with Client("bench1") as client:
            for block in client:
                print(block.first_sample, block.values.mean(), block.gaps)

    Args:
        name: The bench's name, or None for the first bench that is heard running.
        url: The broker, as `mqtt://host:port` or `mqtts://host:port`.
        timeout: Seconds without a block after which iterating raises `TimeoutError`.
        patience: Seconds to wait for a run that is offline, or whose broker has gone. Default:
            for ever, with a warning now and then.
        on_event: Called from the client's thread when the run is lost, back or silent. Default:
            a lost service or broker is a warning in the log `sradc`.
        buffer_mb: Blocks that wait for the reader. What overflows becomes a gap.
        username, password: Default: SRADC_MQTT_USERNAME and SRADC_MQTT_PASSWORD.
        ca_file, cert_file, key_file: For TLS.

    Attributes:
        lost: The samples in all gaps of known length so far.
    """

    def __init__(
        self,
        name: str | None = None,
        url: str | Endpoint = DEFAULT_URL,
        *,
        timeout: float | None = None,
        buffer_mb: float = 256.0,
        username: str | None = None,
        password: str | None = None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
        patience: float = math.inf,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        name = ANY_BENCH if name is None else check_name(name)
        if not patience > 0:
            raise InputError(f"patience must be a positive number of seconds, not {patience}")
        self._timeout, self._patience = timeout, patience
        self._endpoint = (
            url
            if isinstance(url, Endpoint)
            else Endpoint.parse(
                url,
                username=username,
                password=password,
                ca_file=ca_file,
                cert_file=cert_file,
                key_file=key_file,
            )
        )
        self._buffer = BlockBuffer[ResultBlock](buffer_mb * 1e6, Cause.OVERRUN)
        self._thread = threading.Thread(target=lambda: run_async(self._listen()), daemon=True)
        self._ready, self._stopping = threading.Event(), threading.Event()
        self._error: BaseException | None = None
        self._events = EventLog(on_event or _log_warning)
        self._follower = RunFollower(name, self._deliver, self._events)
        self._silent_ticks = self._absent_ticks = 0
        self._remind_at = _REMIND_S[0]
        self.lost = 0

    @property
    def meta(self) -> Meta | None:
        """The description of the run that is being followed, once it has arrived."""
        return self._follower.meta

    def __enter__(self) -> Self:
        """Connect and subscribe, or raise `BrokerError`."""
        self._thread.start()
        self._ready.wait()
        if self._error:
            raise self._error
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.stop()
        self._thread.join()

    def __iter__(self) -> Iterator[ResultBlock]:
        if not self._ready.is_set():
            raise RuntimeError("use the client in a `with` statement, which connects it")
        waited, step = 0.0, min(0.25, self._timeout or 0.25)  # Windows cannot interrupt a wait
        while not self._buffer.finished:
            if (block := self._buffer.get(step)) is not None:
                self.lost += missing_samples(block.gaps)
                waited = 0.0
                yield block
            elif (waited := waited + step) >= (self._timeout or float("inf")):
                raise TimeoutError(f"no samples from {self._bench} for {self._timeout:g} s")
        if self._error:
            raise self._error

    def stop(self) -> None:
        """End the iteration after the blocks that have arrived. Any thread may call this."""
        self._stopping.set()

    @property
    def _bench(self) -> str:
        return "any bench" if self._follower.name == ANY_BENCH else self._follower.name

    async def _listen(self) -> None:
        follower = self._follower
        topics = (Topic.META, Topic.STATUS, Topic.SAMPLES)  # so that `meta` comes before any block
        listener = self._listener = Listener(
            self._endpoint, follower.name, topics, follower.take, on_link=self._link_changed
        )
        work = (listener.run(), self._watch(listener), self._ask_when_silent(listener))
        tasks = [asyncio.create_task(each) for each in work]
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
        except Exception as error:
            self._error = None if follower.ended else error
        finally:
            await cancel_all(*tasks)
            if self._error or follower.absence:
                follower.cut_short()
            self._buffer.close()
            self._ready.set()

    async def _watch(self, listener: Listener) -> None:
        """Return when the run has ended or on `stop`. Raise `BrokerError` if it stays away."""
        await listener.subscribed.wait()
        self._ready.set()
        follower = self._follower
        while not (follower.ended or self._stopping.is_set()):
            self._absent_ticks = self._absent_ticks + 1 if follower.absence else 0
            if follower.following and self._absent_ticks * _TICK_S > self._patience:
                raise BrokerError(
                    f"{follower.absence}; gave up after {self._patience:g} s. "
                    "The run was not seen to stop, so its last samples may be missing"
                )
            self._remind(self._absent_ticks * _TICK_S)
            self._silent_ticks += 1
            if self._silent_ticks == round(_EXPLAIN_S / _TICK_S) and not follower.absence:
                self._events.report("info", "waiting", self._why_silent(), every=60)
            await asyncio.sleep(_TICK_S)
        if not follower.ended:  # it may have ended unheard
            asking = asyncio.create_task(listener.fetch_retained(Topic.STATUS))
            await asyncio.wait([asking], timeout=_LAST_ASK_S)
            await cancel_all(asking)

    def _remind(self, absent_s: float) -> None:
        if not absent_s:
            self._remind_at = _REMIND_S[0]
        elif absent_s >= self._remind_at:
            self._remind_at = absent_s + min(absent_s, _REMIND_S[1])
            text = f"{self._follower.absence}; still waiting after {absent_s:,.0f} s"
            self._events.report("warning", "waiting", text)

    async def _ask_when_silent(self, listener: Listener) -> None:
        while True:
            await asyncio.sleep(_ASK_S)
            if self._follower.following and not self.meta:
                await listener.fetch_retained(Topic.META)
            if self._silent_ticks * _TICK_S > _ASK_S / 2:
                self._follower.joining = False
                await listener.fetch_retained(Topic.STATUS)

    def _link_changed(self, connected: bool) -> None:
        self._follower.joining = False
        if connected:
            self._absent_ticks = 0  # the service needs its own time to find the broker
            self._follower.reconnected()
        elif self._listener.refusal:
            self._follower.miss("broker_refused", self._listener.refusal)
        else:
            self._follower.miss("broker_offline", f"the broker at {self._endpoint.url} has gone")

    def _why_silent(self) -> str:
        silence = f"no samples from {self._bench} for {_EXPLAIN_S:g} s"
        if (state := self._follower.stated) is None:
            return f"{silence}: it has not started, or the broker does not let this user read it"
        if state == "running":
            return f"{silence}: a scope waits for its trigger, and at a low rate results come late"
        return f"{silence}: its state is {state}"

    def _deliver(self, block: ResultBlock) -> None:
        self._silent_ticks = 0
        self._buffer.put(block)


def _log_warning(event: Event) -> None:
    if event.level != "info":
        logging.getLogger("sradc").warning(event.message)
