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

# Each case: the simulator's keys, whether it is calibrated, the bench's keys, and the target.
MISMATCHED, GLITCHY, STATED = {"mismatch": 0.01}, {"flaws.glitch_rate": 0.01}, {"bandwidth": 1 / 8}
CASES = {
    "ideal": ({}, False, {}, 0.5),
    "ideal, with bandwidth": ({}, False, STATED, 0.5),
    "ideal, not tracked": ({}, False, {"track": False}, None),
    "calibrated": (MISMATCHED, True, {}, 0.5),
    "calibrated, with bandwidth": (MISMATCHED, True, STATED, 0.5),
    "1% glitches, 4×": (GLITCHY, False, {}, 0.05),
    "1% glitches, not tracked": (GLITCHY, False, {"track": False}, None),
    "realistic, calibrated, 64×": ({"preset": "realistic", "bandwidth": 1 / 128}, True, {}, 0.03),
}


def prepare(name):
    """The case's bench, its calibration, and its blocks."""
    flaws, calibrated, keys, _ = CASES[name]
    source = {"kind": "sim", "stimulus": "noise", "bandwidth": 1 / 8} | flaws
    bench = make_bench(sample_rate=1.0, source=source, **keys)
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
    target = CASES[name][-1]
    seconds = best_seconds(
        15 if target and target > 0.1 else 5,
        kernel=partial(decode_each, Decoder(bench.moduli, 0.002), blocks),
        whole=partial(drain, Pipeline(bench, 1.0, calibration), blocks),
    )
    kernel, whole = (BLOCK * BLOCKS / time / 1e6 for time in seconds.values())
    print(
        f"{name}: {whole:.3g} MS/s, {verdict(whole / kernel, target)} of the kernel's {kernel:.0f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    for case in parser.parse_args().cases:
        measure(case)
