"""The commands for capture files: inspect, decode and simulate."""

import json
import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer
from rich.table import Table

from firmware_interface.device import missing_samples
from firmware_interface.files.device import FileDevice
from firmware_interface.files.opening import ReadOptions
from hil.bench import load_bench
from hil.cli.console import LEVEL_STYLES, out, print_event, progress_bar, say
from hil.cli.options import (
    METHOD_HELP,
    AsJson,
    BenchArgument,
    CalibrationOption,
    Duration,
    Force,
    FoundBenchOption,
    MaxInput,
    Output,
    Plot,
    SampleRate,
    SaveBench,
    SaveCalibration,
    SelfCalibrate,
    SignalMean,
    Thresholds,
    thresholds_in,
)
from hil.cli.read_options import takes_read_options
from hil.cli.summary import summary
from hil.formatting import listed, plain, si
from hil.storage.writers import kind_of, output_files
from hil.stream.events import Event

Captures = Annotated[
    list[Path], typer.Argument(metavar="CAPTURE...", help="A file, or one per channel or scope.")
]


@takes_read_options
def inspect(captures: Captures, as_json: AsJson = False, *, options: ReadOptions) -> None:
    """Show a capture's channels, length and time base."""
    device = FileDevice(captures, options=options)
    info = device.open()
    rows = gaps = lost = 0
    bursts = 1
    first, last, low, high = np.full((4, len(device.channels)), np.nan)
    missing = np.zeros(len(device.channels), int)
    with progress_bar("Reading") as show:
        for block in device.blocks():
            gaps, lost = gaps + len(block.gaps), lost + missing_samples(block.gaps)
            bursts += block.new_burst and rows > 0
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
            "uneven": device.uneven,
            **{
                k: [None if math.isnan(x) else x for x in row.tolist()] for k, row in levels.items()
            },
            "missing": missing.tolist(),
            "gaps": gaps,
            "lost": lost,
            "bursts": bursts,
            "notes": device.notes,
        }
        print(json.dumps(report))
        return
    timing = f"every {si(interval, 's', 6)} ({si(info.sample_rate, 'S/s', 6)})"
    if not interval:
        timing = "at uneven times" if device.uneven else "with no time base"
    say(f"{info.identity}: {rows:,} rows, {timing}", "bold")
    table = Table("channel", "unit", "first", "last", "least", "greatest", "missing", box=None)
    for channel, absent, *values in zip(
        device.channels, missing, first, last, low, high, strict=True
    ):
        cells = (f"{value:.6g}" for value in values)
        table.add_row(plain(channel.name), plain(channel.unit or "–"), *cells, f"{absent:,}")
    out.print(table)
    if bursts > 1:
        say(f"Separate runs or bursts: {bursts:,}.")
    if gaps:
        say(f"Gaps: {gaps:,}, with {lost:,} samples known to be missing.", "yellow")
    for note in device.notes:
        say(f"Note: {note}.", "dim")


@takes_read_options
def decode(
    captures: Captures,
    bench_file: FoundBenchOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .npy, .csv or .sigmf-meta file.")
    ] = None,
    calibration_file: CalibrationOption = None,
    method: Annotated[str | None, typer.Option(help=METHOD_HELP)] = None,
    plot: Plot = None,
    upsample: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=64, help="Interpolate: write N samples for each captured one."
        ),
    ] = 1,
    force: Force = False,
    self_calibrate: SelfCalibrate = False,
    save_calibration: SaveCalibration = None,
    time_origin: Annotated[
        Literal["first", "capture"],
        typer.Option(
            help="Where time starts: at the first sample, or at the capture's own origin."
        ),
    ] = "first",
    thresholds: Thresholds = None,
    max_input: MaxInput = None,
    signal_mean: SignalMean = None,
    sample_rate: SampleRate = None,
    save_bench: SaveBench = None,
    *,
    options: ReadOptions,
) -> None:
    """Recover the signal in a capture."""
    from hil.library.decode import decode

    with progress_bar("Decoding") as show:
        report = decode(
            captures,
            bench_file,
            calibration=calibration_file,
            method=method,
            self_calibrate=self_calibrate,
            save_calibration=save_calibration,
            time_origin=time_origin,
            upsample=upsample,
            options=options,
            output=output,
            plot=plot,
            force=force,
            keep=False,
            on_event=_print_note_or_event,
            on_progress=show,
            thresholds=thresholds_in(thresholds),
            max_input=max_input,
            signal_mean=signal_mean,
            sample_rate=sample_rate,
            save_bench=save_bench,
        ).summary
    out.print(summary(report.meta, report))
    if output and kind_of(output) == "npy" and (report.suspect or report.gaps):
        say("A .npy file holds neither flags nor gaps; CSV and SigMF do.", "yellow")
    files = (output and output_files(output, raw=False)[-1], plot, save_calibration, save_bench)
    if written := [str(path) for path in files if path]:
        say(f"Wrote {listed(written)}.")


def _print_note_or_event(event: Event) -> None:
    if event.kind == "found":
        say(f"{event.message}.")
    elif event.kind == "note":
        say(f"Note: {event.message}.", LEVEL_STYLES[event.level])
    else:
        print_event(event)


def simulate(
    bench_file: BenchArgument,
    output: Output,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1, help="The number of samples. Default: a whole stimulus file, or 100,000."
        ),
    ] = None,
    duration: Duration = None,
    truth: Annotated[
        Path | None, typer.Option(help="Also write the true input signal to this .npy file.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a capture of a simulated bench, as .npy, CSV or SigMF."""
    from hil.library.simulate import simulate

    bench = load_bench(bench_file)
    with progress_bar("Simulating") as show:
        capture = simulate(
            bench_file,
            samples,
            duration=duration,
            output=output,
            truth=truth,
            force=force,
            keep=False,
            on_progress=show,
        )
    say(f"Wrote {capture.simulated:,} samples of {', '.join(bench.all_inputs)} to {output}.")
