"""The command that writes a decoder for an FPGA or a microcontroller."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.console import progress_bar, say
from hil.cli.options import BenchArgument, CalibrationOption, Force, volts_option


def export(
    bench_file: BenchArgument,
    bits: Annotated[int, typer.Option(metavar="B", help="The width of each ADC's signed codes.")],
    volts_per_code: Annotated[float, volts_option("A reading is its code times this.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the files.")
    ],
    calibration_file: CalibrationOption = None,
    force: Force = False,
) -> None:
    """Write the bench's decoder in integer arithmetic, as C and as Verilog."""
    from hil.library.export import export

    with progress_bar("Exporting"):
        made = export(
            bench_file,
            bits=bits,
            volts_per_code=volts_per_code,
            output=output,
            calibration=calibration_file,
            force=force,
        )
    say(str(made))
    say(f"Wrote {', '.join(str(file) for file in made.files)}.")
