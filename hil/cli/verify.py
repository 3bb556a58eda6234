"""The command that runs a test plan, and gives a pass or a fail."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from core import InputError
from firmware_interface import DeviceError
from hil.cli.console import complain, outlive_the_terminal, say
from hil.cli.options import CalibrationOption, Force

if TYPE_CHECKING:
    from hil.report.verification import PointReport, Report

_UNCONFIRMED = "interrupted before the generator's outputs were read back. They may be on."
_STYLES = {"pass": "green", "fail": "red"}


def verify(
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="The test plan. `sradc init --plan` writes one.")
    ],
    bench_file: Annotated[Path, typer.Option("--bench", help="The bench file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="A folder for the reports.")
    ] = None,
    calibration_file: CalibrationOption = None,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of an earlier run, to compare with."),
    ] = None,
    force: Force = False,
) -> None:
    """Drive the generator through a test plan, and judge the board.

    Exit status: 0 for a pass, 3 for a fail, 1 if it could not measure.
    """
    from hil.lab.drive import WAS_OFF
    from hil.lab.run_folder import PAGE
    from hil.library.verify import verify

    outlive_the_terminal()
    started: list[Report] = []
    problem = ""
    try:
        verify(
            plan,
            bench_file,
            output=output,
            calibration=calibration_file,
            compare=compare,
            force=force,
            on_point=_show,
            on_note=_tell,
            on_start=started.append,
        )
    except KeyboardInterrupt as interrupt:
        is_off = WAS_OFF in getattr(interrupt, "__notes__", ())
        problem = "interrupted, with the generator off." if is_off else _UNCONFIRMED
    except (InputError, DeviceError) as error:
        problem = str(error)
    for report in started:
        say(report.verdict + ".", f"bold {_STYLES.get(report.result, 'yellow')}")
        if output:
            say(f"Wrote {output / PAGE}, with JSON, CSV and JUnit XML beside it.")
    if problem:
        complain(problem)
    if status := started[0].exit_status if started else 1:
        raise typer.Exit(status)


def _tell(note: str) -> None:
    from hil.lab.verify import WARNING

    if note.startswith(WARNING):
        say(f"{note}.", "yellow")
    else:
        say(f"Note: {note}.", "dim")


def _show(point: "PointReport", total: int) -> None:
    sinad, wrong = point.figures.get("sinad_db"), point.figures.get("wrong")
    figures = [] if sinad is None else [f"SINAD {sinad:.1f} dB"]
    if sinad is not None and (before := (point.earlier or {}).get("sinad_db")) is not None:
        figures[0] += f" ({sinad - before:+z.1f})"
    figures += [] if wrong is None else [f"{wrong:,.0f} wrong"]
    figures += [f"{point.lost:,} lost"] if point.lost else []
    place = f"{point.number:>{len(str(total))}}/{total}"
    line = f"{place}  {point.status:<4}  {point.title:<34}  {', '.join(figures)}"
    say(line.rstrip(), _STYLES.get(point.status, "yellow"))
    for reason in (*point.failures, *point.causes):
        say(f"{'':{len(place) + 8}}{reason}")
