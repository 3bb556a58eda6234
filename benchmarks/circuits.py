"""Captures of simulated circuits, decoded with no calibration: how near is the noise floor?"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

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
from firmware_interface import RawBlock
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
    case = Case("four channels", "qam", 1.25, 0.01, samples, seed)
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


def main():
    parts = {"oversampled": oversampled, "fast": fast}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--boards", type=int, default=20, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the cases whose description has this text")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
