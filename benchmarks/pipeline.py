"""The whole pipeline, as a share of the plain kernel's rate in the same run."""

import argparse
from collections import deque
from functools import partial

import sradc
from benchmarks.benches import make_bench
from benchmarks.timing import best_seconds, verdict
from core import Decoder
from hil.bench.devices import simulator_for
from hil.pipeline import Pipeline

BLOCK, BLOCKS = 1 << 16, 16  # together one period of the stimulus, so that rounds follow on

# Each case: the simulator's keys, whether it is calibrated, whether repair is on, and the target.
MISMATCHED, GLITCHY = {"mismatch": 0.01}, {"flaws.glitch_rate": 0.01}
CASES = {
    "plain": ({}, False, False, 0.7),
    "calibrated": (MISMATCHED, True, False, 0.4),
    "calibrated, with repair": (MISMATCHED, True, True, 0.25),
    "1% glitches": (GLITCHY, False, False, None),
    "1% glitches, with repair": (GLITCHY, False, True, 0.08),
    "realistic, calibrated and repaired": (
        {"preset": "realistic", "bandwidth": 1 / 128},
        True,
        True,
        0.05,
    ),
}


def prepare(name, **keys):
    """The case's bench, its calibration, and its blocks."""
    flaws, calibrated, repaired, _ = CASES[name]
    source = {"kind": "sim", "stimulus": "noise", "bandwidth": 1 / 8} | flaws
    bandwidth = source["bandwidth"] if repaired else None
    bench = make_bench(sample_rate=1.0, bandwidth=bandwidth, source=source, **keys)
    calibration = None
    if calibrated:
        tone = make_bench(sample_rate=1.0, source=source | {"stimulus": "tone"})
        calibration = sradc.calibrate(sradc.simulate(tone, 100_000), tone).calibration
    simulator = simulator_for(bench)
    return bench, calibration, [simulator.take(BLOCK) for _ in range(BLOCKS)]


def drain(pipeline, blocks):
    deque(pipeline.run(blocks), maxlen=0)


def decode_each(decoder, blocks):
    for block in blocks:
        decoder.decode_adcs(block.volts)


def measure(name):
    bench, calibration, blocks = prepare(name)
    threaded = bench.model_copy(update={"threads": 2})
    target = CASES[name][-1]
    seconds = best_seconds(
        15 if target and target > 0.1 else 3,
        kernel=partial(decode_each, Decoder(bench.moduli, 0.002), blocks),
        one=partial(drain, Pipeline(bench, 1.0, calibration), blocks),
        two=partial(drain, Pipeline(threaded, 1.0, calibration), blocks),
    )
    rate = {key: BLOCK * BLOCKS / time / 1e6 for key, time in seconds.items()}
    gain = verdict(rate["two"] / rate["one"], 1.5 if name == "calibrated" else None)
    print(
        f"{name}: {rate['one']:.3g} MS/s, {verdict(rate['one'] / rate['kernel'], target)} of the "
        f"kernel's {rate['kernel']:.0f}; two threads give {gain} times that",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    for case in parser.parse_args().cases:
        measure(case)
