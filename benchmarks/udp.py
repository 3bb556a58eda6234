"""A UDP board over loopback, from datagrams to volts, beside a loop that only receives.

Another process sends as fast as it can. What counts is the datagrams that each takes in a second.
"""

import multiprocessing
import socket
import time
from collections.abc import Callable
from contextlib import closing
from itertools import cycle
from threading import Event

import numpy as np

from benchmarks.timing import verdict
from firmware_interface.serial import FramedReader
from firmware_interface.serial.frames import Hello, encode_data
from firmware_interface.udp import UdpBoard

INPUTS = [f"CH{n}" for n in range(1, 7)]
SECONDS, ROUNDS, FRAMES = 1.0, 3, 20_000


def free_udp_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def send(port: int, per_frame: int) -> None:
    codes = np.random.default_rng(0).integers(-2048, 2048, (per_frame, len(INPUTS)), "<i2")
    hello = Hello("benchmark", 12, True, 1e7, (1e-4,) * 6, (0.0,) * 6).encode()
    frames = [
        encode_data(run, n * per_frame, codes.tobytes()) if n % 2000 else hello
        for run in range(3)
        for n in range(FRAMES)
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as source:
        for frame in cycle(frames):
            source.sendto(frame, ("127.0.0.1", port))


def bare(port: int, _: int) -> float:
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        sink.bind(("127.0.0.1", port))
        room, count = bytearray(1 << 16), 0
        sink.recv_into(room)
        start = time.perf_counter()
        while (elapsed := time.perf_counter() - start) < SECONDS:
            for _ in range(100):
                sink.recv_into(room)
            count += 100
    return count / elapsed


def ours(port: int, per_frame: int) -> float:
    with closing(UdpBoard("127.0.0.1", port, FramedReader(INPUTS), timeout=30)) as board:
        board.open()
        start, samples = time.perf_counter(), 0
        for block in board.blocks(Event()):
            samples += block.count
            if (elapsed := time.perf_counter() - start) > SECONDS:
                break
    return samples / per_frame / elapsed


def measure(per_frame: int) -> None:
    port = free_udp_port()
    sender = multiprocessing.Process(target=send, args=(port, per_frame), daemon=True)
    sender.start()
    best: dict[Callable[[int, int], float], float] = {bare: 0.0, ours: 0.0}
    for _ in range(ROUNDS):
        best = {job: max(rate, job(port, per_frame)) for job, rate in best.items()}
    sender.terminate()
    print(
        f"{per_frame} samples a datagram: {best[ours] / 1e3:.0f} thousand a second, "
        f"{best[ours] * per_frame / 1e6:.1f} MS/s; of bare: {verdict(best[ours] / best[bare], 0.5)}"
    )


if __name__ == "__main__":
    for size in (8, 32, 120, 680):
        measure(size)
