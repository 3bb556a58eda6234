"""A bounded soak run: an emulated board, the service, Mosquitto and a subscriber, under faults.

The last three are processes of their own on loopback. Every sample must arrive with the right
value, or lie in a reported gap. A `transport` gap may hold only samples that the broker
acknowledged. POSIX only.
"""

import argparse
import multiprocessing
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil

from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import Mosquitto, sradc_process
from benchmarks.witness import Witness
from firmware_interface import Cause
from firmware_interface.device import missing_samples
from hil import BrokerError, Client
from hil.bench.devices import simulator_for
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.faults import Fault, Faults

SIMULATED = make_bench(source={"kind": "sim", "stimulus": "noise", "peak": 12.0})
ON_THE_LINE = {
    "device unplugged": Fault.DISCONNECT,
    "bytes corrupted": Fault.CORRUPT,
    "frame cut": Fault.CUT,
}
KINDS = (
    *ON_THE_LINE,
    "broker killed",
    "subscriber stalled",
    "packets capped",
    "uplink slowed",
    "publishing denied",
)
SERVICE_KILLED = "service killed"
CAPS = ("max_packet_size 8192", "message_size_limit 8192")  # below the size of a block
SLOW_UPLINK = 8000  # bytes a second
TOLERANCE_V = 0.02  # ten times an ADC's noise
PATIENCE_S = 120


@dataclass
class Tally:
    """Samples, as the subscriber accounts for them."""

    followed: int = 0  # from its first block of each run to its last
    right: int = 0
    wrong: int = 0
    misplaced: int = 0  # blocks that do not start where the last one and the gaps say
    lost: Counter = field(default_factory=Counter)
    in_transport: list = field(default_factory=list)  # (stream, start, stop)
    dropped_silently: int = 0  # in a `transport` gap, yet never acknowledged by the broker
    unknown_gaps: int = 0
    broken_runs: int = 0

    def failures(self, kills: int) -> dict[str, int]:
        """What went wrong. Each killed service must end its run with an error and an open gap."""
        counts = {
            "wrong samples": self.wrong,
            "samples unaccounted for": self.followed - self.right - self.wrong - self.lost.total(),
            "samples dropped silently": self.dropped_silently,
            "misplaced blocks": self.misplaced,
            "gaps of unknown length, beyond one for each kill": self.unknown_gaps - kills,
            "broken runs, beyond one for each kill": self.broken_runs - kills,
        }
        return {name: count for name, count in counts.items() if count}


def follow_run(client: Client, tally: Tally, pipe: Connection) -> None:
    stimulus, end = simulator_for(SIMULATED).stimulus, None
    for block in client:
        start = block.first_sample - missing_samples(block.gaps)
        if end is None:
            end = start
            pipe.send("receiving")
        tally.misplaced += start != end
        if any(gap.cause is Cause.TRANSPORT and gap.count for gap in block.gaps):
            tally.in_transport.append((client.meta.stream, end, block.first_sample))
        tally.followed, end = tally.followed + block.next_sample - end, block.next_sample
        for gap in block.gaps:
            tally.lost[str(gap.cause)] += gap.count or 0
            tally.unknown_gaps += gap.count is None
        truth = 12.0 * stimulus.render(block.first_sample, block.count)
        right = int(np.sum(np.abs(block.values - truth) < TOLERANCE_V))
        tally.right, tally.wrong = tally.right + right, tally.wrong + block.count - right


def subscribe(url: str, pipe: Connection) -> None:
    """Follow run after run, until one stops in good order."""
    tally = Tally()
    while True:
        quiet = {"on_event": lambda _: None, "timeout": PATIENCE_S, "patience": PATIENCE_S}
        with Client(SIMULATED.name, url, **quiet) as client:
            if not tally.broken_runs:
                pipe.send("ready")
            try:
                follow_run(client, tally, pipe)
            except BrokerError:
                tally.broken_runs += 1
            else:
                return pipe.send(tally)


