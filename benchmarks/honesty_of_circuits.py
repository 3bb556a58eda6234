"""The cells of the honesty matrix whose boards are simulated circuits."""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

import sradc
from benchmarks.circuit_boards import Case, bench_for, simulator
from benchmarks.circuits import decoded
from benchmarks.scores import Score
from firmware_interface import RawBlock

SAMPLES = 24_000
ONSET = 9_003
GRACE = 256
BURST = 1_500

KINDS = ("one channel", "two channels", "two wide channels", "four channels", "three pairs")
PACES = {"quick": (150, 1), "slow": (1500, 8)}  # oversampling, and a fold's samples
KNOWN = ("calibrated", "learned from the file", "learned live", "not asked to learn")
SIGNALS = ("sine", "triangle", "speech", "qam", "dc", "bursts")
DEAD = ("stuck", "own noise", "garbage")
ERRORS = (
    "none",
    "glitches",
    *DEAD,
    "run out",
    "step",
    "lost samples",
    "too fast",
    "bad calibration",
)


@dataclass(frozen=True)
class Cell:
    board: str
    pace: str
    known: str
    signal: str
    errors: str
    seed: int = 0


def cells(seed=0):
    every = (Cell(*each, seed) for each in product(KINDS, PACES, KNOWN, SIGNALS, ERRORS))
    return [cell for cell in every if is_possible(cell)]


def is_possible(cell):
    """DC teaches nothing. A lone ADC that is stuck reads as it would for DC."""
    if cell.known != "calibrated" and (cell.errors == "bad calibration" or cell.signal == "dc"):
        return False
    if cell.signal == "dc" and cell.errors == "bad calibration":  # it fits another input, unseen
        return False
    return cell.board != "one channel" or cell.errors not in ("stuck", "own noise")


def board_for(board, pace, seed, errors="none", **keys):
    case = Case(board, "sine", *PACES[pace], SAMPLES, seed)
    circuit = {"counter_bits": 2} if errors == "run out" else {}
    bench = bench_for(case, circuit, **keys)
    if errors == "glitches":
        flaws = bench.source.flaws.model_copy(update={"glitch_rate": 0.002})
        bench = bench.model_copy(
            update={"source": bench.source.model_copy(update={"flaws": flaws})}
        )
    return case, bench


@cache
def calibration_for(board, pace, seed, errors):
    case, bench = board_for(board, pace, seed, errors if errors == "run out" else "none")
    device = simulator(case, bench)
    if errors == "run out":
        device.peak = 1.4 * device.adcs.fold_steps.min()
    return sradc.calibrate(device.take(SAMPLES).volts, bench).calibration


def spoilt(calibration, rng):
    """One ADC's step is off by 5% to 12%, or with several ADCs perhaps its offset."""
    change = np.zeros(len(calibration.gain))
    change[rng.integers(len(change))] = rng.choice([-1, 1]) * rng.uniform(0.05, 0.12)
    if len(change) > 1 and rng.random() < 0.5:
        moves = 2 * change * calibration.fold_step
        rows = zip(calibration.circuits, moves, strict=True)
        circuits = tuple(replace(each, middle=each.middle + move) for each, move in rows)
        return replace(calibration, offset=calibration.offset + moves, circuits=circuits)
    return replace(calibration, fold_step=calibration.fold_step * (1 + change))


class Spoilt:
    """A stimulus with the cell's mishap from `ONSET` on."""

    def __init__(self, stimulus, cell, rng):
        self.stimulus, self.cell, self.length = stimulus, cell, None
        self.level = (
            rng.uniform(-0.1, 0.1) if cell.board == "one channel" else rng.uniform(-0.9, 0.9)
        )
        self.step = rng.uniform(0.05, 0.25)

    def render(self, start, count):
        n, values = np.arange(start, start + count), self.stimulus.render(start, count)
        values = 0 * values + self.level if self.cell.signal == "dc" else values
        if self.cell.errors == "step":  # a pulse, so that the mean stays
            values = 0.75 * values + self.step * ((n >= ONSET) & (n < ONSET + 700))
        if self.cell.errors == "too fast":
            values = np.where((n >= ONSET) & (n < ONSET + 300), 0.8 * np.sin(0.45 * n), values)
        return values


def capture(cell, case, bench, rng):
    device = simulator(
        replace(case, signal={"dc": "sine", "bursts": "qam"}.get(cell.signal, cell.signal)), bench
    )
    device.stimulus = Spoilt(device.stimulus, cell, rng)
    first = device.take(ONSET)
    device.skip(int(rng.integers(20, 2000)) * (cell.errors == "lost samples"))
    raw = RawBlock.join([first, device.take(SAMPLES - ONSET)])
    if cell.errors in DEAD:
        row = rng.integers(len(raw.volts))
        step, count = device.adcs.fold_steps[row], SAMPLES - ONSET
        raw.volts[row, ONSET:] = {
            "stuck": raw.volts[row, ONSET],
            "own noise": rng.normal(0, 0.003 * step, count),
            "garbage": rng.uniform(-step / 2, step / 2, count),
        }[cell.errors]
    return raw


def run_cell(cell):
    rng = np.random.default_rng(zlib.crc32(repr(cell).encode()))
    learns = cell.known.startswith("learned")
    case, bench = board_for(cell.board, cell.pace, cell.seed, cell.errors, self_calibrate=learns)
    raw, calibration = capture(cell, case, bench, rng), None
    if cell.known == "calibrated":
        calibration = calibration_for(
            cell.board, cell.pace, cell.seed, cell.errors * (cell.errors == "run out")
        )
        calibration = spoilt(calibration, rng) if cell.errors == "bad calibration" else calibration
    blocks = [raw]
    if cell.signal == "bursts":
        cut = (raw[start : start + BURST] for start in range(0, SAMPLES, BURST))
        blocks = [replace(block, new_burst=True, ends_burst=True) for block in cut]
    result, _ = decoded(bench, blocks, live=cell.known == "learned live", calibration=calibration)
    counted = np.ones(SAMPLES, bool)
    counted[ONSET : ONSET + GRACE] = cell.errors not in DEAD
    return Score.of(
        result, ~(np.abs(result.values - raw.truth) <= bench.moduli.fold_steps.min() / 4), counted
    )
