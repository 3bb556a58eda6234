"""Simulated boards, and a monitor's results gathered into arrays."""

from dataclasses import dataclass

import numpy as np

from core import Moduli
from core.adcs import Calibration
from core.decoding.rules import Rules
from core.trust.monitor import Change, FaultMonitor, MonitorState
from sim_backend import AdcModel, Flaws

SIGMA = 0.02
INTERVAL = 4096


@dataclass(frozen=True)
class Board:
    moduli: Moduli
    real: bool = False

    def adcs(self, sigma=SIGMA):
        return Calibration.nominal(self.moduli, sigma, real=self.real)

    def tone(self, count, amplitude, frequency=0.0137):
        signal = amplitude * np.exp(2j * np.pi * frequency * np.arange(count))
        return signal.real + 0j if self.real else signal

    def read(self, signal, sigma=SIGMA, seed=0, **flaws):
        model = AdcModel(self.moduli, sigma, real=self.real, flaws=Flaws(**flaws), seed=seed)
        return model.convert(signal)

    def monitor(self, max_input=None, sigma=SIGMA, stated=True, state=None):
        adcs, rules = self.adcs(sigma), Rules(max_input=max_input, track=False)
        stated = np.full(len(adcs.gain), stated)
        return FaultMonitor(adcs, stated, rules, INTERVAL, state or MonitorState())


THREE_PAIRS = Board(Moduli([4 + 5j, 4 - 5j, 7]))
FOUR_PAIRS = Board(Moduli([4 + 5j, 4 - 5j, 7 + 2j, 7 - 2j]))
TWO_REAL = Board(Moduli([5, 7]), real=True)
THREE_REAL = Board(Moduli([3, 4, 5]), real=True)
FOUR_REAL = Board(Moduli([3, 4, 5, 7]), real=True)


@dataclass(frozen=True)
class Run:
    """`changes` come after as many samples as their `times` say."""

    values: np.ndarray
    p_wrong: np.ndarray
    flags: np.ndarray
    changes: list
    times: list

    @property
    def story(self):
        words = {
            (True, True): "failed",
            (False, True): "recovered",
            (True, False): "disagreement",
            (False, False): "agreement",
        }
        return [(words[bool(c.diagnosis), c.pair is not None], c.pair) for c in self.changes]


def follow(monitor, volts, cuts=()):
    parts, changes, times, done = [], [], [], 0
    for block in np.split(volts, cuts, axis=1):
        for found in monitor.follow(block):
            if isinstance(found, Change):
                changes.append(found)
                times.append(done)
                continue
            estimates = found.estimates
            if found.decoder:
                found.decoder.search(found.volts, estimates)
            parts.append((estimates.values, estimates.p_wrong, estimates.flags))
            done += len(estimates.values)
    return Run(*map(np.concatenate, zip(*parts, strict=True)), changes, times)