class Rig:
    """The parts under test, and the faults that can be done to them."""

    def __init__(self, broker: Mosquitto, folder: Path, seed: int) -> None:
        self._broker, self._folder, self._rng = broker, folder, random.Random(seed)
        self._line = Faults(seed=seed)
        self._allow("readwrite")
        self._start_broker()
        self.witness = Witness(broker.port)
        self.pipe, theirs = multiprocessing.Pipe()
        self.subscriber = multiprocessing.get_context("spawn").Process(
            target=subscribe, args=(broker.url, theirs), daemon=True
        )
        self.subscriber.start()
        theirs.close()
        self.pipe.recv()

    @contextmanager
    def service(self):
        """A board and a service, once the subscriber has their samples. Leaving kills both."""
        simulator = simulator_for(SIMULATED)
        with BoardEmulator(simulator, SIMULATED.inputs, faults=self._line) as board:
            source = {"kind": "serial", "port": board.address}
            mqtt = {"url": self.witness.url, "buffer_mb": 4}  # so that some outages overflow it
            bench = write_bench(self._folder, source=source, mqtt=mqtt)
            with sradc_process("run", bench, stdout=subprocess.DEVNULL) as process:
                self.pipe.recv()
                yield process

    def commit(self, kind: str, seconds: float) -> None:
        if kind in ON_THE_LINE:
            self._line.inject(ON_THE_LINE[kind])
        elif kind == "broker killed":
            self._broker.stop()
            time.sleep(seconds)
            self._start_broker()
        elif kind == "packets capped":  # until the broker is next killed
            self._broker.stop()
            self._start_broker(self._rng.choice(CAPS))
        elif kind == "uplink slowed":
            self.witness.rate = SLOW_UPLINK
            time.sleep(seconds)
            self.witness.rate = None
        elif kind == "publishing denied":
            for access, wait in (("read", seconds), ("readwrite", 0)):
                self._allow(access)
                self._broker.process.send_signal(signal.SIGHUP)
                time.sleep(wait)
        else:
            subscriber = psutil.Process(self.subscriber.pid)
            subscriber.suspend()
            time.sleep(seconds)
            subscriber.resume()

    def _allow(self, access: str) -> None:
        (self._folder / "acl").write_text(f"topic {access} sradc/#\n")

    def _start_broker(self, cap: str = "") -> None:
        self._broker.start(f"allow_anonymous true\nacl_file {self._folder / 'acl'}\n{cap}")


def plan_runs(count: int, kills: int, rng: random.Random) -> list[list[str]]:
    """The faults of each run. The kills come late, so that the first run's memory can be judged."""
    faults = [KINDS[number % len(KINDS)] for number in range(count - kills)]
    rng.shuffle(faults)
    cuts = sorted(rng.randrange(len(faults) * 4 // 5, len(faults)) for _ in range(kills))
    return [faults[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


def soak(
    broker: Mosquitto, folder: Path, seconds: float, count: int, kills: int, seed: int = 0
) -> tuple[Tally, Counter, np.ndarray]:
    """Return the tally, the faults, and MB of (service, subscriber) after each in the first run."""
    rng, interval, memory = random.Random(seed), seconds / count, []
    runs = plan_runs(count, kills, rng)
    rig = Rig(broker, folder, seed)
    with rig.witness:
        for run in runs:
            with rig.service() as service:
                watched = [psutil.Process(each.pid) for each in (service, rig.subscriber)]
                start = time.monotonic()
                for number, kind in enumerate(run, 1):
                    rig.commit(kind, rng.uniform(0.1, 1.5) * interval)
                    time.sleep(max(0.2, start + number * interval - time.monotonic()))
                    if run is runs[0]:
                        memory.append([process.memory_info().rss / 1e6 for process in watched])
                if run is runs[-1]:
                    time.sleep(3)  # for all to reconnect
                    service.terminate()
                    tally = rig.pipe.recv()
                    service.wait()
    rig.subscriber.join()
    tally.dropped_silently = sum(rig.witness.unacknowledged(*gap) for gap in tally.in_transport)
    faults = Counter(kind for run in runs for kind in run) + Counter({SERVICE_KILLED: kills})
    return tally, faults, np.array(memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=8, help="how many of them kill the service")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(Path(name))
        try:
            tally, faults, memory = soak(
                broker, Path(name), given.seconds, given.faults, given.kills, given.seed
            )
        finally:
            broker.stop()
    print(f"faults: {dict(faults)}")
    print(f"{tally.followed:,} samples: {tally.right:,} right, {tally.wrong:,} wrong")
    print(f"in reported gaps: {dict(tally.lost)}")
    for name, trace in zip(("service", "subscriber"), memory.T, strict=True):
        peaks = ", ".join(f"{quarter.max():.0f}" for quarter in np.array_split(trace, 4))
        print(f"{name}'s peak MB in each quarter of the first run: {peaks}")
    failures = tally.failures(given.kills)
    print(f"failures: {failures or 'none'}")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
