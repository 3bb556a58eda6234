"""Random boards, and signals to calibrate them from, for the benchmarks and the tests."""

from dataclasses import replace

import numpy as np

import sradc
from benchmarks.benches import THREE
from core import Calibration
from firmware_interface import RawBlock
from hil.bench.loading import check_bench
from hil.pipeline import Pipeline
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock
from sim_backend import AdcModel, Flaws, make_stimulus


def in_volts(*thresholds, **keys):
    adcs = [{"input": f"CH{n}", "threshold": each} for n, each in enumerate(thresholds, 1)]
    return {"adc": adcs, "sample_rate": 1e5, **keys}


BOARDS = {
    "complex": {
        "scale": 0.1,
        "max_input": 11.7,
        "sample_rate": 1e5,
        "pair": [{"modulus": m, "inputs": [f"I{m}", f"Q{m}"]} for m in THREE],
    },
    "two channels": in_volts(0.141, 0.16, max_input=1.0),
    "four channels": in_volts(0.14, 0.16, 0.18, 0.2, max_input=3.0),
}
SIGNALS = ("speech", "noise", "qam", "fast tone", "bursts")
_BURST = 50


def bench_of(board, **keys):
    return check_bench(BOARDS[board] | keys, board)


def random_board(bench, seed, *, realistic=False, **flaws):
    """1% mismatch, gains within 0.5%, offsets within 0.3 M and σ = 0.02 M; or else the preset."""
    moduli, real = bench.moduli, bench.is_real
    if realistic:
        preset = Flaws.realistic(moduli, real=real, seed=seed)
        noise = 0.003 * moduli.fold_steps
        return AdcModel(moduli, noise, bits=12, centered=False, real=real, flaws=preset, seed=seed)
    scattered = Flaws(**flaws).scattered(
        len(bench.inputs), seed, mismatch=0.01, gain=0.005, offset=0.3 * moduli.scale
    )
    return AdcModel(
        moduli, 0.02 * moduli.scale, centered=seed % 2 == 0, real=real, flaws=scattered, seed=seed
    )


def true_calibration(adcs):
    """What a perfect calibration of a `random_board` would find."""
    flaws = {
        name: column[:, 0] for name, column in adcs.flaws.per_adc(len(adcs.fold_steps)).items()
    }
    gain = 1 + flaws["gain_error"]
    return replace(
        Calibration.nominal(adcs.moduli, adcs.noise, real=adcs.real),
        fold_step=adcs.fold_steps * (1 + flaws["fold_step_error"]) * gain,
        gain=gain,
        offset=flaws["offset"],
        phase=flaws["phase_error"],
    )


def signal_for(bench, kind, count, seed=0):
    """Volts, with a peak of 95% of the bench's limit. `nyquist` has independent samples."""
    rng, real = np.random.default_rng([seed, 9]), bench.is_real
    if kind == "fast tone":
        shape = make_stimulus("tone", frequency=rng.uniform(0.05, 0.45), real=real).render(0, count)
    elif kind == "qam":
        shape = make_stimulus("qam", real=real).render(1000 * seed, count)
    elif kind == "nyquist":
        shape = rng.uniform(-1, 1, (count, 2)) @ [1, 0 if real else 1j]
    else:
        spectrum = np.fft.fft(rng.normal(size=(count, 2)) @ [1, 1j])
        shape = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(count)) < 0.125))
        shape = shape.real if real else shape
        if kind == "speech":  # syllables, and silence for half the time
            shape = shape * np.maximum(0, np.sin(np.arange(count) / 700)) ** 3
        elif kind == "bursts":
            shape = rng.permutation(shape.reshape(-1, _BURST)).ravel()
    peak = max(np.abs(shape.real).max(), np.abs(shape.imag).max())
    return shape * (0.95 * bench.input_limit / peak)


class Bursts:
    """A device that gives readings as many short bursts."""

    def __init__(self, volts):
        self.volts = volts

    def open(self):
        return sradc.DeviceInfo("bursts", None, live=False)

    def blocks(self, stop):
        for start in range(0, self.volts.shape[1], _BURST):
            yield RawBlock(self.volts[:, start : start + _BURST], new_burst=True, ends_burst=True)

    def close(self):
        pass


def drifting(adcs, signal, total, seed=0):
    """The readings while each fold step moves evenly by the share `total`, up or down."""
    signs, start = np.random.default_rng(seed).choice([-1, 1], len(adcs.fold_steps)), adcs.flaws
    parts = []
    for at in range(0, len(signal), 500):
        error = start.fold_step_error + signs * total * at / len(signal)
        adcs.flaws = replace(start, fold_step_error=error)
        parts.append(adcs.convert(signal[at : at + 500]))
    return np.hstack(parts)


def live(bench, volts, calibration=None, size=8192):
    """Decode as a run does, with no view ahead. Return the results, and the kinds of event."""
    events = EventLog()
    blocks = (RawBlock(volts[:, at : at + size]) for at in range(0, volts.shape[1], size))
    steps = Pipeline(bench, bench.sample_rate, calibration, events, live=True).run(blocks)
    return ResultBlock.join([step.result for step in steps]), [e.kind for e in events.recent]


def wrong_folds(bench, values, signal):
    """Whether each value is off by half a fold step or more."""
    return ~(np.abs(values - signal) < bench.moduli.fold_steps.min() / 2)
