"""The simulator against drawing its noise alone."""

from functools import partial

import numpy as np

from benchmarks.benches import make_bench
from benchmarks.timing import best_seconds, verdict
from hil.bench.devices import simulator_for

BLOCK = 1 << 16
CASES = {
    "a tone": ({}, 0.5),
    "noise": ({"stimulus": "noise"}, 0.5),
    "the realistic preset": ({"stimulus": "noise", "preset": "realistic"}, None),
}

if __name__ == "__main__":
    for name, (keys, target) in CASES.items():
        simulator = simulator_for(make_bench(source={"kind": "sim"} | keys))
        seconds = best_seconds(
            25,
            noise=partial(np.random.default_rng(0).standard_normal, (BLOCK, 6)),
            simulator=partial(simulator.take, BLOCK),
        )
        share = verdict(seconds["noise"] / seconds["simulator"], target)
        print(f"{name}: {BLOCK / seconds['simulator'] / 1e6:.1f} MS/s, {share} of the noise alone")
