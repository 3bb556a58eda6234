"""Captures of simulated circuits, decoded with no calibration: how near is the noise floor?"""

import argparse
import tracemalloc
from collections import defaultdict, deque
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sradc
from benchmarks.benches import make_bench
from benchmarks.circuit_boards import (
    BOARDS,
    PACES,
    SIGNALS,
    Case,
    bench_for,
    errors_of,
    noise_floor,
    simulator,
)
from benchmarks.scores import Score
from benchmarks.timing import best_seconds, verdict
from core import Decoder
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.lab.executors import run_in_order
from hil.pipeline import Pipeline
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

MODES = ("file", "live", "bursts")
BURSTS = 6  # as long as the case's capture, with an unknown time between them


@dataclass(frozen=True)
class Outcome:
    score: Score
    above_floor_db: float
    events: tuple = ()

    @property
    def meets_the_target(self):
        score = self.score
        is_right = self.above_floor_db < 2 and score.all_wrong <= 1e-4
        return is_right and score.trusted >= 0.75 and score.is_honest


def decoded(bench, blocks, *, live=False, calibration=None):
    """The results, and the events."""
    events = EventLog()
    pipeline = Pipeline(bench, bench.sample_rate, calibration, events, live=live)
    if not live:
        pipeline.look_ahead(lambda: blocks)
    return ResultBlock.join([step.result for step in pipeline.run(blocks)]), tuple(events.recent)


def judged(device, result, truth, events=(), skipped=0):
    errors = errors_of(result.values[skipped:], truth[skipped:])
    score = Score.of(result[skipped:], errors > device.adcs.fold_steps.min() / 4)
    rms = np.sqrt(np.mean(errors**2))
    return Outcome(score, float(20 * np.log10(rms / noise_floor(device.adcs))), events)


def run_case(job):
    """Live, the board learns itself on as many samples as the file has, and those do not count."""
    case, mode = job
    bench = bench_for(case)
    device, blocks = simulator(case, bench), []
    for _ in range({"file": 1, "live": 3, "bursts": BURSTS}[mode]):
        device.skip(case.samples // 3 * (mode == "bursts"))
        blocks.append(
            replace(
                device.take(case.samples), new_burst=mode == "bursts", ends_burst=mode == "bursts"
            )
        )
    result, events = decoded(bench, blocks, live=mode != "file")
    skipped = 0 if mode == "file" else case.samples
    return judged(device, result, RawBlock.join(blocks).truth, events, skipped)


def cases(boards, seed):
    """That many of each kind, going round the signals and the paces."""
    kinds = list(product(SIGNALS, PACES))
    return [
        Case(board, signal, *pace, seed + number // len(kinds))
        for board in BOARDS
        for number, (signal, pace) in zip(range(boards), kinds * boards, strict=False)
    ]


def oversampled(arguments):
    jobs = [(c, m) for m in MODES for c in cases(arguments.boards, arguments.seed)]
    jobs = [job for job in jobs if arguments.only in repr(job)]
    found = defaultdict(list)
    for (case, mode), outcome in run_in_order(run_case, ((job, job) for job in jobs)):
        found[mode, case.board].append(outcome)
        if not outcome.meets_the_target:
            kinds = sorted({event.kind for event in outcome.events} - {"calibrated"})
            print(f"MISSES {mode} {case}: {outcome.above_floor_db:.1f} dB, {outcome.score}", *kinds)
    for (mode, board), outcomes in found.items():
        above = [each.above_floor_db for each in outcomes]
        print(
            f"{mode:<7}{board:<18} {sum(each.meets_the_target for each in outcomes)} of "
            f"{len(outcomes)} meet the target, {sum(each.score.is_honest for each in outcomes)} "
            f"honest; above the floor: median {np.median(above):.1f} dB, worst {max(above):.1f} dB"
        )


def near_nyquist(seed, samples=30_000):
    """Four channels whose folds take 0.01 samples. The outcome is that of the trusted samples."""
    case = Case("four channels", ("qam", "sine")[seed % 2], 1.25, 0.01, samples, seed)
    bench = bench_for(case, circuit={"skew": [0.0] * 4})
    device = simulator(case, bench)
    raw = device.take(samples)
    result, _ = decoded(bench, [raw])
    errors = errors_of(result.values, raw.truth)
    rms = np.sqrt(np.mean(errors[~result.suspect] ** 2)) if not result.suspect.all() else np.inf
    return replace(
        judged(device, result, raw.truth),
        above_floor_db=20 * np.log10(rms / noise_floor(device.adcs)),
    )


def fast(arguments):
    seeds = range(arguments.seed, arguments.seed + arguments.boards)
    for seed, outcome in run_in_order(near_nyquist, ((seed, seed) for seed in seeds)):
        print(f"board {seed}: {outcome.above_floor_db:.1f} dB above the floor, {outcome.score}")


def thresholds(arguments):
    """Against the mean of the true steps that the signal has used."""
    errors = defaultdict(list)
    chosen = [case for case in cases(arguments.boards, arguments.seed) if "pairs" not in case.board]
    for case, error in run_in_order(threshold_error, ((case, case) for case in chosen)):
        errors[case.board].append(error)
    for board, each in errors.items():
        print(
            f"{board}: found for {np.isfinite(each).sum()} of {len(each)}, "
            f"within {np.nanmax(each):.2%}"
        )


def threshold_error(case):
    device = simulator(case, bench_for(case))
    raw, adcs = device.take(case.samples), device.adcs
    try:
        found = sradc.decode(raw.volts, keep=False).bench.moduli.fold_steps
    except sradc.InputError:
        return np.nan
    scales = (1 + adcs.flaws.fold_step_error) * (1 + adcs.flaws.gain_error)
    levels, true = adcs.circuit.values.levels(adcs.fold_steps) * scales[:, None], []
    for own, volts, gain in zip(levels, raw.volts, 1 + adcs.flaws.gain_error, strict=True):
        ends = [pick(gain * raw.truth - volts) for pick in (np.min, np.max)]
        low, high = (np.abs(own - end).argmin() for end in ends)
        true.append((own[high] - own[low]) / (high - low))
    return np.abs(found / true - 1).max() if len(found) == len(true) else np.nan


def speed(arguments):
    """`sradc.decode` of ten million samples in a .npy file, beside the kernel for three pairs."""
    case = Case(samples=1_000_000)
    device = simulator(case, bench_for(case))
    kernel, readings = (
        Decoder(make_bench().moduli, 0.002),
        simulator_for(make_bench()).take(1 << 16),
    )
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{millions}.npy") for millions in (10, 5)]
        volts = np.hstack([device.take(case.samples).volts for _ in range(10)])
        for path in paths:
            np.save(path, np.ascontiguousarray(volts[:, : int(path.stem) * case.samples].T))
        bench = bench_for(case)
        seconds = best_seconds(
            3,
            kernel=lambda: deque(map(kernel.decode_adcs, [readings.volts] * 153), maxlen=0),
            whole=lambda: sradc.decode(paths[0], bench, keep=False),
        )
        rate, ratio = 10 / seconds["whole"], seconds["kernel"] / seconds["whole"]
        print(
            f"{rate:.2g} MS/s, {verdict(ratio, 0.02)} of the kernel's {10 / seconds['kernel']:.0f}"
        )
        for path in paths:
            tracemalloc.start()
            sradc.decode(path, bench, keep=False)
            print(f"{path.stem} million samples: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()


def main():
    parts = {"oversampled": oversampled, "fast": fast, "thresholds": thresholds, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--boards", type=int, default=20, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the cases whose description has this text")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
