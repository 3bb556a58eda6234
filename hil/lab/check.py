"""Judging a short capture: is each input alive and in range, and do the pairs agree?"""

from dataclasses import dataclass

import numpy as np

from core import CalibratedDecoder, Calibration, Flag, InputError
from core.arrays import Bools, Floats, pair_up
from core.checking.noise import HARMLESS_NOISE, MIN_SAMPLES, comparable, estimate_noise
from core.checking.slips import WrongWidth, find_slip
from core.checking.wiring import coherence, explain
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.bench.slips import describe_slip
from hil.formatting import si

_TOO_NOISY = 1.5  # times the stated sigma
_USABLE_NOISE = 0.05  # in M, where sigma is not stated
_TOO_WIDE = 1.15  # fold steps, which leaves room for hysteresis and overshoot
_NARROW = 0.8


@dataclass(frozen=True, slots=True)
class InputReport:
    """One input. Volts; `problems` is empty if it is sound. A reference's step is NaN."""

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
    """The findings.

    Attributes:
        noise: Per pair, volts.
        advice: For pairs that do not agree.
        slip: What the outputs' edges say against the bench file.
    """

    inputs: list[InputReport]
    noise: Floats
    agree: bool
    advice: list[str]
    slip: str | None = None

    @property
    def passed(self) -> bool:
        """Whether nothing is wrong."""
        return self.agree and not self.slip and not any(report.problems for report in self.inputs)


def examine(bench: Bench, capture: RawBlock, calibration: Calibration | None = None) -> Checkup:
    """Judge a capture of a signal that moves through the folds, as calibrated if that is given."""
    readings, scale = capture.volts[: len(bench.inputs)], bench.moduli.scale
    finite = np.isfinite(readings)
    complete = finite.all(axis=0)
    volts = readings[:, complete]
    if len(bench.channels) == 1:  # it has nothing to agree with
        noise = np.zeros(1) if volts.shape[1] >= MIN_SAMPLES else None
    elif calibration:
        corrected = calibration.correct(volts)
        decoder = CalibratedDecoder(calibration, bench.max_input, bench.centered)
        errors = calibration.residuals(corrected, decoder.decode_adcs(corrected).values)
        noise = estimate_noise(bench.moduli, pair_up(errors, len(bench.channels)))
    else:
        noise = estimate_noise(bench.moduli, comparable(bench.moduli, volts))
    if noise is None:
        raise InputError(
            f"only {volts.shape[1]} complete samples arrived; a check needs {MIN_SAMPLES}"
        )
    stated = [
        pair.sigma or _USABLE_NOISE * min(scale, bench.moduli.fold_steps.min() / 4)
        for pair in bench.channels
    ]
    sigma = np.maximum(calibration.pair_sigma if calibration else stated, HARMLESS_NOISE * scale)
    flagged = capture.flag_bytes[complete] & Flag.CLIPPED.value != 0
    each = len(bench.inputs) // len(bench.channels)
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
    slip = find_slip(calibration or bench.stated_adcs(), volts, offsets=calibration is None).slip
    explained = isinstance(slip, WrongWidth) and slip.factor
    advice = [] if agree or explained else _advise(bench, volts, sigma, inputs)
    references = zip(bench.reference, capture.volts[len(readings) :], strict=True)
    inputs += [_examine_reference(name, row, bench.moduli.scale) for name, row in references]
    return Checkup(inputs, noise, agree, advice, describe_slip(slip, bench) if slip else None)


def _examine_reference(name: str, readings: Floats, scale: float) -> InputReport:
    present = readings[np.isfinite(readings)]
    low, high = np.percentile(present, [0.2, 99.8]) if len(present) else (np.nan, np.nan)
    problems = [] if high - low > scale / 8 else ["flat line"]
    if share := 1 - len(present) / len(readings):
        problems.append(f"no reading in {share:.2%} of samples")
    return InputReport(name, low, high, np.nan, problems)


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
        problems.append("wider than its fold step")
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
        return [
            "They track each other, so the wiring is right: raise sigma, or run `sradc calibrate`."
        ]
    advice = ["No simple wiring mistake explains it. Try `sradc calibrate`."]
    if narrow := [report for report in inputs if report.span < _NARROW]:
        spans = ", ".join(f"{r.name} {si(r.high - r.low, 'V')}" for r in narrow)
        advice.append(f"If the signal does fold, these spans are too small: {spans}.")
    return advice
