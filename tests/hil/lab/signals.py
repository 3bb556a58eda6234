"""Signals whose figures are known exactly, as the results of a bench."""

import numpy as np

from benchmarks.benches import make_bench
from core import Flag
from hil.lab.measure import measure_results
from hil.stream.results import ResultBlock

RATE = 1e5
REAL = make_bench(moduli=("5", "6", "7"), real=True)
COMPLEX = make_bench()


def block_of(values, suspect=False, first_sample=0, **fields):
    flags = np.full(len(values), suspect, np.uint8) * np.uint8(Flag.SUSPECT)
    return ResultBlock(
        values.astype(complex), flags.astype(np.float32), flags, first_sample, RATE, 0.0, **fields
    )


def measured(*runs, suspect=False, **options):
    """Each run is a burst of its own."""
    bench = COMPLEX if np.iscomplexobj(runs[0]) else REAL
    blocks = [block_of(run, suspect, burst=burst) for burst, run in enumerate(runs)]
    return measure_results(bench, blocks, **options)


def wave(frequency, count, phase=0.3):
    return np.exp(1j * (2 * np.pi * frequency / RATE * np.arange(count) + phase))


def noise(rms, count, real=True, seed=0):
    """White, with exactly that rms value."""
    draws = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 0 if real else 1j]
    return rms * draws / np.sqrt(np.mean(np.abs(draws) ** 2))


def db(amplitude_ratio):
    return 20 * np.log10(amplitude_ratio)
