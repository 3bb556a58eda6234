"""Recovering the signal in a capture."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Literal

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.reconnecting import unwrapped
from hil.lab.facts import Facts
from hil.library import arguments
from hil.library.arguments import (
    BenchLike,
    CalibrationLike,
    CaptureLike,
    MethodLike,
    PathLike,
    Progress,
)
from hil.library.opened import OpenedCapture
from hil.library.result import Result
from hil.report.signal_digest import CloseUp, SignalDigest
from hil.report.summary import Summary
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import check_plot_name, check_toml_name, staged
from hil.storage.writers import output_files, result_writer
from hil.stream import upsampling
from hil.stream.events import EventLog, Listener
from hil.stream.results import ResultBlock

MAX_UPSAMPLE = 64


def decode(
    capture: CaptureLike,
    bench: BenchLike | None = None,
    *,
    calibration: CalibrationLike | None = None,
    method: MethodLike | None = None,
    self_calibrate: bool = False,
    save_calibration: PathLike | None = None,
    time_origin: Literal["first", "capture"] = "first",
    upsample: int = 1,
    options: ReadOptions | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    force: bool = False,
    keep: bool = True,
    on_event: Listener | None = None,
    on_progress: Progress | None = None,
    thresholds: Sequence[float] | None = None,
    max_input: float | None = None,
    signal_mean: float | None = None,
    sample_rate: float | None = None,
    save_bench: PathLike | None = None,
) -> Result:
    """Recover the signal in a capture, as `sradc decode` does.

    Args:
        capture: A file, a list of files with one time base, a recording's name, a `Capture`, or
            volts as an (ADCs, n) array, or as a complex one with a row per pair. Rows for the
            reference may follow.
        bench: A bench file, a `Bench`, or a dict with a bench file's keys. A recording has its own.
            Default: the real-valued board that is found in the capture.
        calibration: A file, or what `calibrate` returned. Default: the bench's.
        method: One of `core.METHODS`, or your own: a function of the (L, n) outputs and the
            moduli that gives n values, or a class like `core.Decoder`. Default: the bench's.
        self_calibrate: Learn the ADCs from the capture itself, whatever the bench says.
        save_calibration: Do that, and write what was learned to this file.
        time_origin: Whether times count from the first sample, or as the capture's file has them.
        upsample: Give this many samples for each one, up to 64.
        options: What a file does not say of itself.
        output: Also write the result to this .npy, .csv or .sigmf-meta file.
        plot: Also draw it in this .png, .svg or .pdf file.
        force: Replace files that exist.
        keep: If false, the result has only its summary and events, and memory stays flat.
        on_event: Called with each note and warning as it arises.
        on_progress: Called with the share of a file that has been read, 0 to 1.
        thresholds, max_input, signal_mean, sample_rate: Without a bench, what is known of these
            keys of a bench file. They are needed only if a message asks for them.
        save_bench: Write the bench that was found to this file.

    Raises:
        InputError: An argument or a file was refused. Nothing has been written.
    """
    output, plot = arguments.optional_path(output), arguments.optional_path(plot)
    arguments.check_count("upsample", upsample, 1, MAX_UPSAMPLE)
    read = {"the capture": arguments.files_in(capture), "the bench file": arguments.files_in(bench)}
    saved, bench_path = map(arguments.optional_path, (save_calibration, save_bench))
    written = output_files(output, raw=False) if output else []
    written += [
        path
        for path in (
            plot and check_plot_name(plot),
            saved,
            bench_path and check_toml_name(bench_path),
        )
        if path
    ]
    if bench is None:  # finding it takes a while
        check_outputs(written, read, force=force)
    facts = Facts(thresholds, max_input, signal_mean, sample_rate)
    setup = arguments.set_up(capture, bench, calibration, options, facts, is_saved=bool(bench_path))
    if method:
        chosen = setup.bench.model_copy(update={"method": arguments.as_method(method)})
        setup = replace(setup, bench=chosen)
    read["the calibration"] = arguments.files_in(calibration, setup.bench.calibration)
    events, self_calibrate = EventLog(on_event), self_calibrate or saved is not None

    with claimed(written, read, force=force), ExitStack() as stack:
        opened = OpenedCapture(setup, options, events, self_calibrate=self_calibrate)
        stack.callback(opened.close)
        settings, run = opened.settings, opened.run
        bench, info = settings.bench, settings.info
        origin = _origin_of(opened.device, info.identity, time_origin)
        close_up, digest = CloseUp(), SignalDigest(settings.sample_rate)
        output_rate = settings.sample_rate * upsample

        kept: list[ResultBlock] = []
        sinks: list[Callable[[ResultBlock], None]] = [kept.append] if keep else []
        if output:
            draft = stack.enter_context(staged(output))
            writer = result_writer(draft, output_rate, settings.provenance(), bench.reference)
            sinks.append(stack.enter_context(closing(writer)).write)

        def results() -> Iterator[ResultBlock]:
            for block in opened.results(on_progress):
                result = replace(block.result, origin=origin) if origin else block.result
                if keep or plot:
                    close_up.add(block)
                if plot:
                    digest.add(result)
                yield result

        for block in upsampling.upsample(results(), int(upsample)) if upsample > 1 else results():
            for sink in sinks:
                sink(block)

        summary = Summary.of(settings.meta(), run.monitor.summary())
        if not summary.samples:
            raise InputError(f"{info.identity} holds no samples")
        close_up.alignment = run.monitor.alignment
        if saved:
            text = settings.learned_text(run.monitor.learned)
            stack.enter_context(staged(saved)).write_text(text, "utf-8")
        if bench_path and setup.found:
            text = setup.found.text(bench_path.parent)
            stack.enter_context(staged(bench_path)).write_text(text, "utf-8")
        if plot:
            from hil.report.signal_plot import plot_signal

            drawing = plot_signal(info.identity, bench, close_up, digest)
            drawing.savefig(stack.enter_context(staged(plot)))
    return Result(kept, output_rate, summary, events.recent, bench, close_up, run.monitor.learned)


def _origin_of(device: Device, identity: str, time_origin: str) -> float:
    """The time of the first sample, seconds."""
    if time_origin == "first":
        return 0.0
    if time_origin != "capture":
        raise InputError(f"time_origin must be first or capture, not {time_origin!r}")
    device = unwrapped(device)
    if not isinstance(device, FileDevice) or device.start_time is None:
        raise InputError(f"{identity} does not say when it starts; leave out --time-origin")
    return device.start_time
