"""The command that writes a first bench file."""

from pathlib import Path
from typing import Annotated

import typer

from firmware_interface import ReadOptions
from hil.cli.console import progress_bar, show
from hil.cli.options import (
    Force,
    MaxInput,
    SampleRate,
    SignalMean,
    Thresholds,
    hertz_option,
    thresholds_in,
)
from hil.cli.read_options import takes_read_options


@takes_read_options
def init(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="[PATH]",
            help="The file to write. A capture, such as scope.csv, is read instead, as with "
            "--from, and bench.toml is written.",
        ),
    ] = Path("bench.toml"),
    captures: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="CAPTURE",
            help="Find the channels and thresholds in a capture; repeat for each file.",
        ),
    ] = None,
    thresholds: Thresholds = None,
    max_input: MaxInput = None,
    force: Force = False,
    bandwidth: Annotated[
        float | None, hertz_option("The signal lies within ± this. Optional.")
    ] = None,
    plan: Annotated[
        bool, typer.Option("--plan", help="Write the standard test plan, by default to plan.toml.")
    ] = False,
    signal_mean: SignalMean = None,
    sample_rate: SampleRate = None,
    *,
    options: ReadOptions,
) -> None:
    """Write a bench file: from a capture, from thresholds, or for a simulated bench."""
    from hil.library.init import init

    with progress_bar("Finding the board"):
        written = init(
            path,
            capture=captures or None,
            thresholds=thresholds_in(thresholds),
            max_input=max_input,
            bandwidth=bandwidth,
            signal_mean=signal_mean,
            sample_rate=sample_rate,
            plan=plan,
            options=options,
            force=force,
        )
    show(written)
