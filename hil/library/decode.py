"""Recovering the signal in a capture."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Literal

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.reconnecting import unwrapped
from hil.bench.run_settings import RunSettings
from hil.lab.facts import Facts
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, CaptureLike, PathLike, Progress
from hil.library.capture import CaptureDevice
from hil.library.result import Result
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.report.signal_digest import CloseUp, SignalDigest
from hil.report.summary import Summary
from hil.storage.outputs import check_outputs, claimed
from hil.storage.replay import is_of_a_run, replay
from hil.storage.staging import check_plot_name, check_toml_name, staged
from hil.storage.writers import output_files, result_writer
from hil.stream import upsampling
from hil.stream.events import EventLog, Listener
from hil.stream.results import ResultBlock
from hil.stream.watched import report_late_notes

MAX_UPSAMPLE = 64


def decode(
    capture: CaptureLike,
    bench: BenchLike | None = None,
    *,
    calibration: CalibrationLike | None = None,
    method: str | None = None,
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
        method: One of `core.METHODS`. Default: the bench's.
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
    paths = arguments.paths_in(capture)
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
    bench, calibration_file = setup.bench, setup.calibration
    bench = bench.model_copy(update={"method": method}) if method else bench
    self_calibrate |= saved is not None
    bench = arguments.self_calibrating(bench, self_calibrate)
    read["the calibration"] = arguments.files_in(calibration, bench.calibration)
    events = EventLog(on_event)
    setup.report(events)

    with claimed(written, read, force=force), ExitStack() as stack:
        device = stack.enter_context(closing(arguments.as_device(setup.capture, bench, options)))
        info = device.open()
        if info.live:
            raise InputError(f"{info.identity} is live and may never end; use `stream` for it")
        rate = info.sample_rate or bench.sample_rate
        if not rate and bench.bandwidth:
            raise InputError(f"{info.identity} has no time base; set sample_rate in the bench file")
        events.note(*info.notes, *([] if rate else ["with no sample_rate, time counts samples"]))
        settings = RunSettings(bench, info, rate or 1.0, calibration_file)
        recording = arguments.recording_in(paths)
        was_live = bool(recording and is_of_a_run(recording))
        run = _Run(
            settings, events, was_live=was_live, digests=plot is not None, on_progress=on_progress
        )
        origin = _origin_of(device, info.identity, time_origin)
        if not was_live or self_calibrate:
            run.look_ahead(device)
        elif bench.self_calibrate and not calibration_file:
            events.note(
                "the first samples are suspect, as they were in the live run; give "
                "--self-calibrate to decode them too"
            )
        output_rate = settings.sample_rate * upsample

        kept: list[ResultBlock] = []
        sinks: list[Callable[[ResultBlock], None]] = [kept.append] if keep else []
        if output:
            draft = stack.enter_context(staged(output))
            writer = result_writer(draft, output_rate, settings.provenance(), bench.reference)
            sinks.append(stack.enter_context(closing(writer)).write)
        results = run.results(device, recording, origin, close_up=keep or plot is not None)
        for block in upsampling.upsample(results, int(upsample)) if upsample > 1 else results:
            for sink in sinks:
                sink(block)

        summary = Summary.of(settings.meta(), run.monitor.summary())
        if not summary.samples:
            raise InputError(f"{info.identity} holds no samples")
        run.close_up.alignment = run.monitor.alignment
        if saved:
            text = settings.learned_text(run.monitor.learned)
            stack.enter_context(staged(saved)).write_text(text, "utf-8")
        if bench_path and setup.found:
            text = setup.found.text(bench_path.parent)
            stack.enter_context(staged(bench_path)).write_text(text, "utf-8")
        if plot and run.digest:
            from hil.report.signal_plot import plot_signal

            drawing = plot_signal(info.identity, bench, run.close_up, run.digest)
            drawing.savefig(stack.enter_context(staged(plot)))
    return Result(
        kept, output_rate, summary, events.recent, bench, run.close_up, run.monitor.learned
    )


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


class _Run:
    """A capture's way through the pipeline, with all that watches it."""

    def __init__(
        self,
        settings: RunSettings,
        events: EventLog,
        *,
        was_live: bool,
        digests: bool,
        on_progress: Progress | None,
    ) -> None:
        bench, rate = settings.bench, settings.sample_rate
        self._settings, self._events, self._on_progress = settings, events, on_progress
        self._pipeline = Pipeline(bench, rate, settings.calibration, events, live=was_live)
        self.monitor = Monitor(bench, events, calibration=settings.calibration)
        self.digest = SignalDigest(rate) if digests else None
        self.close_up = CloseUp()
        events.note(*self._pipeline.notes())

    def look_ahead(self, device: Device) -> None:
        """Let the pipeline see the capture in advance, unless it can be read only once."""
        if isinstance(device, FileDevice | CaptureDevice):
            self._pipeline.look_ahead(lambda: device.blocks(threading.Event()))

    def results(
        self, device: Device, recording: Path | None, origin: float, *, close_up: bool
    ) -> Iterator[ResultBlock]:
        raw = device.blocks(threading.Event())
        blocks = self._pipeline.run(raw)
        if recording:
            blocks = replay(recording, raw, self._pipeline, self._settings, self._events)
        for block in blocks:
            self.monitor.observe(block)
            if close_up:
                self.close_up.add(block)
            result = replace(block.result, origin=origin) if origin else block.result
            if self.digest:
                self.digest.add(result)
            if self._on_progress and isinstance(device, FileDevice):
                self._on_progress(device.progress)
            yield result
        report_late_notes(self._events, device, self._settings.info)
