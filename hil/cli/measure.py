"""The command that measures how well a bench converts a signal."""

import json
from pathlib import Path
from typing import Annotated

import typer

from core import InputError
from firmware_interface import ReadOptions
from firmware_interface.generator import Sine
from hil.cli.console import progress_bar, say
from hil.cli.options import (
    AsJson,
    CalibrationOption,
    Force,
    FoundBenchOption,
    MaxInput,
    Plot,
    SampleRate,
    SaveBench,
    SelfCalibrate,
    SignalMean,
    Thresholds,
    numbers_in,
    thresholds_in,
    volts_option,
)
from hil.cli.read_options import takes_read_options
from hil.formatting import listed


@takes_read_options
def measure(
    captures: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CAPTURE]...",
            help="A file, or one per channel or scope. Default: the live source.",
        ),
    ] = None,
    *,
    bench_file: FoundBenchOption = None,
    frequency: Annotated[
        str | None,
        typer.Option(
            metavar="HZ[,HZ]", help="The one or two tones to expect. Default: found in the signal."
        ),
    ] = None,
    peak: Annotated[
        float | None, volts_option("The tone's peak at the board's input, to measure gain.")
    ] = None,
    level: Annotated[float, volts_option("The DC level of that tone.")] = 0.0,
    full_scale: Annotated[
        float | None,
        volts_option("The full scale for ENOB is ± this. Default: the bench's input limit."),
    ] = None,
    bits: Annotated[
        float | None,
        typer.Option(
            help="Compare with a conventional ADC of this many bits. Default: the source's."
        ),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            help="The largest number of samples to use. Default: 1,048,576 of a capture, "
            "100,000 live."
        ),
    ] = None,
    calibration_file: CalibrationOption = None,
    self_calibrate: SelfCalibrate = False,
    as_json: AsJson = False,
    plot: Plot = None,
    force: Force = False,
    thresholds: Thresholds = None,
    max_input: MaxInput = None,
    signal_mean: SignalMean = None,
    sample_rate: SampleRate = None,
    save_bench: SaveBench = None,
    options: ReadOptions,
) -> None:
    """Measure SINAD, ENOB, distortion and wrong samples."""
    from hil.library.measure import measure

    if not captures and not bench_file:
        raise InputError("give a capture, or --bench to measure its live source")
    tones = [] if frequency is None else numbers_in("frequency", frequency, "Hz")
    if len(tones) > 2 or 0 in tones:
        raise InputError(f"--frequency takes one or two frequencies other than 0, not {frequency}")
    if peak is not None and len(tones) != 1:
        raise InputError("--peak describes one tone; give its --frequency too")
    if level and peak is None:
        raise InputError("--level describes a known tone; give its --peak and --frequency too")
    if peak is not None and not 0 < peak < float("inf"):
        raise InputError(f"--peak must be a positive number of volts, not {peak:g}")
    with progress_bar("Measuring"):
        measured = measure(
            captures or None,
            bench_file,
            stimulus=None if peak is None else Sine(peak, tones[0], level),
            tones=tones,
            full_scale=full_scale,
            bits=bits,
            samples=samples,
            calibration=calibration_file,
            self_calibrate=self_calibrate,
            options=options,
            plot=plot,
            force=force,
            thresholds=thresholds_in(thresholds),
            max_input=max_input,
            signal_mean=signal_mean,
            sample_rate=sample_rate,
            save_bench=save_bench,
        )
    if as_json:
        print(json.dumps(measured.as_dict(), allow_nan=False))
        return
    say(measured.title, "bold")
    for line in measured.table():
        say(line)
    for note in measured.notes:
        say(f"Note: {note}.", "dim")
    if written := [str(path) for path in (plot, save_bench) if path]:
        say(f"Wrote {listed(written)}.")
