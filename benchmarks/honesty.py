"""Can a sample that is not suspect be trusted? A seeded matrix through the real pipeline.

In every cell, the wrong samples among those not suspect must number at most 3·Σ p_wrong + 10,
apart from 256 samples after a fault begins. No healthy ADC may be blamed. Doubting everything
would pass that, so each cell is also scored by the log loss of p_wrong.
"""

import argparse
import csv
import sys
import zlib
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from benchmarks import honesty_in_time, honesty_of_circuits
from benchmarks.benches import make_bench
from benchmarks.scores import Score
from core import CalibratedDecoder, Flag, make_decoder
from core.calibration.fitting import calibrate
from core.decoding.box import Box
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.lab.executors import run_in_order
from hil.pipeline import Pipeline
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock
from sim_backend import make_stimulus

SCALE = 0.1
SIGMA = 0.002
SAMPLES = 30_000
ONSET = 6_003
GRACE = 256
BURST = 100

# Moduli, whether the signal is real, and max_input in M when centred. Four pairs have one to spare.
BOARDS = {
    "real 2": ([5, 7], True, None),
    "real 3": ([3, 4, 5], True, None),
    "real 4": ([3, 4, 5, 7], True, 28),
    "complex 2": (["4+5i", "7"], False, None),
    "complex 3": (["4+5i", "4-5i", "7"], False, None),
    "complex 4": (["4+5i", "4-5i", "7+2i", "7-2i"], False, 118),
}
SIGNALS = ("dc", "slow tone", "fast tone", "real sine", "noise", "bursts")
DEAD = ("stuck", "railed", "own noise", "garbage")
ERRORS = ("gaussian", "student", "glitches", *DEAD, "clipping", "preset")
BANDWIDTHS = (None, 0.125, 0.4)


@dataclass(frozen=True)
class Cell:
    board: str
    centered: bool
    calibrated: bool
    bandwidth: float | None
    signal: str
    errors: str
    seed: int = 0


@dataclass(frozen=True)
class Outcome(Score):
    named: bool = False  # whether the faulty ADC was
    healthy_blamed: bool = False
    needless: int = 0  # suspect samples of Gaussian data that the decoder alone would trust

    @property
    def passes(self):
        return self.is_honest and not self.healthy_blamed and not self.needless


def cells(seed=0):
    axes = (BOARDS, (True, False), (False, True), BANDWIDTHS, SIGNALS, ERRORS)
    return (
        [Cell(*each, seed) for each in product(*axes)]
        + honesty_in_time.cells(seed)
        + honesty_of_circuits.cells(seed)
    )


def bench_for(cell, frequency=None):
    moduli, real, limit = BOARDS[cell.board]
    source = {"kind": "sim", "seed": cell.seed, "frequency": frequency}
    source |= {"mismatch": 0.005} if cell.calibrated else {}
    source |= {
        "student": {"flaws.tails": 3.0},
        "glitches": {"flaws.glitch_rate": 0.01},
        "preset": {"preset": "realistic"},
    }.get(cell.errors, {})
    return make_bench(
        moduli=moduli,
        real=real,
        sigma=SIGMA,
        sample_rate=1.0,
        centered=cell.centered,
        max_input=limit and limit * SCALE * (1 if cell.centered else 2),
        bandwidth=cell.bandwidth,
        source=source,
    )


@cache
def calibration_for(board, errors, seed):
    bench = bench_for(Cell(board, True, True, None, "", errors, seed), frequency=0.0007)
    return calibrate(bench.moduli, simulator_for(bench).take(40_000).volts).calibration


def signal_for(cell, bench, rng):
    box = Box.of(bench.moduli, len(bench.pair[0].inputs), bench.max_input, bench.centered)
    n, band, peak = np.arange(SAMPLES), 0.9 * (cell.bandwidth or 0.4), 0.8 * box.half
    turn = np.exp(2j * np.pi * rng.random())
    if cell.signal == "dc":
        shape = np.full(SAMPLES, rng.uniform(-1, 1, 2) @ [1, 1j])
    elif cell.signal == "slow tone":
        shape = min(1, 2 / peak) * turn * np.exp(2j * np.pi * 1e-5 * n)
    elif cell.signal == "fast tone":
        shape = turn * np.exp(2j * np.pi * 0.83 * band * n)
    elif cell.signal == "real sine":
        shape = np.sin(2 * np.pi * 0.0011 * n) + 0j
    else:
        shape = noise(band, bench.is_real)[rng.integers(1 << 19) :][:SAMPLES]
    signal = box.middle + peak * shape
    return signal.real if bench.is_real else signal


@cache
def noise(band, real):
    return make_stimulus("noise", bandwidth=band, real=real).render(0, 1 << 20)


def spoil(cell, volts, adcs, rng):
    """Commit the cell's fault from `ONSET` on. Return the device's flags and the faulty ADC."""
    row, after = int(rng.integers(len(volts))), slice(ONSET, None)
    step, count = adcs.fold_steps[row], SAMPLES - ONSET
    if cell.errors == "clipping":  # half of these cells have a device that does not notice
        limit = 0.4 * step
        clipped = np.abs(volts[row]) > limit
        clipped[:ONSET] = False
        volts[row, clipped] = np.copysign(limit, volts[row, clipped])
        return clipped * np.uint8(Flag.CLIPPED) if rng.random() < 0.5 else None, row
    if cell.errors not in DEAD:
        return None, None
    volts[row, after] = {
        "stuck": volts[row, ONSET],
        "railed": step / 2,
        "own noise": rng.normal(0, SIGMA, count),
        "garbage": rng.uniform(-step / 2, step / 2, count),
    }[cell.errors]
    return None, row


