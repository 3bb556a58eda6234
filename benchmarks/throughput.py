"""From pre-made blocks, through the service and a broker, to a subscriber in another process."""

import asyncio
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil

from benchmarks.benches import make_bench
from benchmarks.processes import Mosquitto
from benchmarks.timing import verdict
from firmware_interface import DeviceInfo, RawBlock
from firmware_interface.pacing import Pacer, block_size_for
from hil import Client
from hil.bench.devices import make_device
from hil.mqtt.block_sender import IN_FLIGHT
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.endpoint import Endpoint, run_async
from hil.service.service import Service

RATE, BLOCK, BLOCKS = 1e6, 1 << 16, 400
PAYLOAD = 13 * BLOCK + 208
BENCH = make_bench(sample_rate=RATE)


class PreMade:
    """A device that repeats one block."""

    def __init__(self, size: int, repeats: int, paced: bool) -> None:
        self._volts = make_device(BENCH).take(size).volts
        self._repeats, self._paced = repeats, paced

    def open(self) -> DeviceInfo:
        return DeviceInfo("pre-made blocks", RATE, live=self._paced)

    def blocks(self, stop: threading.Event) -> Iterator[RawBlock]:
        pacer = Pacer(RATE)
        for _ in range(self._repeats):
            if self._paced:
                pacer.wait(self._volts.shape[1], stop)
            yield RawBlock(self._volts)

    def close(self) -> None:
        pass


def subscribe_with_client(url: str, pipe: Connection) -> None:
    with Client(BENCH.name, url, timeout=30) as client:
        pipe.send("ready")
        seen = [(time.time(), b.time + b.count / RATE, b.count) for b in client]
    pipe.send(seen)


def subscribe_bare(url: str, pipe: Connection) -> None:
    async def listen() -> list[tuple[float, float, int]]:
        async with Endpoint.parse(url).client() as client:
            await client.subscribe("bare", qos=1)
            pipe.send("ready")
            seen = []
            with suppress(TimeoutError):  # a broker drops for a subscriber that falls behind
                while len(seen) < BLOCKS:
                    await asyncio.wait_for(anext(client.messages), 2)
                    seen.append((time.time(), 0, BLOCK))
            return seen

    pipe.send(run_async(listen()))


async def publish_bare(url: str) -> None:
    payload = np.random.default_rng(0).bytes(PAYLOAD)
    async with Endpoint.parse(url).client() as client:

        async def send(count: int) -> None:
            for _ in range(count):
                await client.publish("bare", payload, qos=1)

        await asyncio.gather(*(send(BLOCKS // IN_FLIGHT) for _ in range(IN_FLIGHT)))


def arrivals(subscribe: Callable, url: str, publish: Callable[[], object]) -> np.ndarray:
    """Rows of (time received, time acquired, samples), one per block."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=subscribe, args=(url, theirs))
    process.start()
    ours.recv()
    publish()
    if not ours.poll(30):
        process.kill()
        raise SystemExit("the subscriber did not receive everything")
    seen = np.array(ours.recv())
    process.join()
    return seen


def rate_of(seen: np.ndarray) -> float:
    return seen[1:, 2].sum() / (seen[-1, 0] - seen[0, 0])


@contextmanager
def memory_trace() -> Iterator[list[float]]:
    """This process's resident megabytes, twenty times a second."""
    trace, done = [], threading.Event()

    def sample() -> None:
        while not done.wait(0.05):
            trace.append(psutil.Process().memory_info().rss / 1e6)

    threading.Thread(target=sample, daemon=True).start()
    yield trace
    done.set()


def measure(name: str, url: str, target: float | None) -> None:
    def serve(*device: int | bool) -> Callable[[], None]:
        return lambda: run_async(Service(BENCH, PreMade(*device), Endpoint.parse(url)).run())

    bare, ours, lost = [], [], 0
    for _ in range(5):
        seen = arrivals(subscribe_bare, url, lambda: run_async(publish_bare(url)))
        bare.append(rate_of(seen))
        with memory_trace() as trace:
            seen = arrivals(subscribe_with_client, url, serve(BLOCK, BLOCKS, False))
        ours.append(rate_of(seen))
        lost += BLOCK * BLOCKS - int(seen[:, 2].sum())
    size = block_size_for(RATE, paced=True)
    paced = arrivals(subscribe_with_client, url, serve(size, int(10 * RATE / size), True))
    median, worst = np.percentile(paced[:, 0] - paced[:, 1], [50, 99]) * 1e3
    early, late = (max(half) for half in np.array_split(trace, 2))
    print(f"{name}: {max(ours) / 1e6:.1f} MS/s, {lost} samples lost")
    print(f"  over a bare aiomqtt loop  {verdict(max(ours) / max(bare), target)}")
    print(
        f"  peak memory               {early:.0f} MB in the first half, {late:.0f} MB in the second"
    )
    print(f"  latency at 1 MS/s         median {median:.1f} ms, 99th percentile {worst:.1f} ms")


if __name__ == "__main__":
    with EmbeddedBroker(0) as embedded:
        measure("embedded broker", embedded.url, None)
    with tempfile.TemporaryDirectory() as folder:
        mosquitto = Mosquitto(Path(folder)).start()
        try:
            measure("Mosquitto", mosquitto.url, 0.65)
        finally:
            mosquitto.stop()
