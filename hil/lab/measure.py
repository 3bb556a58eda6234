"""Measuring how good a bench's results are. docs/measuring.md defines the figures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from core import InputError
from core.analysis.record import MIN_RUN, Record
from core.analysis.tone_powers import TonePowers
from core.analysis.tones import ToneFit, find_tones, fit_tones
from core.arrays import Bools, Floats, split_pairs
from firmware_interface import Gap
from firmware_interface.generator import Arbitrary, Dc, Sine, Waveform
from hil.bench import Bench
from hil.bench.sources.serial import SerialSource
from hil.bench.sources.sim import SimSource
from hil.bench.sources.udp import UdpSource
from hil.formatting import listed, si
from hil.lab.figure_keys import FIGURES, Figure
from hil.lab.figure_values import Analysis
from hil.lab.measurement import Measurement
from hil.lab.truth import (
    Truth,
    truth_of_dc,
    truth_of_reference,
    truth_of_sine,
    truth_of_tones,
    truth_of_waveform,
)
from hil.report.measured_signal import MeasuredSignal
from hil.stream.results import ResultBlock

__all__ = ["FIGURES", "MAX_SAMPLES", "Figure", "Measurement", "check_settings", "measure_results"]

MAX_SAMPLES = 1 << 20
"""The most that are measured at once. They are all in memory, several times over."""

_MOST_BITS = 32
_LARGEST_V = 1e100  # squares must stay finite
_LEAST_TRUSTED = 0.1  # of a run; with fewer, the fit rests on its suspect samples too
_FAINT = 0.1  # of the noise and distortion; a weaker tone suggests a fault
_HUM_HZ = 50.0
_PURE = 1e-9  # of a waveform's power; a weaker line is rounding


def measure_results(
    bench: Bench,
    blocks: Sequence[ResultBlock],
    *,
    stimulus: Waveform | None = None,
    tones: Sequence[float] = (),
    full_scale: float | None = None,
    bits: float | None = None,
    has_time_base: bool = True,
) -> Measurement:
    """Measure decoded samples. Nothing is fitted or transformed across a gap.

    Args:
        bench: Where they come from.
        blocks: In order. Only the first `MAX_SAMPLES` are measured, with a note if there are more.
        stimulus: What is known to be at the board's input, volts. Its delay is fitted, and so are
            small errors of gain, offset and clock.
        tones: One or two expected frequencies, Hz, signed. Default: the stimulus's, or else
            whatever is found.
        full_scale: ± volts, for ENOB and the conventional ADC. Default: the bench's input limit.
        bits: Of the conventional ADC. Default: those that the bench's source states.
        has_time_base: False if the blocks' sample rate only counts samples.

    Raises:
        InputError: An argument was refused, or nothing can be measured.
    """
    check_settings(stimulus, tones, full_scale, bits)
    runs, notes = _runs_of(blocks)
    record = Record.of([run.values.real if bench.is_real else run.values for run in runs])
    suspect = np.concatenate([run.suspect for run in runs])
    _check_measurable(record)
    if not has_time_base and (len(tones) or isinstance(stimulus, Sine | Arbitrary)):
        raise InputError("the capture has no time base; set sample_rate in the bench file")
    rate, stimulus = runs[0].sample_rate, _as_seen(stimulus, bench)

    used, fit = _for_fitting(record, suspect), None
    if expected := [abs(f) if bench.is_real else f for f in tones] or _tones_in(stimulus, bench):
        fit = fit_tones(record, used, [f / rate for f in expected], bench.moduli.scale)
    elif stimulus is None:
        fit = find_tones(record, used, bench.moduli.scale)
    truth = _truth(bench, record, used, runs, stimulus, fit)
    analysis = Analysis(
        record,
        rate if has_time_base else None,
        suspect,
        gaps=sum(bool(run.gaps) for run in runs[1:]),
        full_scale=full_scale or bench.box.half,
        bits=bits or _stated_bits(bench),
        tones=fit,
        truth=truth,
        is_dc=isinstance(stimulus, Dc),
    )
    figures, powers = analysis.figures(np.ones(record.count, bool))
    trusted = analysis.figures(~suspect)[0] if suspect.any() else dict(figures)
    notes += _notes(analysis, powers, expected)
    parts, name = (truth.parts, truth.name) if truth else (None, "")
    detail = MeasuredSignal(
        record, analysis.sample_rate, suspect, analysis.wrong(), parts, name, powers
    )
    absent = _absent(truth, powers, expected) if stimulus else ""
    return Measurement(figures, trusted, notes, _kind(analysis), bench.name, detail, absent=absent)


def check_settings(
    stimulus: Waveform | None, tones: Sequence[float], full_scale: float | None, bits: float | None
) -> None:
    """Refuse those arguments of `measure_results` that no samples could make right."""
    if full_scale is not None and not (_is_number(full_scale) and 0 < full_scale < _LARGEST_V):
        raise InputError(f"the full scale must be a positive number of volts, not {full_scale!r}")
    if bits is not None and not (_is_number(bits) and 1 <= bits <= _MOST_BITS):
        raise InputError(f"bits must be a number from 1 to {_MOST_BITS}, not {bits!r}")
    listing = isinstance(tones, Sequence | np.ndarray)
    if not listing or len(tones) > 2 or not all(_is_number(each) and each for each in tones):
        raise InputError(f"tones must list one or two frequencies other than 0 Hz, not {tones!r}")
    match stimulus:
        case None:
            return
        case Sine():
            sound = _is_number(stimulus.frequency) and stimulus.largest < _LARGEST_V
        case Dc():
            sound = abs(stimulus.level) < _LARGEST_V
        case Arbitrary():
            samples, rate = np.asarray(stimulus.samples), stimulus.sample_rate
            if samples.ndim != 1 or not 0 < len(samples) <= MAX_SAMPLES:
                raise InputError(f"the stimulus must be one row of 1 to {MAX_SAMPLES:,} samples")
            sound = _is_number(rate) and rate > 0 and np.abs(samples).max() < _LARGEST_V
        case _:
            raise InputError(
                f"the stimulus must be a Sine, a Dc or an Arbitrary, not {type(stimulus).__name__}"
            )
    if not sound:
        raise InputError(f"the stimulus needs finite numbers, and any rate above 0: {stimulus}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _runs_of(blocks: Sequence[ResultBlock]) -> tuple[list[ResultBlock], list[str]]:
    """Join the blocks that follow on from each other, and note what is left over."""
    groups: list[list[ResultBlock]] = []
    gaps: tuple[Gap, ...] = ()
    room, broken = MAX_SAMPLES, True
    for block in blocks:
        broken, gaps = broken or block.resumes, (*gaps, *block.gaps)
        if not block.count or not room:
            continue
        last = groups[-1][-1] if groups else block
        if broken or (block.first_sample, block.burst) != (last.next_sample, last.burst):
            groups.append([])
        groups[-1].append(replace(block[:room], gaps=gaps))
        room, broken, gaps = room - groups[-1][-1].count, False, ()
    if not groups:
        raise InputError("there are no samples to measure")
    total = sum(block.count for block in blocks)
    notes = [f"only the first {MAX_SAMPLES:,} of {total:,} samples were measured"]
    return [ResultBlock.join(group) for group in groups], notes if total > MAX_SAMPLES else []


def _check_measurable(record: Record) -> None:
    if not record.finite.any():
        raise InputError(
            f"none of the {record.count:,} samples has a value; `sradc check` says which input "
            "gives no readings"
        )
    if not record.fittable.any():
        raise InputError(
            f"a measurement needs {MIN_RUN} samples with no gap between them, and there are at "
            f"most {record.per_run(record.finite).max():.0f}"
        )


def _for_fitting(record: Record, suspect: Bools) -> Bools:
    """The trusted samples, and all those of a run that has too few."""
    held, trusted = record.per_run(record.fittable), record.per_run(record.fittable & ~suspect)
    too_few = trusted < np.maximum(MIN_RUN, _LEAST_TRUSTED * held)
    return np.asarray(record.fittable & (~suspect | too_few[record.run]))


def _as_seen(stimulus: Waveform | None, bench: Bench) -> Waveform | None:
    """The stimulus in its simplest form. A real bench sees only the real part."""
    if isinstance(stimulus, Sine):
        if not stimulus.peak or not stimulus.frequency:
            return Dc(stimulus.level + stimulus.peak)
        frequency = abs(stimulus.frequency) if bench.is_real else stimulus.frequency
        return Sine(abs(stimulus.peak), frequency, stimulus.level)
    if isinstance(stimulus, Arbitrary):
        samples = np.asarray(stimulus.samples, complex)
        samples = samples.real if bench.is_real else samples
        is_constant = np.all(samples == samples[0])
        return Dc(complex(samples[0])) if is_constant else replace(stimulus, samples=samples)
    return stimulus


def _tones_in(stimulus: Waveform | None, bench: Bench) -> list[float]:
    """The frequencies, Hz, of a stimulus that is one or two tones."""
    if isinstance(stimulus, Sine):
        return [stimulus.frequency]
    if not isinstance(stimulus, Arbitrary):
        return []
    power = np.abs(np.fft.fft(stimulus.samples - stimulus.samples.mean())) ** 2
    grid = np.fft.fftfreq(len(power), 1 / stimulus.sample_rate)
    lines = grid[(power > _PURE * power.sum()) & (grid > 0 if bench.is_real else grid != 0)]
    # A tone and its own image are measured as a waveform.
    is_tones = len(lines) <= 2 and len(set(np.abs(lines))) == len(lines)
    return sorted(lines.tolist(), key=abs) if is_tones else []


def _truth(
    bench: Bench,
    record: Record,
    used: Bools,
    runs: list[ResultBlock],
    stimulus: Waveform | None,
    fit: ToneFit | None,
) -> Truth | None:
    """The best that is known: the stimulus, else a reference, else the fitted tones."""
    rate = runs[0].sample_rate
    if isinstance(stimulus, Dc):
        return truth_of_dc(bench, record, stimulus.level)
    if isinstance(stimulus, Arbitrary):
        period = split_pairs(stimulus.samples[None])
        repeats = stimulus.sample_rate / period.shape[1] / rate
        return truth_of_waveform(bench, record, used, period, repeats)
    if isinstance(stimulus, Sine) and fit:
        if fit.lines.tones > 1:
            raise InputError("the stimulus is one tone, but two tones are expected")
        return truth_of_sine(bench, fit, stimulus.peak, stimulus.frequency / rate, stimulus.level)
    references: list[Floats] = [run.reference for run in runs if run.reference is not None]
    if len(references) == len(runs) and (
        truth := truth_of_reference(bench, record, np.hstack(references)[: record.axes])
    ):
        return truth
    return truth_of_tones(bench, fit) if fit else None


def _stated_bits(bench: Bench) -> int | None:
    if isinstance(bench.source, SimSource):
        return bench.source.make_adcs(bench).bits
    return bench.source.bits if isinstance(bench.source, SerialSource | UdpSource) else None


def _kind(analysis: Analysis) -> str:
    if analysis.tones:
        return "tone" if analysis.tones.lines.tones == 1 else "two tones"
    return "dc" if analysis.is_dc else "other"


def _absent(truth: Truth | None, powers: TonePowers | None, expected: list[float]) -> str:
    for frequency, present in zip(expected, powers.present if powers else (), strict=False):
        if not present:
            return f"there is no tone near {si(frequency, 'Hz', 6)}"
    return truth.absent if truth else "nothing could be fitted"


def _notes(analysis: Analysis, powers: TonePowers | None, expected: list[float]) -> Iterator[str]:
    """What went wrong first, and then how the figures were obtained."""
    record, truth = analysis.record, analysis.truth
    problems = list(_tone_problems(powers, expected)) if powers else []
    yield from problems
    if truth is None:
        yield (
            "the signal is not one or two tones with a whole cycle between gaps, and there is no "
            "usable reference, so only its levels are given"
        )
        return
    # With the tone absent or mirrored, advice about the gain would mislead.
    yield from [] if problems and truth.clock_ppm is not None else truth.notes
    yield f"a sample is wrong if it is over {si(truth.tolerance, 'V')} from {truth.name}"
    if left_out := record.count - int(analysis.compared().sum()):
        yield f"{left_out:,} samples were not compared, as {truth.name} is not known there"
    if len(record.starts) > 1:
        yield f"the samples are in {len(record.starts):,} runs, and nothing was fitted across a gap"
    if powers and not powers.resolved.all():
        orders = [str(order) for order in sorted(set(powers.orders[~powers.resolved]))]
        yield (
            f"distortion of order {listed(orders)} overlaps other spectral lines, and is counted "
            "with them; to separate them, use another frequency or more samples"
        )
    if (
        powers
        and analysis.sample_rate
        and (left := powers.lowest_spur * analysis.sample_rate) > _HUM_HZ
    ):
        yield (
            f"SFDR leaves out the band below {si(left, 'Hz')}, in which mains hum falls, as a "
            "run holds less than a cycle of it; a longer record narrows that band"
        )
    if analysis.bits and not analysis.is_dc:
        yield (
            f"the conventional ADC is an ideal one of {analysis.bits:g} bits over "
            f"±{si(analysis.full_scale, 'V')}"
        )


def _tone_problems(powers: TonePowers, expected: list[float]) -> Iterator[str]:
    found = zip(expected, powers.present, powers.tones, powers.images, strict=False)
    for frequency, present, tone, image in found:
        if not present or max(tone, image) < _FAINT * powers.noise_and_distortion:
            yield f"there is little or no tone near {si(frequency, 'Hz', 6)}"
        elif image > tone:
            yield (
                f"the tone is at {si(-frequency, 'Hz', 6)}, not {si(frequency, 'Hz', 6)}: I and Q "
                "are exchanged, or one is inverted. Its levels are those at the expected frequency"
            )
