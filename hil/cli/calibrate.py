"""The command that measures a bench's ADCs."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
from rich.table import Table
from rich.text import Text

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from hil.acquisition import capture
from hil.bench import Bench, load_bench
from hil.calibration_file import CalibrationFile
from hil.cli.console import out, say
from hil.cli.options import Force, Output, Plot
from hil.cli.read_options import takes_read_options
from hil.devices import make_device
from hil.formatting import plain, si
from hil.plotting import check_plot_name
from hil.storage.staging import refuse_existing, staged

if TYPE_CHECKING:
    from core.fitting import Measurement

_LIVE_S = 30.0
_SIGNIFICANT = 4.0  # standard errors


@takes_read_options
def calibrate(
    captures: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CAPTURE]...", help="A slow tone. Default: the live source."),
    ] = None,
    *,
    bench_file: Annotated[Path, typer.Option("--bench", help="The bench file.")],
    output: Output,
    second: Annotated[
        list[Path] | None, typer.Option(help="A capture at another frequency, to measure skew.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1000, max=1 << 21, help="The most to use.")] = 100_000,
    plot: Plot = None,
    force: Force = False,
    options: ReadOptions,
) -> None:
    """Measure each ADC's fold step, gain, offset, phase and noise."""
    from core import fitting
    from hil.calibrating import draw_residuals, findings, unbroken_readings

    bench = load_bench(bench_file)
    refuse_existing([output, *([check_plot_name(plot)] if plot else [])], force=force)

    def from_files(paths: list[Path]) -> Device:
        return FileDevice(paths, bench.inputs, options, sample_rate=bench.sample_rate)

    if captures and len(captures) == 2 and not second and _has_all_inputs(from_files(captures[:1])):
        captures, second = captures[:1], captures[1:]
    devices = [from_files(captures) if captures else make_device(bench)]
    taken = [
        capture(bench, d, samples, _LIVE_S)
        for d in devices + ([from_files(second)] if second else [])
    ]
    volts, *others = (unbroken_readings(blocks, bench.inputs) for _, blocks in taken)
    info = taken[0][0]
    measured = fitting.calibrate(bench.moduli, volts, others[0] if others else None, bench.inputs)

    tone = measured.tones[0]
    cycles = tone.omega / (2 * np.pi)
    pitch = (
        si(cycles * info.sample_rate, "Hz", 6) if info.sample_rate else f"{cycles:.6g} of the rate"
    )
    amplitude = si(np.abs(tone.phasor).mean(), "V")
    say(f"{info.identity}: {volts.shape[1]:,} samples of {amplitude} at {pitch}", "bold")
    out.print(_table(bench, measured))
    for line in findings(bench, measured):
        say(line)
    file = CalibrationFile.of(measured, bench, info.identity, info.sample_rate)
    with ExitStack() as stack:
        text = file.model_dump_json(indent=2, exclude_defaults=True) + "\n"
        stack.enter_context(staged(output)).write_text(text, "utf-8")
        if plot:
            draw_residuals(stack.enter_context(staged(plot)), bench, volts, tone)
    say(f"Wrote {output}.")


def _has_all_inputs(device: Device) -> bool:
    try:
        device.open()
    except InputError:
        return False
    return True


def _table(bench: Bench, measured: Measurement) -> Table:
    """Each ADC's errors. Those that the measurement cannot tell from zero are dim."""
    adcs, errors = measured.calibration, measured.uncertainty
    nominal = np.repeat(bench.moduli.fold_steps, adcs.axes)
    columns = {
        "fold step": (
            100 * (adcs.fold_step / nominal - 1),
            100 * errors["fold_step"] / nominal,
            "%",
        ),
        "gain": (100 * (adcs.gain - 1), 100 * errors["gain"], "%"),
        "offset": (1e3 * adcs.offset, 1e3 * errors["offset"], " mV"),
    }
    if adcs.axes == 2:
        columns["phase"] = (np.degrees(adcs.phase), np.degrees(errors["phase"]), "°")
    if "skew" in errors:
        columns["skew"] = (adcs.skew, errors["skew"], "")
    table = Table("input", *columns, "noise", "glitches", box=None)
    for column in table.columns[1:]:
        column.justify = "right"
    for row, name in enumerate(bench.inputs):
        cells = [
            Text(
                f"{off[row]:+.3f}{unit}", "" if abs(off[row]) > _SIGNIFICANT * error[row] else "dim"
            )
            for off, error, unit in columns.values()
        ]
        glitches = f"{measured.tones[0].outliers[row]:.2%}"
        table.add_row(plain(name), *cells, si(adcs.sigma[row], "V"), glitches)
    return table
