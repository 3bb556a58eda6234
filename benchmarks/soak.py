"""A bounded soak run: an emulated board, the service, Mosquitto and a subscriber, under faults.

Each is a process of its own on loopback. Every sample must arrive with the right value, or lie in
a reported gap. POSIX only.
"""

import argparse
import multiprocessing
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil

from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import Mosquitto, sradc_process
from firmware_interface.device import missing_samples
from hil import Client
from hil.bench.devices import simulator_for
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.faults import Fault, Faults

SIMULATED = make_bench(source={"kind": "sim", "stimulus": "noise", "peak": 12.0})
KINDS = ("broker killed", "device unplugged", "bytes corrupted", "frame cut", "subscriber stalled")
TOLERANCE_V = 0.02  # ten times an ADC's noise


@dataclass
class Tally:
    """Samples, as the subscriber accounts for them."""

    right: int
    wrong: int
    misplaced: int  # blocks that do not start where the last one and the gaps say
    lost: Counter
    unknown_gaps: int
    end: int


def subscribe(url: str, pipe: Connection) -> None:
    stimulus, tally = simulator_for(SIMULATED).stimulus, Tally(0, 0, 0, Counter(), 0, 0)
    with Client(SIMULATED.name, url, timeout=60) as client:
        pipe.send("ready")
        for block in client:
            if not tally.end:
                pipe.send("receiving")
            tally.misplaced += block.first_sample != tally.end + missing_samples(block.gaps)
            tally.end = block.next_sample
            for gap in block.gaps:
                tally.lost[str(gap.cause)] += gap.count or 0
                tally.unknown_gaps += gap.count is None
            truth = 12.0 * stimulus.render(block.first_sample, block.count)
            right = int(np.sum(np.abs(block.values - truth) < TOLERANCE_V))
            tally.right, tally.wrong = tally.right + right, tally.wrong + block.count - right
    pipe.send(tally)


def soak(
    broker: Mosquitto, folder: Path, seconds: float, count: int, seed: int = 0
) -> tuple[Tally, Counter, np.ndarray]:
    """Return the tally, the faults, and megabytes of (service, subscriber) after each fault."""
    rng, faults, memory = random.Random(seed), Faults(seed=seed), []
    plan = [KINDS[number % len(KINDS)] for number in range(count)]
    rng.shuffle(plan)
    ours, theirs = multiprocessing.Pipe()
    reader = multiprocessing.get_context("spawn").Process(
        target=subscribe, args=(broker.start().url, theirs), daemon=True
    )
    reader.start()
    theirs.close()
    ours.recv()
    with BoardEmulator(simulator_for(SIMULATED), SIMULATED.inputs, faults=faults) as board:
        # The buffer is small, so that some outages overflow it.
        mqtt = {"url": broker.url, "buffer_mb": 4}
        bench = write_bench(folder, source={"kind": "serial", "port": board.address}, mqtt=mqtt)
        with sradc_process("run", bench, stdout=subprocess.DEVNULL) as service:
            ours.recv()
            watched = [psutil.Process(process.pid) for process in (service, reader)]
            start, interval = time.monotonic(), seconds / count
            for number, kind in enumerate(plan, 1):
                commit(kind, rng.uniform(0.1, 1.5) * interval, broker, faults, watched[1])
                time.sleep(max(0.2, start + number * interval - time.monotonic()))
                memory.append([process.memory_info().rss / 1e6 for process in watched])
            time.sleep(3)  # for all to reconnect
            service.terminate()
            tally = ours.recv()
            service.wait()
    reader.join()
    return tally, Counter(plan), np.array(memory)


def commit(
    kind: str, seconds: float, broker: Mosquitto, faults: Faults, reader: psutil.Process
) -> None:
    if kind == "broker killed":
        broker.stop()
        time.sleep(seconds)
        broker.start()
    elif kind == "subscriber stalled":
        reader.suspend()
        time.sleep(seconds)
        reader.resume()
    else:
        on_the_line = {"device unplugged": Fault.DISCONNECT, "bytes corrupted": Fault.CORRUPT}
        faults.inject(on_the_line.get(kind, Fault.CUT))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--faults", type=int, default=250)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(Path(name))
        try:
            tally, faults, memory = soak(
                broker, Path(name), arguments.seconds, arguments.faults, arguments.seed
            )
        finally:
            broker.stop()
    unaccounted = tally.end - tally.right - tally.wrong - tally.lost.total()
    print(f"faults: {dict(faults)}")
    print(f"{tally.end:,} samples: {tally.right:,} right, {tally.wrong:,} wrong")
    print(f"in reported gaps: {dict(tally.lost)}; gaps of unknown length: {tally.unknown_gaps}")
    print(f"unaccounted for: {unaccounted}; misplaced blocks: {tally.misplaced}")
    for name, trace in zip(("service", "subscriber"), memory.T, strict=True):
        peaks = ", ".join(f"{quarter.max():.0f}" for quarter in np.array_split(trace, 4))
        print(f"{name}'s peak MB in each quarter: {peaks}")
    sys.exit(bool(unaccounted or tally.wrong or tally.misplaced or tally.unknown_gaps))


if __name__ == "__main__":
    main()
