"""The commands for capture files: inspect, decode and simulate."""

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from typing import Annotated

import numpy as np
import typer
from rich.table import Table

from core import InputError
from firmware_interface.device import missing_samples
from firmware_interface.files.device import FileDevice
from firmware_interface.files.opening import ReadOptions, locate
from hil.acquisition import first_samples
from hil.bench import load_bench
from hil.cli.console import out, print_event, progress_bar, say
from hil.cli.options import (
    METHOD_HELP,
    AsJson,
    BenchArgument,
    CalibrationOption,
    Duration,
    Force,
    Output,
    Plot,
)
from hil.cli.read_options import takes_read_options
from hil.cli.summary import summary
from hil.events import EventLog
from hil.formatting import plain, si
from hil.plotting import check_plot_name
from hil.results import ResultBlock
from hil.setup import Setup, load_settings
from hil.simulation import simulator_for
from hil.storage.staging import refuse_existing, staged
from hil.storage.writers import NpyFile, kind_of, output_files, raw_writer, result_writer

Captures = Annotated[
    list[Path], typer.Argument(metavar="CAPTURE...", help="A file, or one per channel or scope.")
]
_DEFAULT_SAMPLES = 100_000


@takes_read_options
def inspect(captures: Captures, as_json: AsJson = False, *, options: ReadOptions) -> None:
    """Show a capture's channels, length and time base."""
    device = FileDevice(captures, options=options)
    info = device.open()
    rows = gaps = lost = 0
    first, last, low, high = np.full((4, len(device.channels)), np.nan)
    missing = np.zeros(len(device.channels), int)
    with progress_bar("Reading") as show:
        for block in device.blocks():
            gaps, lost = gaps + len(block.gaps), lost + missing_samples(block.gaps)
            if block.count:
                first, last = first if rows else block.volts[:, 0], block.volts[:, -1]
                low = np.fmin(low, np.fmin.reduce(block.volts, axis=1))
                high = np.fmax(high, np.fmax.reduce(block.volts, axis=1))
                missing += np.isnan(block.volts).sum(axis=1)
                rows += block.count
            show(device.progress)

    interval = 1 / info.sample_rate if info.sample_rate else None
    if as_json:
        levels = {"first": first, "last": last, "min": low, "max": high}
        report = {
            "channels": [channel.name for channel in device.channels],
            "units": [channel.unit for channel in device.channels],
            "rows": rows,
            "sample_interval_s": interval,
            **{
                k: [None if math.isnan(x) else x for x in row.tolist()] for k, row in levels.items()
            },
            "missing": missing.tolist(),
            "gaps": gaps,
            "lost": lost,
            "notes": device.notes,
        }
        print(json.dumps(report))
        return
    timing = f"every {si(interval, 's', 6)} ({si(info.sample_rate, 'S/s', 6)})"
    say(f"{info.identity}: {rows:,} rows, {timing if interval else 'with no time base'}", "bold")
    table = Table("channel", "unit", "first", "last", "least", "greatest", "missing", box=None)
    for channel, absent, *values in zip(
        device.channels, missing, first, last, low, high, strict=True
    ):
        cells = (f"{value:.6g}" for value in values)
        table.add_row(plain(channel.name), plain(channel.unit or "–"), *cells, f"{absent:,}")
    out.print(table)
    if gaps:
        say(f"Gaps: {gaps:,}, with {lost:,} samples known to be missing.", "yellow")
    for note in device.notes:
        say(f"Note: {note}.", "dim")


