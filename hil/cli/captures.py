"""The commands for capture files: inspect, decode and simulate."""

import json
import threading
from pathlib import Path
from typing import Annotated, Literal

import typer

from firmware_interface.files.opening import ReadOptions
from hil.bench import load_bench
from hil.cli.console import (
    LEVEL_STYLES,
    out,
    print_event,
    progress_bar,
    say,
    show,
    stopping_on_signals,
)
from hil.cli.options import (
    METHOD_HELP,
    AsJson,
    BenchArgument,
    CalibrationOption,
    DashboardPort,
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
from hil.formatting import listed
from hil.storage.writers import kind_of, output_files
from hil.stream.acquisition import calling_after
from hil.stream.events import Event

Captures = Annotated[
    list[Path], typer.Argument(metavar="CAPTURE...", help="A file, or one per channel or scope.")
]


@takes_read_options
def inspect(captures: Captures, as_json: AsJson = False, *, options: ReadOptions) -> None:
    """Show a capture's channels, length and time base."""
    from hil.library.inspect import inspect

    with progress_bar("Reading") as show_share:
        found = inspect(captures, options=options, on_progress=show_share)
    if as_json:
        print(json.dumps({key: value for key, value in vars(found).items() if key != "name"}))
    else:
        show(found)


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

    with progress_bar("Decoding") as show_share:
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
            on_progress=show_share,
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


@takes_read_options
def view(
    captures: Captures,
    bench_file: FoundBenchOption = None,
    calibration_file: CalibrationOption = None,
    self_calibrate: SelfCalibrate = False,
    thresholds: Thresholds = None,
    max_input: MaxInput = None,
    signal_mean: SignalMean = None,
    sample_rate: SampleRate = None,
    port: DashboardPort = None,
    duration: Duration = None,
    *,
    options: ReadOptions,
) -> None:
    """Look at a capture or a recording in the browser, down to single samples."""
    from hil.library.view import view

    with progress_bar("Decoding") as show_share:
        viewer = view(
            captures,
            bench_file,
            calibration=calibration_file,
            self_calibrate=self_calibrate,
            options=options,
            port=port,
            on_event=_print_note_or_event,
            on_progress=show_share,
            thresholds=thresholds_in(thresholds),
            max_input=max_input,
            signal_mean=signal_mean,
            sample_rate=sample_rate,
        )
    stop = threading.Event()
    with viewer, stopping_on_signals(stop.set), calling_after(duration, stop.set):
        say(f"Open {viewer.url}", "bold")
        say("Ctrl-C stops.")
        while not stop.wait(0.1):  # on Windows, a wait without an end hears no signal
            pass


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
    with progress_bar("Simulating") as show_share:
        capture = simulate(
            bench_file,
            samples,
            duration=duration,
            output=output,
            truth=truth,
            force=force,
            keep=False,
            on_progress=show_share,
        )
    say(f"Wrote {capture.simulated:,} samples of {', '.join(bench.all_inputs)} to {output}.")
