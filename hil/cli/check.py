"""The command that tests a bench's inputs and wiring."""

from pathlib import Path
from typing import Annotated

import typer

from firmware_interface import ReadOptions
from hil.cli.console import progress_bar, say, show
from hil.cli.options import BenchArgument, CalibrationOption, Listen
from hil.cli.read_options import takes_read_options

CHECK_FAILED = 3


@takes_read_options
def check(
    bench_file: BenchArgument,
    captures: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CAPTURE]...", help="Files to test. Default: the live source."),
    ] = None,
    calibration_file: CalibrationOption = None,
    samples: Annotated[
        int, typer.Option(min=32, max=1 << 22, help="The number of samples to take.")
    ] = 20_000,
    listen: Listen = False,
    *,
    options: ReadOptions,
) -> None:
    """Test the inputs, the wiring and a board's rate, live or in a capture.

    Exit status: 0 if all is well, 3 if the bench has a fault, 1 if no capture could be taken.
    """
    from hil.library.check import check

    with progress_bar("Checking"):
        report = check(
            bench_file,
            captures or None,
            calibration=calibration_file,
            samples=samples,
            options=options,
            drive=not listen,
            on_note=lambda text: say(text, "yellow" * text.startswith("Warning")),
        )
    show(report)
    if not report.passed:
        raise typer.Exit(CHECK_FAILED)
