"""Arguments and options that several commands share."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from core import METHODS, InputError
from firmware_interface.pacing import LONGEST_DURATION_S
from hil.bench.quantities import parse_quantity


def _is_a_duration(value: float | None) -> float | None:
    if value is not None and not 0 < value <= LONGEST_DURATION_S:
        raise typer.BadParameter(
            f"it must be greater than 0 and at most {LONGEST_DURATION_S:g}, not {value:g}"
        )
    return value


def numbers_in(flag: str, text: str, unit: str | None = None) -> list[float]:
    """Read a flag's list of numbers, each of which may carry the `unit`."""
    try:
        numbers = [parse_quantity(part, unit) if unit else float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"--{flag} takes numbers separated by commas, not {text}")
    return numbers


def _parser_of(unit: str) -> Callable[[str], float]:
    def number(text: str) -> float:
        with suppress(ValueError):
            return float(text)
        try:
            return parse_quantity(text, unit)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return number


def hertz_option(text: str) -> Any:
    """An option that takes hertz, as `1e3` or `1kHz`."""
    return typer.Option(metavar="HZ", parser=_parser_of("Hz"), help=text)


def volts_option(text: str) -> Any:
    """An option that takes volts, as `0.141` or `141mV`."""
    return typer.Option(metavar="VOLTS", parser=_parser_of("V"), help=text)


def thresholds_in(text: str | None) -> list[float] | None:
    """Read `--thresholds`, volts."""
    return numbers_in("thresholds", text, "V") if text else None


Thresholds = Annotated[
    str | None,
    typer.Option(help="Each channel's threshold (it folds at ± this), as in 141mV,160mV."),
]
MaxInput = Annotated[float | None, volts_option("The largest input.")]
SignalMean = Annotated[float | None, volts_option("The input's mean, which fixes its DC level.")]
SampleRate = Annotated[float | None, hertz_option("For a capture that has no even time base.")]
FoundBenchOption = Annotated[
    Path | None,
    typer.Option("--bench", help="The bench file. Default: a recording's, or one that is found."),
]
SaveBench = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Save the bench that was found to this file.")
]
METHOD_HELP = f"One of {', '.join(METHODS)}. Default: the bench file's."
BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
Duration = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        parser=_parser_of("s"),
        callback=_is_a_duration,
        help="Stop after this many seconds.",
    ),
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace an existing file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Plot = Annotated[Path | None, typer.Option(help="Draw a plot in this .png, .svg or .pdf file.")]
CalibrationOption = Annotated[
    Path | None, typer.Option("--calibration", help="A file from `sradc calibrate`.")
]
SelfCalibrate = Annotated[
    bool,
    typer.Option(
        "--self-calibrate", help="Calibrate the ADCs from the signal itself, and track drift."
    ),
]
SaveCalibration = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Save the result of self-calibration to this file."),
]
Listen = Annotated[
    bool,
    typer.Option(
        "--no-generator", help="Do not use the bench's generator; apply a signal yourself."
    ),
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
    typer.Argument(
        metavar="[BENCH]", help="A bench's name, or its bench file, which also gives the broker."
    ),
]
