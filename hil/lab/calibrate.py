"""From a capture to a calibration: choosing the samples and the method, and verifying the fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from core import Calibration, Flag, InputError
from core.analysis.alignment import REACH, align
from core.arrays import Floats, finite
from core.calibration import fitting
from core.calibration.absolute import make_absolute
from core.calibration.any_signal import calibrate_blind
from core.calibration.measurement import MeasuredAdcs
from core.calibration.plane import decode_within
from core.calibration.tone_fit import MIN_SAMPLES
from core.calibration.verifying import LEAST_SHARE, share_explained
from core.checking.edges import clipped_share
from core.checking.slips import find_slip
from core.decoding.rules import Rules
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.bench.slips import describe_slip
from hil.lab import findings
from hil.lab.calibrate_in_time import by_counting, by_prediction
from hil.lab.decoding import decode_runs, values_of

_TOLERATED_CLIPPING = 0.002
_TONE_HELD_OUT = 0.1  # the share at the end of a tone


def measure_adcs(
    bench: Bench, blocks: Sequence[RawBlock], second: Sequence[RawBlock] | None = None
) -> tuple[MeasuredAdcs, list[str]]:
    """Calibrate in time if the board needs it; or from a slow tone, if it is one; or else blind.

    Returns:
        The measurement, and sentences on what it means for this bench.

    Raises:
        InputError: The capture does not suit, the bench file has a slip, or the fit does not hold.
    """
    rules, runs = Rules(True, "mle", bench.max_input, bench.centered), _usable_runs(bench, blocks)
    if (count := sum(run.shape[1] for run in runs)) < MIN_SAMPLES:
        raise InputError(f"the capture has {count:,} samples; take at least {MIN_SAMPLES:,}")
    others = None if second is None else _usable_runs(bench, second)
    measured, verdict = _by_best_method(bench, rules, runs, others)
    shared = findings.without_reference(bench)
    if bench.reference:
        calibration, shared = _against_reference(bench, rules, measured.calibration, runs)
        measured = replace(measured, calibration=calibration)
    return measured, [verdict, *findings.findings(bench, measured), shared]


def _usable_runs(bench: Bench, blocks: Sequence[RawBlock]) -> list[Floats]:
    """The readings between gaps and missing samples. Refuse them if they are clipped."""
    whole, adcs = RawBlock.join(blocks), len(bench.inputs)
    present = np.all(np.isfinite(whole.volts[:adcs]), axis=0)
    flagged = whole.flag_bytes & Flag.CLIPPED.value != 0
    volts = whole.volts[:adcs, present]
    shares = [clipped_share(row, flagged[present]) for row in volts] if present.any() else [0]
    if (share := max(*shares, flagged.mean())) > _TOLERATED_CLIPPING:
        where = bench.inputs[int(np.argmax(shares))] if max(shares) else "an input"
        raise InputError(
            f"{where} is clipped in {share:.1%} of the capture; "
            "set the instrument's range wider than the fold step"
        )
    starts = np.cumsum([0, *(block.count for block in blocks[:-1])])
    resumed = starts[[block.resumes for block in blocks]]
    changes = np.flatnonzero(np.diff(present)) + 1
    edges = np.unique([0, *resumed, *changes, whole.count])
    return [whole.volts[:, a:b] for a, b in pairwise(edges) if present[a]] or [whole.volts[:, :0]]


def _by_best_method(
    bench: Bench, rules: Rules, runs: list[Floats], second: list[Floats] | None
) -> tuple[MeasuredAdcs, str]:
    """The measurement, and a sentence on how well it holds."""
    stated, own = (
        bench.stated_adcs(),
        [run[: len(bench.inputs)] for run in [*runs, *(second or ())]],
    )
    if fit := by_counting(bench, own, stated):
        return fit.measurement(), findings.counted(fit.explained)
    if slip := find_slip(stated, np.hstack(own), offsets=False).slip:
        raise InputError(f"{describe_slip(slip, bench)}. Correct that, and calibrate again")
    if len(bench.channels) == 1:
        return by_prediction(bench, own), findings.PREDICTED
    measured, explained = (
        _from_tone(bench, rules, runs, second) if second else _by_either_method(bench, rules, runs)
    )
    if (adcs := measured.calibration).delays.any():  # a fraction of the skew may be left
        moved = replace(adcs, skew=adcs.delays.astype(float))
        if fit := by_counting(bench, [moved.correct(run) for run in own], moved):
            return fit.measurement(), findings.counted(fit.explained)
    return measured, findings.verified(explained)


def _by_either_method(bench: Bench, rules: Rules, runs: list[Floats]) -> tuple[MeasuredAdcs, float]:
    """A tone's fit takes its DC level for zero, so it comes last if the input starts at zero."""
    volts = np.hstack(runs)[: len(bench.inputs)]
    if bench.centered:
        with suppress(InputError):
            return _from_tone(bench, rules, runs)
    if bench.beyond_range:  # in so wide a box, nearly exact moduli would be ambiguous
        with suppress(InputError):
            return calibrate_blind(
                bench.stated_adcs(), volts, replace(rules, max_input=None), bench.inputs
            )
    try:
        return calibrate_blind(bench.stated_adcs(), volts, rules, bench.inputs)
    except InputError:
        if not bench.centered:
            with suppress(InputError):
                return _from_tone(bench, rules, runs)
        raise


def _from_tone(
    bench: Bench, rules: Rules, runs: list[Floats], second: list[Floats] | None = None
) -> tuple[MeasuredAdcs, float]:
    """Fit the longest run but for its end, and verify on that."""
    volts, *others = (
        max(each, key=np.size)[: len(bench.inputs)] for each in (runs, second) if each is not None
    )
    end = int((1 - _TONE_HELD_OUT) * volts.shape[1])
    measured = fitting.calibrate(
        bench.moduli, volts[:, :end], next(iter(others), None), bench.inputs
    )
    adcs = measured.calibration
    # The tone's own mean is what this fit takes for zero.
    box = replace(rules.box(adcs), middle=0j)
    explained = share_explained(adcs, finite(adcs.correct(volts)[:, end:]), box)
    if explained < LEAST_SHARE:
        raise InputError(
            f"the fit explains only {explained:.0%} of the samples kept for testing it; check "
            "that the tone stays within max_input"
        )
    return measured, explained


def _against_reference(
    bench: Bench, rules: Rules, adcs: Calibration, runs: list[Floats]
) -> tuple[Calibration, str]:
    count = len(bench.inputs)
    pause = np.full((len(bench.all_inputs), REACH), np.nan)
    volts = np.hstack([part for run in runs for part in (run, pause)])
    if adcs.circuits or len(bench.channels) == 1:
        ends = np.cumsum([run.shape[1] for run in runs]).repeat(REACH)
        values = np.insert(values_of(decode_runs(bench, runs, adcs)), ends, np.nan)
    else:
        values = decode_within(adcs, adcs.correct(volts[:count]), rules.box(adcs))
    fit = align(values, volts[count:], float(adcs.fold_step.min() / 2))
    if fit is None:
        raise InputError(
            f"the reference on {' and '.join(bench.reference)} does not follow the signal that "
            "the ADCs show; check its cable, or leave out reference"
        )
    absolute = make_absolute(adcs, fit, bench.reference_gain)
    return absolute.adcs, findings.with_reference(bench, fit, absolute)