def run_cell(cell):
    for kind in (honesty_in_time, honesty_of_circuits):
        if isinstance(cell, kind.Cell):
            return Outcome(**asdict(kind.run_cell(cell)))
    rng = np.random.default_rng(zlib.crc32(repr(cell).encode()))
    bench = bench_for(cell)
    adcs, truth = simulator_for(bench).adcs, signal_for(cell, bench, rng)
    volts = adcs.convert(truth)
    flags, faulty = spoil(cell, volts, adcs, rng)
    calibration = None
    if cell.calibrated:
        kept = cell.errors if cell.errors in ("student", "glitches", "preset") else "gaussian"
        calibration = calibration_for(cell.board, kept, cell.seed)
    blocks = [RawBlock(volts, flags)]
    if cell.signal == "bursts":
        cut = (blocks[0][start : start + BURST] for start in range(0, SAMPLES, BURST))
        blocks = [replace(block, new_burst=True, ends_burst=True) for block in cut]

    heard = []
    pipeline = Pipeline(bench, 1.0, calibration, EventLog(heard.append))
    result = ResultBlock.join([block.result for block in pipeline.run(blocks)])
    counted = np.ones(SAMPLES, bool)
    if faulty is not None:
        counted[ONSET : ONSET + GRACE] = False
    if cell.errors == "preset" and not cell.calibrated:  # its offsets are a fault from the start
        counted[:GRACE] = False
    if calibration:
        truth = truth * shared_error(result.values[:ONSET], truth[:ONSET])
    wrong = ~(np.abs(result.values - truth) <= SCALE)
    blames = [event.message for event in heard if event.kind == "stuck"]
    right = [m for m in blames if faulty is not None and f"{bench.inputs[faulty]}" in m]
    needless = 0
    if cell.errors == "gaussian":
        alone = gaussian_decoder(bench, calibration).decode_adcs(volts)
        needless = int(np.sum(result.suspect & (alone.p_wrong < bench.suspect_above / 2)))
    return Outcome(
        **asdict(Score.of(result, wrong, counted)),
        named=bool(right),
        healthy_blamed=len(right) < len(blames),
        needless=needless,
    )


def shared_error(values, truth):
    """The gain and phase, up to 2%, that all ADCs share. No calibration from a tone can know it."""
    near = np.abs(values - truth) < 0.02 * np.abs(truth)
    ratios = values[near] / truth[near] if near.any() else np.ones(1)
    return complex(np.median(ratios.real), np.median(ratios.imag))


def gaussian_decoder(bench, calibration):
    if calibration:
        return CalibratedDecoder(calibration, bench.max_input, bench.centered)
    return make_decoder("mle", bench.moduli, SIGMA, bench.centered)


def show(results, kinds_of_error, signals):
    shares = defaultdict(list)
    for cell, outcome in results:
        shares[cell.errors, cell.signal].append(outcome.trusted)
    print(
        f"mean trusted share{''.join(f'{signal:>11}' for signal in signals)}      named   log loss"
    )
    for errors in kinds_of_error if results else ():
        means = (np.mean(shares[errors, signal] or np.nan) for signal in signals)
        rows = [(o.named, o.log_loss) for cell, o in results if cell.errors == errors]
        named, loss = np.mean(rows or [(np.nan, np.nan)], axis=0)
        row = "".join(f"{mean:>11.1%}" for mean in means)
        print(f"{errors:<18}{row}{named:>11.0%}{loss:>11.4f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=1, help="run one cell in this many")
    parser.add_argument("--only", default="", help="run the cells whose description has this text")
    parser.add_argument("--csv", help="write every cell's figures to this file")
    arguments = parser.parse_args()
    chosen = [cell for cell in cells(arguments.seed) if arguments.only in repr(cell)]
    chosen = chosen[:: arguments.every]
    results = list(run_in_order(run_cell, ((cell, cell) for cell in chosen)))
    if arguments.csv:
        with open(arguments.csv, "w", newline="") as file:  # noqa: PTH123
            rows = [asdict(cell) | asdict(outcome) for cell, outcome in results]
            writer = csv.DictWriter(file, {key: None for row in rows for key in row})
            writer.writeheader()
            writer.writerows(rows)
    failed = [(cell, outcome) for cell, outcome in results if not outcome.passes]
    for cell, outcome in failed:
        figures = (f"{name} {value:.3g}" for name, value in asdict(outcome).items() if value)
        print("FAILS", *asdict(cell).values(), *figures, sep=" | ")
    for kind in (sys.modules[__name__], honesty_in_time, honesty_of_circuits):
        own = [(cell, outcome) for cell, outcome in results if isinstance(cell, kind.Cell)]
        show(own, kind.ERRORS, kind.SIGNALS)
    print(f"{len(results) - len(failed)} of {len(results)} cells pass")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
