"""The cells of the honesty matrix in which the signal is followed beyond the range."""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

import sradc
from benchmarks.benches import THREE, make_bench
from benchmarks.following import band_noise
from benchmarks.scores import Score
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.pipeline import Pipeline
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

SAMPLES = 12_000
ONSET = 5_003
BURST = 300

# Moduli, whether the signal is real, max_input in ranges, and whether it has 0.5% mismatch.
BOARDS = {
    "one ADC": ([6], True, 4, False),
    "one pair": (["4+5i"], False, 2, False),
    "real 2 beyond": ([5, 7], True, 3, False),
    "complex 3 beyond": (THREE, False, 2, False),
    "calibrated beyond": (THREE, False, 1.5, True),
}
SIGNALS = ("dc", "slow tone", "fast tone", "real sine", "noise", "bursts")
ERRORS = ("gaussian", "student", "glitches", "preset", "step", "wide", "noise burst", "stuck")
BANDWIDTHS = (0.04, 0.125)


@dataclass(frozen=True)
class Cell:
    board: str
    bandwidth: float
    signal: str
    errors: str
    seed: int = 0


def cells(seed=0):
    every = (Cell(*each, seed) for each in product(BOARDS, BANDWIDTHS, SIGNALS, ERRORS))
    # A single ADC that is stuck reads just as it would for DC.
    return [cell for cell in every if cell.errors != "stuck" or len(BOARDS[cell.board][0]) > 1]


def bench_for(cell, **more):
    moduli, real, ranges, mismatched = BOARDS[cell.board]
    source = {"kind": "sim", "seed": cell.seed, "mismatch": 0.005 * mismatched, **more} | {
        "student": {"flaws.tails": 3.0},
        "glitches": {"flaws.glitch_rate": 0.01},
        "preset": {"preset": "realistic", "flaws.offset": 0.0},
    }.get(cell.errors, {})
    side = 0.1 * abs(np.prod([complex(str(each).replace("i", "j")) for each in moduli]))
    keys = {"sample_rate": 1.0, "bandwidth": cell.bandwidth, "max_input": ranges * side}
    return make_bench(moduli=moduli, real=real, source=source, **keys)


@cache
def calibration_for(board, errors, seed):
    bench = bench_for(Cell(board, 0.04, "", errors, seed), frequency=0.0007, peak=11.0)
    return sradc.calibrate(sradc.simulate(bench, 40_000), bench).calibration


def signal_for(cell, bench, rng):
    n, peak, side = np.arange(SAMPLES), 0.8 * bench.input_limit, bench.moduli.max_input
    turn = np.exp(2j * np.pi * rng.random())
    signal = {
        "dc": lambda: np.full(SAMPLES, rng.uniform(-0.4, 0.4, 2) @ [side, 1j * side]),
        "slow tone": lambda: peak * turn * np.exp(2j * np.pi * 1e-4 * n),
        "fast tone": lambda: peak * turn * np.exp(2j * np.pi * 0.83 * cell.bandwidth * n),
        "real sine": lambda: peak * np.sin(2 * np.pi * 0.0041 * n) + 0j,
    }.get(cell.signal, lambda: band_noise(bench, SAMPLES, int(rng.integers(1 << 30)), peak))()
    if cell.errors == "step":  # the mean is within the range on both sides
        signal = signal + side * np.where(n < ONSET, -0.5, 0.5) * rng.uniform(0.4, 1)
    elif cell.errors == "wide":
        signal = signal + 0j
        signal[ONSET : ONSET + 500] = rng.uniform(-peak, peak, (500, 2)) @ [1, 1j]
    return signal.real if bench.is_real else signal


def run_cell(cell):
    rng = np.random.default_rng(zlib.crc32(repr(cell).encode()))
    bench = bench_for(cell)
    truth, adcs = signal_for(cell, bench, rng), simulator_for(bench).adcs
    volts, counted = adcs.convert(truth), np.ones(SAMPLES, bool)
    if cell.errors == "noise burst":
        volts[:, ONSET : ONSET + 12] = rng.uniform(-0.25, 0.25, (len(volts), 12))
    elif cell.errors == "stuck":
        row = rng.integers(len(volts))
        volts[row, ONSET:], counted[ONSET : ONSET + 256] = volts[row, ONSET], False
    calibration = None
    if BOARDS[cell.board][3]:
        kept = cell.errors if cell.errors in ("student", "glitches", "preset") else "gaussian"
        calibration = calibration_for(cell.board, kept, cell.seed)
        truth = (
            truth
            * (1 + np.mean(adcs.flaws.gain_error))
            * np.exp(-1j * np.mean(adcs.flaws.phase_error))
        )
    blocks = [RawBlock(volts)]
    if cell.signal == "bursts":
        cut = (blocks[0][start : start + BURST] for start in range(0, SAMPLES, BURST))
        blocks = [replace(block, new_burst=True, ends_burst=True) for block in cut]
    steps = Pipeline(bench, 1.0, calibration, EventLog()).run(blocks)
    result = ResultBlock.join([step.result for step in steps])
    # So far out, the gain that all ADCs share can move a value by more than M.
    wrong = ~(np.abs(result.values - truth) <= bench.moduli.fold_steps.min() / 2)
    return Score.of(result, wrong, counted)
