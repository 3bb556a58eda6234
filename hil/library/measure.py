"""Measuring how well a bench converts a signal."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace

from core.analysis.record import MIN_RUN
from core.arrays import split_pairs
from firmware_interface import ReadOptions
from firmware_interface.generator import Waveform
from hil.bench.run_settings import RunSettings
from hil.lab.decoding import CaptureRun
from hil.lab.facts import Facts
from hil.lab.measure import MAX_SAMPLES, Measurement, check_settings, measure_results
from hil.lab.measure_circuit import add_circuit_figures
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, CaptureLike, PathLike
from hil.pipeline.samples import Samples
from hil.storage.inputs import source_of
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import check_plot_name, check_toml_name, staged
from hil.stream import acquisition
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock
from hil.stream.watched import report_late_notes

SOURCE_SAMPLES = 100_000
"""Taken from the bench's source, unless another number is asked for."""

_LIVE_S = 30.0  # the longest wait for a live source
_BEYOND = 4096  # samples of a capture that are read as the neighbours of the last measured ones


def measure(
    capture: CaptureLike | None = None,
    bench: BenchLike | None = None,
    *,
    stimulus: Waveform | None = None,
    tones: Sequence[float] = (),
    full_scale: float | None = None,
    bits: float | None = None,
    samples: int | None = None,
    calibration: CalibrationLike | None = None,
    self_calibrate: bool = False,
    options: ReadOptions | None = None,
    plot: PathLike | None = None,
    force: bool = False,
    thresholds: Sequence[float] | None = None,
    max_input: float | None = None,
    signal_mean: float | None = None,
    sample_rate: float | None = None,
    save_bench: PathLike | None = None,
) -> Measurement:
    """Decode a signal and give its SINAD, ENOB, wrong samples and so on, as `sradc measure` does.

    Args:
        capture: In any form that `decode` takes, or a `Device`. Default: the bench's source.
        bench: As for `decode`.
        stimulus: A `Sine`, `Dc` or `Arbitrary` that is known to be at the board's input, volts.
        tones: One or two expected frequencies, Hz, signed. Default: whatever is found.
        full_scale: ± volts, for ENOB and the conventional ADC. Default: the bench's input limit.
        bits: Of the conventional ADC. Default: those that the bench's source states.
        samples: The most to use, up to 1,048,576. Default: that many of a capture, and 100,000 of
            the bench's source.
        calibration, self_calibrate: As for `decode`.
        options: What a file does not say of itself.
        plot: Also draw the spectrum and the residual in this .png, .svg or .pdf file.
        force: Replace a file that exists.
        thresholds, max_input, signal_mean, sample_rate, save_bench: As for `decode`.

    Raises:
        InputError: An argument or a file was refused, or nothing can be measured.
        DeviceError: A live source failed.
    """
    paths, plot = arguments.paths_in(capture), arguments.optional_path(plot)
    check_settings(stimulus, tones, full_scale, bits)
    if samples is None:
        samples = SOURCE_SAMPLES if capture is None else MAX_SAMPLES
    arguments.check_count("samples", samples, MIN_RUN, MAX_SAMPLES)
    read = {"the capture": arguments.files_in(capture), "the bench file": arguments.files_in(bench)}
    facts = Facts(thresholds, max_input, signal_mean, sample_rate)
    saved = arguments.optional_path(save_bench)
    setup = arguments.set_up(capture, bench, calibration, options, facts, is_saved=bool(saved))
    bench = arguments.self_calibrating(setup.bench, self_calibrate)
    read["the calibration"] = arguments.files_in(calibration, bench.calibration)
    read["the source"] = source_of(bench) if capture is None else []
    written = [
        path for path in (plot and check_plot_name(plot), saved and check_toml_name(saved)) if path
    ]
    check_outputs(written, read, force=force)

    device, events = arguments.as_device(setup.capture, bench, options), EventLog()
    setup.report(events)
    wanted = int(samples) + (0 if capture is None else _BEYOND)
    info, raw = acquisition.capture(device, bench.sample_rate, wanted, _LIVE_S)
    events.note(*info.notes)
    report_late_notes(events, device, info)
    settings = RunSettings(bench, info, info.sample_rate or 1.0, setup.calibration)
    run = CaptureRun(settings, events, arguments.recording_in(paths), learns_first=self_calibrate)
    results = _first(run.results(lambda: raw), int(samples))

    taken, arrived = sum(block.count for block in results), sum(block.count for block in raw)
    if taken < arrived:
        events.note(f"only the first {taken:,} samples were measured")
    elif info.live and results and results[-1].next_sample < samples:
        events.note(f"only {taken:,} samples arrived in {_LIVE_S:g} s")
    measured = measure_results(
        bench,
        results,
        stimulus=stimulus,
        tones=tones,
        full_scale=full_scale,
        bits=bits,
        has_time_base=info.sample_rate is not None,
    )
    add_circuit_figures(measured, bench, raw, info.sample_rate)
    measured.title = f"{bench.name}: {info.identity}"
    measured.notes[:0] = [event.message for event in events.recent]
    with claimed(written, read, force=force), ExitStack() as stack:
        if plot:
            measured.plot().savefig(stack.enter_context(staged(plot)))
        if saved and setup.found:
            stack.enter_context(staged(saved)).write_text(setup.found.text(saved.parent), "utf-8")
    return measured


def _first(blocks: Iterable[Samples], count: int) -> list[ResultBlock]:
    """That many results. The simulator's own input stands in for a reference."""
    results = []
    for block in blocks:
        result, truth = block.result, block.raw.truth
        if result.reference is None and truth is not None:
            result = replace(result, reference=split_pairs(truth.astype(complex)[None]))
        results.append(result[:count])
        if (count := count - result.count) <= 0:
            break
    return results
