"""Simulated circuits with every flaw on, as a scope captures them; for benchmarks and tests."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.benches import THREE
from benchmarks.boards import in_volts
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench

RATE = 10e6
_PITCH = 0.6 * (1 + 5**0.5) / 2  # of the band; no simple fraction, so that a tone does not repeat
PAIRS = [{"modulus": m, "inputs": [f"I{m}", f"Q{m}"]} for m in THREE]
BOARDS = {
    "one channel": in_volts(0.141, max_input=1.2),
    "two channels": in_volts(0.141, 0.16, max_input=1.1),
    "two wide channels": in_volts(0.18, 0.24, max_input=0.72),
    "three channels": in_volts(0.14, 0.16, 0.18, max_input=1.2),
    "four channels": in_volts(0.14, 0.16, 0.18, 0.2, max_input=2.0),
    "three pairs": {"scale": 0.1, "max_input": 2.4, "pair": PAIRS},
}
SIGNALS = ("sine", "triangle", "speech", "qam")
# Oversampling, a fold's length in samples, and the samples of the capture.
PACES = (
    (100, 1, 12_000),
    (300, 2, 12_000),
    (1000, 5, 30_000),
    (2000, 12, 60_000),
    (5000, 30, 120_000),
)


@dataclass(frozen=True)
class Case:
    board: str = "two channels"
    signal: str = "sine"
    oversampling: float = 1000
    fold: float = 5
    samples: int = 30_000
    seed: int = 0


class Waveform:
    """A stimulus that is a function of time, so that it can be sampled with any skew."""

    length = sample_rate = None

    def __init__(self, case, real):
        self.name, self.real, self.band = case.signal, real, 0.5 / case.oversampling
        self.rng = np.random.default_rng([case.seed, 7])
        self.start, self.peak = self.rng.uniform(0, 1e6), 1.0
        self.lines = self.rng.uniform(0.1, 1, 24) * self.rng.choice([-1, 1], 24)
        self.phases = np.exp(2j * np.pi * self.rng.random(24))
        self.symbols = self.rng.choice([-3, -1, 1, 3], (4096, 2)) @ [1, 1j]
        whole = self.render(0, min(case.samples, 1 << 18))
        self.peak = max(np.abs(whole.real).max(), np.abs(whole.imag).max())

    def render(self, start, count):
        cycles = self.band * (self.start + np.arange(start, start + count))
        values = getattr(self, self.name)(cycles) / self.peak
        return values.real if self.real else values

    def sine(self, cycles):
        return np.exp(2j * np.pi * _PITCH * cycles)

    def triangle(self, cycles):
        i, q = (4 * np.abs((_PITCH * cycles + lead) % 1 - 0.5) - 1 for lead in (0, 0.25))
        return i + 1j * q

    def speech(self, cycles):
        """Syllables of some four cycles, with silence between."""
        voiced = sum(
            p * np.exp(2j * np.pi * f * cycles)
            for f, p in zip(self.lines, self.phases, strict=True)
        )
        return voiced * np.maximum(0, np.sin(2 * np.pi * cycles / 7) + 0.5) ** 2

    def qam(self, cycles):
        """16-QAM, with raised-cosine pulses."""
        time, total = cycles * 2 / 1.35, 0
        for near in range(-5, 7):
            symbol = np.floor(time).astype(int) + near
            away = time - symbol + 1e-9
            pulse = np.sinc(away) * np.cos(np.pi * 0.35 * away) / (1 - (0.7 * away) ** 2)
            total = total + self.symbols[symbol % 4096] * pulse
        return total


def bench_for(case, circuit=None, source=None, **keys):
    """Bits within 0.5%, an overlap of up to 10%, skews half a sample apart, and 0.5% mismatch."""
    rng, keys = np.random.default_rng(zlib.crc32(repr(case).encode())), BOARDS[case.board] | keys
    plain = check_bench(keys | {"sample_rate": RATE}, case.board)
    steps, fold = np.repeat(plain.moduli.fold_steps, 1 if plain.is_real else 2), case.fold / RATE
    values = {
        "fold_time": fold,
        "ringing_decay": fold * rng.uniform(0.12, 0.3),
        "overlap": (steps * rng.uniform(0.01, 0.1, len(steps))).tolist(),
        "bit_tolerance": rng.uniform(0.002, 0.005),
        "skew": (rng.uniform(-0.25, 0.25, len(steps)) / RATE).tolist(),
    }
    offsets = (steps * rng.uniform(-0.01, 0.01, len(steps))).tolist()
    source = {
        "kind": "sim",
        "preset": "circuit",
        "seed": case.seed,
        "realtime": False,
        "peak": plain.input_limit * rng.uniform(0.75, 0.9),
        "mismatch": 0.005,
        "flaws": {"offset": offsets, "gain_error": rng.uniform(-0.005, 0.005, len(steps)).tolist()},
        "circuit": values | (circuit or {}),
    } | (source or {})
    return check_bench(
        {"self_calibrate": True} | keys | {"sample_rate": RATE, "source": source}, ""
    )


def simulator(case, bench):
    device = simulator_for(bench)
    device.stimulus = Waveform(case, bench.is_real)
    return device


def noise_floor(adcs):
    """The rms error, volts, that the noise and the rounding of all ADCs together allow."""
    each = 1 if adcs.real else 2
    variances = np.repeat(adcs.noise, each) ** 2 + (adcs.fold_steps / 2**adcs.bits) ** 2 / 12
    return each / np.sqrt(np.sum(1 / variances))


def errors_of(values, truth):
    """What is left after the gain, phase, delay and small offset that all ADCs share."""
    # The median leaves out the jump from one burst to the next.
    slope = sum(
        j * median_filter(np.gradient(part), 5) for j, part in ((1, truth.real), (1j, truth.imag))
    )
    basis = np.column_stack([truth, truth.conj(), slope, np.ones(len(truth))])
    errors = np.nan_to_num(values, nan=1e3) - truth
    near = np.abs(errors) < 0.05 + 0.02 * np.abs(truth)
    if near.mean() < 0.3:
        return np.abs(errors)
    return np.abs(errors - basis @ np.linalg.lstsq(basis[near], errors[near])[0])
