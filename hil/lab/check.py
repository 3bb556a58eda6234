"""Judging a short capture: is each input alive and in range, and do the pairs agree?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core import CalibratedDecoder, Calibration, Flag, InputError
from core.arrays import Bools, Floats, pair_up
from core.calibration.jumps import jumps_in
from core.checking.edges import clipped_share
from core.checking.noise import HARMLESS_NOISE, MIN_SAMPLES, comparable, estimate_noise
from core.checking.slips import WrongWidth, find_slip
from core.checking.wiring import coherence, explain
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.bench.slips import describe_slip
from hil.formatting import si
from hil.lab.calibrate import measure_adcs
from hil.lab.decoding import decode_runs
from hil.stream.acquisition import runs_in
from hil.stream.events import EventLog

_TOO_NOISY = 1.5  # times the stated sigma
_USABLE_NOISE = 0.05  # in M, where sigma is not stated
_TOO_WIDE = 1.15  # fold steps, which leaves room for hysteresis and overshoot
_NARROW = 0.8
_FAULTS = ("stuck", "disagreement", "run_out")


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
        slip: What the outputs say against the bench file, or against a circuit's calibration.
        is_learned: Whether the ADCs were judged as this capture has calibrated them.
    """

    inputs: list[InputReport]
    noise: Floats
    agree: bool
    advice: list[str]
    slip: str | None = None
    is_learned: bool = False

    @property
    def passed(self) -> bool:
        """Whether nothing is wrong."""
        return self.agree and not self.slip and not any(report.problems for report in self.inputs)


