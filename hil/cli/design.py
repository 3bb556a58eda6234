"""The command that says which moduli to build."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.console import progress_bar, say, show
from hil.cli.options import AsJson, Force, volts_option


def design(
    max_modulus: Annotated[
        float | None, typer.Option(metavar="X", help="The limit on a modulus's magnitude.")
    ] = None,
    pairs: Annotated[
        int | None,
        typer.Option(
            metavar="L", help="The number of pairs; with --peak, the largest number allowed."
        ),
    ] = None,
    any_product: Annotated[
        bool,
        typer.Option(
            "--any-product", help="Allow a complex product of the moduli, which tilts the range."
        ),
    ] = False,
    real_only: Annotated[bool, typer.Option("--real-only", help="Use real moduli only.")] = False,
    full_scale: Annotated[
        float | None, volts_option("The ADCs' largest fold step, from end to end.")
    ] = None,
    bits: Annotated[int | None, typer.Option(help="The ADCs' resolution.")] = None,
    noise: Annotated[float | None, volts_option("The ADCs' noise, rms.")] = None,
    peak: Annotated[float | None, volts_option("The largest input: its |Re| or |Im|.")] = None,
    wrong_rate: Annotated[
        float, typer.Option(help="The accepted fraction of wrong samples.")
    ] = 1e-6,
    real_signal: Annotated[
        bool, typer.Option("--real-signal", help="The signal is real: one ADC per modulus.")
    ] = False,
    spare_pair: Annotated[
        bool,
        typer.Option(
            "--spare-pair", help="Add a spare pair, to correct glitches and survive a dead ADC."
        ),
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a bench file.")
    ] = None,
    as_json: AsJson = False,
    force: Force = False,
    thresholds: Annotated[
        bool,
        typer.Option("--thresholds", help="Design a real-valued board, and give its thresholds."),
    ] = False,
    oversampling: Annotated[
        float | None,
        typer.Option(help="Sample rate / (2 x bandwidth). With it, fewer pairs may be enough."),
    ] = None,
) -> None:
    """Find the moduli, or the thresholds, to build.

    Give --max-modulus and --pairs for the set with the largest range. Or give --full-scale,
    --bits, --noise and --peak for a whole bench.
    """
    from hil.library.design import design

    with progress_bar("Designing"):
        found = design(
            max_modulus=max_modulus,
            pairs=pairs,
            any_product=any_product,
            real_only=real_only,
            full_scale=full_scale,
            bits=bits,
            noise=noise,
            peak=peak,
            wrong_rate=wrong_rate,
            real_signal=real_signal,
            spare_pair=spare_pair,
            thresholds=thresholds,
            oversampling=oversampling,
            output=output,
            force=force,
        )
    if as_json:
        print(json.dumps(found.figures))
        return
    show(found)
    if output:
        say(f"Wrote {output}. Try it with: sradc run {output}")
