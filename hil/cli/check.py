"""The command that tests a bench's inputs and wiring."""

import math
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from firmware_interface import FileDevice, RawBlock, ReadOptions
from firmware_interface.reconnecting import Warns
from firmware_interface.serial.rate import Streaming
from hil.bench import load_bench
from hil.cli.console import out, say
from hil.cli.options import BenchArgument, CalibrationOption, Listen
from hil.cli.read_options import takes_read_options
from hil.formatting import plain, si
from hil.stream.acquisition import capture

CHECK_FAILED = 3
_CHECK_S = 5.0
_LEARNED_FROM = 1 << 20  # samples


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
    from hil.lab.check import examine
    from hil.lab.own_signals import slowest_tone
    from hil.lab.timed_capture import timed_capture
    from hil.library.arguments import as_calibration, as_device, loop_for

    bench = load_bench(bench_file)
    measured = as_calibration(calibration_file, bench)
    device = as_device(captures or None, bench, options)
    if isinstance(device, Warns):
        device.on_warning = lambda text: say(f"Warning: {text}.", "yellow")
    if not listen and (loop := loop_for(bench, device)):
        with loop.drive as drive:
            tone = slowest_tone(loop, samples)
            for warning in loop.warnings:
                say(f"Warning: {warning}.", "yellow")
            say(f"Applying a tone of {si(tone.largest, 'V')} with {drive.info.identity}.")
            info, blocks = loop.capture(tone, samples, seconds=_CHECK_S, take=timed_capture)
    elif bench.self_calibrate and isinstance(device, FileDevice):  # as `decode` learns from it
        info, blocks = capture(device, bench.sample_rate, max(samples, _LEARNED_FROM), _CHECK_S)
    else:
        info, blocks = timed_capture(device, bench.sample_rate, samples, _CHECK_S)
    taken = RawBlock.join(blocks)
    say(f"{info.identity}: {taken.count:,} samples at {si(info.sample_rate, 'S/s')}", "bold")
    for note in info.notes:
        say(f"Note: {note}.", "dim")
    on_rate = _report_rate(device, info.sample_rate) if isinstance(device, Streaming) else True
    found = examine(
        bench, blocks, measured.calibration(bench, info.sample_rate) if measured else None
    )

    table = Table("input", "from", "to", "fold step", "span", "", box=None)
    for report in found.inputs:
        volts = (si(value, "V") for value in (report.low, report.high, report.fold_step))
        verdict = Text("; ".join(report.problems) or "ok", "red" if report.problems else "green")
        span = "–" if math.isnan(report.span) else f"{report.span:.0%}"
        table.add_row(plain(report.name), *volts, span, verdict)
    out.print(table)
    noise = ", ".join(si(sigma, "V") for sigma in found.noise)
    verb = "agree" if found.agree else "do not agree"
    if len(bench.channels) > 1:
        colour = "green" if found.agree else "red"
        how = ", as this capture calibrates them" * found.is_learned
        say(f"The {bench.noun}s {verb}{how}: they differ by {noise} rms.", colour)
    if found.slip:
        say(f"But {found.slip}." if found.agree else f"Also, {found.slip}.", "red")
    for line in found.advice:
        say(line)
    if gaps := sum(len(block.gaps) for block in blocks):
        advice = f" {device.gap_advice()}." if isinstance(device, Streaming) else ""
        say(f"Gaps in the capture: {gaps}.{advice}", "red")
    if gaps or not on_rate or not found.passed:
        raise typer.Exit(CHECK_FAILED)


def _report_rate(board: Streaming, stated: float | None) -> bool:
    """Print the rate that was measured. Return false if it is far from the `stated` one."""
    if (delivery := board.delivery()) is None:
        say("The rate could not be measured: too few samples arrived.", "yellow")
        return True
    measured = f"Measured rate: {si(delivery.rate, 'S/s')}"
    if stated is None:
        say(f"{measured}. Set sample_rate before a run.", "yellow")
    elif problem := delivery.problem(stated):
        say(f"The rate is wrong: {problem}.", "red")
        return False
    else:
        say(f"{measured}.")
    return True