def examine(
    bench: Bench, blocks: Sequence[RawBlock], calibration: Calibration | None = None
) -> Checkup:
    """Judge a capture of a signal that moves through the folds, with the ADCs that a run would use.

    Those are the calibrated ones, or else those that the run would learn from such a signal.
    """
    capture, runs = RawBlock.join(blocks), [run[: len(bench.inputs)] for run in runs_in(blocks)]
    readings, scale = capture.volts[: len(bench.inputs)], bench.moduli.scale
    finite = np.isfinite(readings)
    complete = finite.all(axis=0)
    volts = readings[:, complete]
    if volts.shape[1] < MIN_SAMPLES:
        raise InputError(
            f"only {volts.shape[1]} complete samples arrived; a check needs {MIN_SAMPLES}"
        )
    learned, failure = (None, []) if calibration else _learned(bench, blocks, runs)
    adcs, events = calibration or learned, EventLog()
    noise = _noise(bench, adcs, runs, volts, events)
    stated = [
        pair.sigma or _USABLE_NOISE * min(scale, bench.moduli.fold_steps.min() / 4)
        for pair in bench.channels
    ]
    sigma = np.maximum(adcs.pair_sigma if adcs else stated, HARMLESS_NOISE * scale)
    flagged = capture.flag_bytes[complete] & Flag.CLIPPED.value != 0
    each, is_circuit = len(bench.inputs) // len(bench.channels), bool(adcs and adcs.circuits)
    steps, widest = bench.moduli.fold_steps, np.inf if is_circuit else _TOO_WIDE
    inputs = [
        _examine_input(name, volts[row], flagged, steps[row // each], sigma[row // each], widest)
        for row, name in enumerate(bench.inputs)
    ]
    for report, share in zip(inputs, 1 - finite.mean(axis=1), strict=True):
        if share:
            report.problems.append(f"no reading in {share:.2%} of samples")
    faults = [event.message for event in events.recent if event.kind in _FAULTS]
    agree = bool(np.all(noise <= _TOO_NOISY * sigma)) and not failure
    slip = (
        None if is_circuit else find_slip(adcs or bench.stated_adcs(), volts, offsets=not adcs).slip
    )
    explained = isinstance(slip, WrongWidth) and slip.factor
    advice = [] if agree or explained else failure or _advise(bench, volts, sigma, inputs, adcs)
    references = zip(bench.reference, capture.volts[len(readings) :], strict=True)
    inputs += [_examine_reference(name, row, bench.moduli.scale) for name, row in references]
    found = describe_slip(slip, bench) if slip else next(iter(faults), None)
    return Checkup(inputs, noise, agree, advice, found, is_learned=learned is not None)


def _learned(
    bench: Bench, blocks: Sequence[RawBlock], runs: list[Floats]
) -> tuple[Calibration | None, list[str]]:
    """The ADCs that a run would learn; or else why it cannot, if it must."""
    is_needed = bench.track and any(each and each.needs_a_circuit for each in jumps_in(runs))
    if not (bench.self_calibrate or is_needed):
        return None, []
    try:
        return measure_adcs(bench.model_copy(update={"reference": []}), blocks)[0].calibration, []
    except InputError as error:
        return None, [f"It cannot calibrate itself: {error}."] * is_needed


def _noise(
    bench: Bench, adcs: Calibration | None, runs: list[Floats], volts: Floats, events: EventLog
) -> Floats:
    """Of each pair, volts, by how the pairs differ. Decoding a circuit may report `events`."""
    pairs, errors = len(bench.channels), None
    if adcs and adcs.circuits:
        decoded = decode_runs(bench, runs, adcs, events)
        errors = np.hstack([adcs.residuals(block.readings, block.values) for block in decoded])
    if pairs == 1:  # it has nothing to agree with
        return np.zeros(1)
    if adcs and errors is None:
        corrected = adcs.correct(volts)
        decoder = CalibratedDecoder(adcs, bench.max_input, bench.centered)
        errors = adcs.residuals(corrected, decoder.decode_adcs(corrected).values)
    outputs = comparable(bench.moduli, volts) if errors is None else pair_up(errors, pairs)
    noise = estimate_noise(bench.moduli, outputs)
    return np.full(pairs, np.inf) if noise is None else noise


def _examine_reference(name: str, readings: Floats, scale: float) -> InputReport:
    present = readings[np.isfinite(readings)]
    low, high = np.percentile(present, [0.2, 99.8]) if len(present) else (np.nan, np.nan)
    problems = [] if high - low > scale / 8 else ["flat line"]
    if share := 1 - len(present) / len(readings):
        problems.append(f"no reading in {share:.2%} of samples")
    return InputReport(name, low, high, np.nan, problems)


def _examine_input(
    name: str, volts: Floats, flagged: Bools, fold_step: float, sigma: float, widest: float
) -> InputReport:
    low, high = np.percentile(volts, [0.2, 99.8])  # a few glitches do not count
    problems = []
    if high - low < min(8 * sigma, fold_step / 2):
        problems.append("flat line")
    elif clipped := clipped_share(volts, flagged):
        problems.append(f"clipped in {clipped:.2%} of samples")
    if high - low > widest * fold_step + 6 * sigma:
        problems.append("wider than its fold step")
    return InputReport(name, low, high, fold_step, problems)


def _advise(
    bench: Bench, volts: Floats, sigma: Floats, inputs: list[InputReport], adcs: Calibration | None
) -> list[str]:
    if slips := explain(bench.moduli, volts, sigma, bench.inputs):
        return [f"They would agree if {slip}." for slip in slips]
    if any(report.problems for report in inputs):
        return ["Correct the faults of the inputs above first."]
    if adcs:
        return [
            "They do not fit the calibration. If the wiring is right, run `sradc calibrate` again."
        ]
    if bench.self_calibrate:
        return ["It could not calibrate itself; that needs a signal that folds on every input."]
    if coherence(bench.moduli, volts, sigma) > 0.2:
        remedy = "raise sigma, or " * any(pair.sigma for pair in bench.channels)
        return [f"They track each other, so the wiring is right: {remedy}run `sradc calibrate`."]
    advice = ["No simple wiring mistake explains it. Try `sradc calibrate`."]
    if narrow := [report for report in inputs if report.span < _NARROW]:
        spans = ", ".join(f"{r.name} {si(r.high - r.low, 'V')}" for r in narrow)
        advice.append(f"If the signal does fold, these spans are too small: {spans}.")
    return advice
