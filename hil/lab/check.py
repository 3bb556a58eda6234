"""Judging a short capture: is each input alive and in range, and do the pairs agree?"""

from dataclasses import dataclass

import numpy as np

from core import CalibratedDecoder, Calibration, Flag, InputError
from core.arrays import Bools, Floats, pair_up
from core.trust.noise import HARMLESS_NOISE, MIN_SAMPLES, estimate_noise
from core.trust.wiring import coherence, explain
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.formatting import si

_TOO_NOISY = 1.5  # times the stated sigma
_USABLE_NOISE = 0.05  # in M, where sigma is not stated
_TOO_WIDE = 1.15  # fold steps, which leaves room for hysteresis and overshoot
_NARROW = 0.8


@dataclass(frozen=True, slots=True)
class InputReport:
    """One input. Volts; `problems` is empty if it is sound."""

    name: str
    low: float
    high: float
    fold_step: float
    problems: list[str]

    @property
    def span(self) -> float:
        """The share of the fold step that it covers."""
        return (self.high - self.low) / self.fold_step


@dataclass(frozen=True, slots=True)
class Checkup:
    """The findings. `noise` is per pair, volts; `advice` is for pairs that do not agree."""

    inputs: list[InputReport]
    noise: Floats
    agree: bool
    advice: list[str]

    @property
    def passed(self) -> bool:
        """Whether nothing is wrong."""
        return self.agree and not any(report.problems for report in self.inputs)


def examine(bench: Bench, capture: RawBlock, calibration: Calibration | None = None) -> Checkup:
    """Judge a capture of a signal that moves through the folds, as calibrated if that is given."""
    finite = np.isfinite(capture.volts)
    complete = finite.all(axis=0)
    volts = capture.volts[:, complete]
    ideal = volts
    if calibration:
        ideal = calibration.correct(volts)
        decoder = CalibratedDecoder(calibration, bench.max_input, bench.centered)
        ideal = calibration.as_ideal(ideal, decoder.decode_adcs(ideal).values)
    noise = estimate_noise(bench.moduli, pair_up(ideal, len(bench.pair)))
    if noise is None:
        raise InputError(f"only {volts.shape[1]} whole samples came; a check needs {MIN_SAMPLES}")
    stated = [pair.sigma or _USABLE_NOISE * bench.scale for pair in bench.pair]
    sigma = np.maximum(
        calibration.pair_sigma if calibration else stated, HARMLESS_NOISE * bench.scale
    )
    flagged = capture.flag_bytes[complete] & Flag.CLIPPED.value != 0
    each = len(bench.inputs) // len(bench.pair)
    inputs = [
        _examine_input(
            name, volts[row], flagged, bench.moduli.fold_steps[row // each], sigma[row // each]
        )
        for row, name in enumerate(bench.inputs)
    ]
    for report, share in zip(inputs, 1 - finite.mean(axis=1), strict=True):
        if share:
            report.problems.append(f"no reading in {share:.2%} of samples")
    agree = bool(np.all(noise <= _TOO_NOISY * sigma))
    return Checkup(inputs, noise, agree, [] if agree else _advise(bench, volts, sigma, inputs))


def _examine_input(
    name: str, volts: Floats, flagged: Bools, fold_step: float, sigma: float
) -> InputReport:
    low, high = np.percentile(volts, [0.2, 99.8])  # a few glitches do not count
    problems = []
    if high - low < min(8 * sigma, fold_step / 2):
        problems.append("flat line")
    elif clipped := clipped_share(volts, flagged):
        problems.append(f"clipped in {clipped:.2%} of samples")
    if high - low > _TOO_WIDE * fold_step + 6 * sigma:
        problems.append("wider than its fold step: check the probe factor, scale and modulus")
    return InputReport(name, low, high, fold_step, problems)


def clipped_share(volts: Floats, flagged: Bools) -> float:
    """The share of readings piled up at an extreme, or there when the device flagged clipping."""
    levels, counts = np.unique(volts, return_counts=True)
    share = 0.0
    for end in (0, -1) if len(levels) > 1 else ():
        piled = counts[end] > max(0.02 * len(volts), 8 * np.median(counts))
        if piled or (flagged[volts == levels[end]].all() and counts[end] > 1):
            share += counts[end] / len(volts)
    return share


def _advise(bench: Bench, volts: Floats, sigma: Floats, inputs: list[InputReport]) -> list[str]:
    if slips := explain(bench.moduli, volts, sigma, bench.inputs):
        return [f"They would agree if {slip}." for slip in slips]
    if any(report.problems for report in inputs):
        return ["Correct the faults of the inputs above first."]
    if coherence(bench.moduli, volts, sigma) > 0.2:
        return ["They track each other, so the wiring is right: raise sigma, or `sradc calibrate`."]
    advice = ["No simple wiring slip explains it. If the scale is right, try `sradc calibrate`."]
    if narrow := [report for report in inputs if report.span < _NARROW]:
        spans = ", ".join(f"{r.name} {si(r.high - r.low, 'V')}" for r in narrow)
        advice.append(f"If the signal does fold, these spans are too small: {spans}.")
    return advice
