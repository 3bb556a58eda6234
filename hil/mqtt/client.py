"""The library's client: a bench's samples as arrays."""

import asyncio
import threading
from collections.abc import Iterator
from types import TracebackType
from typing import Self

from core import InputError
from firmware_interface import Cause
from firmware_interface.device import missing_samples
from hil.mqtt.continuity import Continuity
from hil.mqtt.endpoint import DEFAULT_URL, BrokerError, Endpoint, cancel_all, run_async
from hil.mqtt.listener import Listener, Received
from hil.mqtt.messages import Meta, Status
from hil.mqtt.samples import unpack_samples
from hil.mqtt.topics import ANY_BENCH, Topic, check_name
from hil.stream.buffer import BlockBuffer
from hil.stream.results import ResultBlock

_MAX_METAS = 1000


class Client:
    """Yields the blocks of one run of a bench, in order, each once, until the service stops.

    Whatever did not arrive is stated in the next block's `gaps`. The client reconnects by itself
    and works in a thread of its own, so it suits scripts and notebooks on any system.

        with Client("bench1") as client:
            for block in client:
                print(block.first_sample, block.values.mean(), block.gaps)

    Args:
        name: The bench's name, or None for the first bench that is heard running.
        url: The broker, as `mqtt://host:port` or `mqtts://host:port`.
        timeout: Seconds without a block after which iterating raises `TimeoutError`.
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
    ) -> None:
        self._name, self._timeout = ANY_BENCH if name is None else check_name(name), timeout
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
        self._ready, self._ended = threading.Event(), threading.Event()
        self._error: BaseException | None = None
        self._continuity: Continuity | None = None
        self._metas: dict[str, Meta] = {}
        self.lost = 0

    @property
    def meta(self) -> Meta | None:
        """The description of the run that is being followed, once it has arrived."""
        return self._metas.get(self._continuity.stream) if self._continuity else None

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
                raise TimeoutError(f"no samples from {self._name} for {self._timeout:g} s")
        if self._error:
            raise self._error

    def stop(self) -> None:
        """End the iteration after the blocks that have arrived. Any thread may call this."""
        self._ended.set()

    async def _listen(self) -> None:
        topics = (Topic.STATUS, Topic.META, Topic.SAMPLES)
        listener = Listener(self._endpoint, self._name, topics, self._handle)
        task = asyncio.create_task(listener.run())
        while not task.done() and not self._ended.is_set():
            if listener.subscribed.is_set():
                self._ready.set()
            await asyncio.wait([task], timeout=0.02)
        if task.done():
            self._error = task.exception()
        await cancel_all(task)
        self._buffer.close()
        self._ready.set()

    def _handle(self, received: Received) -> None:
        if self._ended.is_set() or self._name not in (ANY_BENCH, received.bench):
            return
        if not received.retained:
            self._name = received.bench
        if received.topic == Topic.SAMPLES:
            try:
                header, block = unpack_samples(received.payload)
            except InputError:
                return  # if it was ours, the next block shows the gap
            if self._follows(header.stream) and self._continuity:
                self._deliver(self._continuity.accept(header, block))
            return
        match received.parse():
            case Meta() as meta if len(self._metas) < _MAX_METAS:
                self._metas[meta.stream] = meta
            case Status(online=True) as status if not received.retained:
                if self._follows(status.stream) and self._continuity:
                    self._continuity.expect(status)
            case Status(state="stopped") as status:
                if self._continuity and self._continuity.stream == status.stream:
                    rate = self.meta.sample_rate if self.meta else 1.0
                    self._deliver(self._continuity.finish(status, rate))
                    self._ended.set()

    def _follows(self, stream: str) -> bool:
        self._continuity = self._continuity or Continuity(stream)
        if self._continuity.stream != stream:
            self._error = BrokerError(
                f"another run of {self._name} began before this one was seen to stop, "
                "so its last samples may be missing"
            )
            self._ended.set()
        return self._continuity.stream == stream

    def _deliver(self, block: ResultBlock | None) -> None:
        if block is not None:
            self._buffer.put(block)
