"""The command that measures a bench's ADCs."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from firmware_interface import ReadOptions
from hil.cli.console import out, progress_bar, say
from hil.cli.options import Force, FoundBenchOption, Listen, Output, Plot
from hil.cli.read_options import takes_read_options


@takes_read_options
def calibrate(
    captures: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CAPTURE]...",
            help="A capture of any signal that folds. Default: the live source.",
        ),
    ] = None,
    *,
    bench_file: FoundBenchOption = None,
    output: Output,
    second: Annotated[
        list[Path] | None,
        typer.Option(help="A capture of a slow tone at another frequency, to measure skew."),
    ] = None,
    samples: Annotated[
        int, typer.Option(min=1000, max=1 << 21, help="The largest number of samples to use.")
    ] = 100_000,
    plot: Plot = None,
    force: Force = False,
    listen: Listen = False,
    options: ReadOptions,
) -> None:
    """Measure each ADC's steps, gain, offset, phase, noise and settling."""
    from hil.library.calibrate import calibrate

    with progress_bar("Calibrating"):
        report = calibrate(
            captures or None,
            bench_file,
            second=second or None,
            samples=samples,
            options=options,
            output=output,
            plot=plot,
            force=force,
            drive=not listen,
        )
    say(report.title, "bold")
    for header, *rows in filter(None, map(list, (report.table(), report.circuit_table()))):
        table = Table(*(name for name, _ in header), box=None)
        for column in table.columns[1:]:
            column.justify = "right"
        for row in rows:
            table.add_row(*(Text(text, "" if significant else "dim") for text, significant in row))
        out.print(table)
    for line in report.findings:
        say(line)
    say(f"Wrote {output}.")
