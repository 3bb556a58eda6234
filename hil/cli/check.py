"""The command that tests a bench's inputs and wiring."""

from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from firmware_interface import RawBlock
from hil.bench import load_bench
from hil.bench.devices import make_device
from hil.cli.console import out, say
from hil.cli.options import BenchArgument, CalibrationOption
from hil.formatting import plain, si
from hil.stream.acquisition import capture

CHECK_FAILED = 3
_CHECK_S = 5.0


def check(
    bench_file: BenchArgument,
    calibration_file: CalibrationOption = None,
    samples: Annotated[int, typer.Option(min=32, max=1 << 22, help="How many to take.")] = 20_000,
) -> None:
    """Take a capture and test the inputs and the wiring.

    Exit status: 0 if all is well, 3 if the bench has a fault, 1 if no capture could be taken.
    """
    from hil.lab.check import examine
    from hil.library.arguments import as_calibration

    bench = load_bench(bench_file)
    measured = as_calibration(calibration_file, bench)
    info, blocks = capture(make_device(bench), bench.sample_rate, samples, _CHECK_S)
    taken = RawBlock.join(blocks)
    say(f"{info.identity}: {taken.count:,} samples at {si(info.sample_rate, 'S/s')}", "bold")
    for note in info.notes:
        say(f"Note: {note}.", "dim")
    found = examine(
        bench, taken, measured.calibration(bench, info.sample_rate) if measured else None
    )

    table = Table("input", "from", "to", "fold step", "span", "", box=None)
    for report in found.inputs:
        volts = (si(value, "V") for value in (report.low, report.high, report.fold_step))
        verdict = Text("; ".join(report.problems) or "ok", "red" if report.problems else "green")
        table.add_row(plain(report.name), *volts, f"{report.span:.0%}", verdict)
    out.print(table)
    noise = ", ".join(si(sigma, "V") for sigma in found.noise)
    verb = "agree" if found.agree else "do not agree"
    say(f"The pairs {verb}: they differ by {noise} rms.", "green" if found.agree else "red")
    for line in found.advice:
        say(line)
    if gaps := sum(len(block.gaps) for block in blocks):
        say(f"Gaps in the capture: {gaps}. Check the cable and the baud rate.", "red")
    if gaps or not found.passed:
        raise typer.Exit(CHECK_FAILED)
