"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from core import METHODS, InputError
from firmware_interface.pacing import LONGEST_DURATION_S


def _is_a_duration(value: float | None) -> float | None:
    if value is not None and not 0 < value <= LONGEST_DURATION_S:
        raise typer.BadParameter(
            f"it must be greater than 0 and at most {LONGEST_DURATION_S:g}, not {value:g}"
        )
    return value


def numbers_in(flag: str, text: str) -> list[float]:
    """Read a flag's list of numbers."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--{flag} takes numbers with commas between, not {text}")
    return numbers


METHOD_HELP = f"One of {', '.join(METHODS)}. Default: the bench file's."
BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
Duration = Annotated[
    float | None,
    typer.Option(metavar="S", callback=_is_a_duration, help="Stop after this many seconds."),
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Plot = Annotated[Path | None, typer.Option(help="Draw a plot in this .png, .svg or .pdf file.")]
CalibrationOption = Annotated[
    Path | None, typer.Option("--calibration", help="A file from `sradc calibrate`.")
]
BrokerPort = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The embedded broker's port; 0 takes any free one."),
]
DashboardPort = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The dashboard's port. Default: 8080, or a free one."),
]
Url = Annotated[str | None, typer.Option(help="The broker, mqtt://host:port or mqtts://host:port.")]
CaFile = Annotated[str | None, typer.Option(help="The certificate authority, for TLS.")]
Target = Annotated[
    str | None,
    typer.Argument(metavar="[BENCH]", help="A bench's name, or its file with the broker in it."),
]