@takes_read_options
def decode(
    captures: Captures,
    bench_file: Annotated[
        Path | None, typer.Option("--bench", help="The bench file. A recording has its own.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .npy, .csv or .sigmf-meta file.")
    ] = None,
    calibration_file: CalibrationOption = None,
    method: Annotated[str | None, typer.Option(help=METHOD_HELP)] = None,
    plot: Plot = None,
    upsample: Annotated[
        int, typer.Option(metavar="N", min=1, max=64, help="Write N samples for each one.")
    ] = 1,
    force: Force = False,
    *,
    options: ReadOptions,
) -> None:
    """Recover the signal in a capture."""
    from hil import upsampling
    from hil.monitor import Monitor
    from hil.overview import Overview
    from hil.pipeline import Pipeline

    bench, calibration = load_settings(bench_file, calibration_file, locate(captures[0]))
    bench = bench.model_copy(update={"method": method}) if method else bench
    targets = output_files(output, raw=False) if output else []
    refuse_existing(targets + ([check_plot_name(plot)] if plot else []), force=force)
    for target in targets:
        if target.exists() and any(target.samefile(locate(path)) for path in captures):
            raise InputError(f"{target} is the capture itself; choose another name")
    device = FileDevice(captures, bench.inputs, options, sample_rate=bench.sample_rate)
    info = device.open()
    if not info.sample_rate and bench.bandwidth:
        raise InputError(f"{info.identity} has no time base; set sample_rate in the bench file")
    rate = info.sample_rate or 1.0
    setup, events = Setup(bench, info, rate, calibration), EventLog()
    events.listeners.append(print_event)
    pipeline = Pipeline(bench, rate, setup.calibration, events)
    monitor, overview = Monitor(bench, events, "", setup.calibration), Overview(bench, rate)
    untimed = [] if info.sample_rate else ["with no sample_rate, time counts samples"]
    for note in (*info.notes, *untimed, *pipeline.notes()):
        say(f"Note: {note}.", "dim")
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar("Decoding"))

        def results() -> Iterator[ResultBlock]:
            for step in pipeline.run(device.blocks()):
                monitor.observe(step)
                if plot:
                    overview.add(step)
                show(device.progress)
                yield step.result

        writers = []
        if output:
            draft = stack.enter_context(staged(output))
            writer = result_writer(draft, rate * upsample, setup.provenance())
            writers.append(stack.enter_context(closing(writer)))
        for block in upsampling.upsample(results(), upsample) if upsample > 1 else results():
            for writer in writers:
                writer.write(block)
        report = monitor.summary()
        if not report.samples:
            raise InputError(f"{info.identity} holds no samples")
        if plot:
            overview.draw(stack.enter_context(staged(plot)), f"{bench.name}: {info.identity}")

    for note in device.notes[len(info.notes) :]:
        say(f"Note: {note}.", "yellow")
    out.print(summary(setup.meta(), report))
    if output and kind_of(output) == "npy" and (report.suspect or report.gaps):
        say("A .npy file holds neither flags nor gaps; CSV and SigMF do.", "yellow")
    if written := [str(path) for path in (*targets[-1:], plot) if path]:
        say(f"Wrote {' and '.join(written)}.")


def simulate(
    bench_file: BenchArgument,
    output: Output,
    samples: Annotated[
        int | None, typer.Option(min=1, help="How many. Default: a whole file, or 100,000.")
    ] = None,
    duration: Duration = None,
    truth: Annotated[Path | None, typer.Option(help="Also write the input, as .npy.")] = None,
    force: Force = False,
) -> None:
    """Write a capture of a simulated bench, as .npy, CSV or SigMF."""
    bench = load_bench(bench_file)
    if samples and duration:
        raise InputError("give --samples or --duration, not both")
    refuse_existing(output_files(output, raw=True) + ([truth] if truth else []), force=force)
    simulator = simulator_for(bench)
    simulator.realtime, rate = False, simulator.sample_rate
    if duration:
        samples = max(1, round(duration * rate))
    samples = samples or simulator.stimulus.length or _DEFAULT_SAMPLES
    description, done = Setup(bench, simulator.open(), rate).provenance(), 0
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar("Simulating"))
        writer = raw_writer(stack.enter_context(staged(output)), bench.inputs, rate, description)
        stack.callback(writer.close)
        if truth:
            truths = stack.enter_context(
                closing(NpyFile(stack.enter_context(staged(truth)), "<c16"))
            )
        for block in first_samples(simulator.blocks(Event()), samples):
            writer.write(block)
            if truth and block.truth is not None:
                truths.append(block.truth)
            done += block.count
            show(done / samples)
    say(f"Wrote {done:,} samples of {', '.join(bench.inputs)} to {output}.")
