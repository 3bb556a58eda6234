"""The command that says which moduli to build."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
from rich.table import Table

from core import InputError, Moduli, best_moduli
from core.arithmetic.folding import MAX_PAIRS
from core.design.best_moduli import Family
from hil.bench.channels import describe_reach
from hil.bench.writing import bench_text, volts_text
from hil.cli.console import out, say
from hil.cli.design_parts import adc_figures, adc_tables, source_table
from hil.cli.options import AsJson, Force, volts_option
from hil.formatting import si
from hil.storage.staging import check_toml_name, refuse_existing, staged

if TYPE_CHECKING:
    from core.design.demands import Demands, Design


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
    from core.design.demands import Demands, design_bench

    real_signal |= thresholds
    if thresholds and max_modulus is not None:
        raise InputError("--thresholds needs --full-scale, --bits, --noise and --peak")
    if any_product and (real_only or real_signal):
        raise InputError("real moduli have a real product; leave out --any-product")
    family: Family = "any-product" if any_product else "real-product"
    family = "real" if real_only or real_signal else family
    physical = (full_scale, bits, noise, peak, output, oversampling)
    if max_modulus is not None and pairs is not None and all(x is None for x in physical):
        if spare_pair:
            raise InputError("--spare-pair needs --full-scale, --bits, --noise and --peak")
        _show_best_set(max_modulus, pairs, family, as_json)
        return
    if (
        full_scale is None
        or bits is None
        or noise is None
        or peak is None
        or max_modulus is not None
    ):
        raise InputError(
            "give either --max-modulus and --pairs alone, "
            "or --full-scale, --bits, --noise and --peak"
        )
    refuse_existing([check_toml_name(output)] if output else [], force=force)
    demands = Demands(
        full_scale=full_scale,
        bits=bits,
        noise=noise,
        peak=peak,
        wrong_rate=wrong_rate,
        real=real_signal,
        spare_pair=spare_pair,
    )
    most = MAX_PAIRS if pairs is None else pairs
    if oversampling is not None and _in_time(demands, oversampling, most, family, output, as_json):
        return
    found = design_bench(demands, most, family)
    if output:
        with staged(output) as draft:
            draft.write_text((_in_volts if thresholds else _bench_text)(demands, found), "utf-8")
    spare = _worth_of_spare_pair(demands, found, family) if spare_pair else {}
    if as_json:
        print(json.dumps(_as_json(found) | spare))
        return
    (_show_thresholds if thresholds else _show_design)(found, demands.covered_by(found.moduli))
    if spare:
        _show_spare_pair(spare)
    if output:
        say(f"Wrote {output}. Try it with: sradc run {output}")


def _in_time(
    demands: Demands,
    oversampling: float,
    most: int,
    family: Family,
    output: Path | None,
    as_json: bool,
) -> bool:
    """Give a design that follows the signal in time, and return whether that saves any pair."""
    from core.design.in_time import design_in_time
    from hil.cli.design_in_time import show, text_of

    if demands.spare_pair:
        raise InputError("give --spare-pair or --oversampling, not both")
    if (found := design_in_time(demands, oversampling, min(most, MAX_PAIRS), family)) is None:
        return False
    show(found, demands, as_json=as_json)
    if output:
        with staged(output) as draft:
            draft.write_text(text_of(found, demands, oversampling), "utf-8")
    if output and not as_json:
        say(f"Wrote {output}. Try it with: sradc run {output}")
    return True


def _show_best_set(limit: float, pairs: int, family: Family, as_json: bool) -> None:
    if not (gammas := best_moduli(limit, pairs, family)):
        raise InputError(
            f"no such {pairs} coprime moduli lie within {limit:g}; "
            "raise --max-modulus or lower --pairs"
        )
    norm = math.prod(gamma.norm for gamma in gammas)
    size = math.isqrt(norm) if math.isqrt(norm) ** 2 == norm else math.sqrt(norm)
    if as_json:
        print(json.dumps({"moduli": [str(gamma) for gamma in gammas], "range": size}))
        return
    say(
        f"{', '.join(map(str, gammas))}: a range of {size:,.12g} M. No other such set has a "
        "larger range."
    )
    try:
        Moduli(gammas)
    except InputError as error:
        say(f"Note: {error}.", "yellow")


def _show_design(found: Design, max_input: float) -> None:
    moduli = found.moduli
    limit = si(max_input, "V")
    say(f"{len(moduli)} pairs at a scale of {si(moduli.scale, 'V', 5)} cover ±{limit}.", "bold")
    table = Table("modulus", "fold step", "angle", "noise", box=None)
    angles = np.angle(moduli.rotations, deg=True)
    for gamma, step, angle, sigma in zip(
        moduli.gammas, moduli.fold_steps, angles, found.sigma, strict=True
    ):
        table.add_row(str(gamma), si(step, "V", 6), f"{angle:.4f}°", si(sigma, "V"))
    out.print(table)
    _show_merits(found)
    say(
        f"Uncalibrated, fold steps must be within {100 * found.mismatch:.2g}% "
        f"and angles within {math.degrees(found.mismatch):.2g}°."
    )


def _show_thresholds(found: Design, max_input: float) -> None:
    moduli = found.moduli
    reach = describe_reach(max_input, moduli.noise_margin, centered=True)
    say(f"{len(moduli)} channels cover {reach}.", "bold")
    table = Table("channel", "threshold", "fold step", "noise", box=None)
    for number, (step, sigma) in enumerate(zip(moduli.fold_steps, found.sigma, strict=True), 1):
        table.add_row(str(number), f"±{si(step / 2, 'V', 6)}", si(step, "V", 6), si(sigma, "V"))
    out.print(table)
    _show_merits(found)
    say(f"Uncalibrated, thresholds must be within {100 * found.mismatch:.2g}%.")


def _show_merits(found: Design) -> None:
    say(f"Wrong samples: {found.wrong_rate:.2g}. Error of the others: {si(found.rmse, 'V')} rms.")
    say(f"Gain over one such ADC behind an attenuator: {found.gain_db:.1f} dB.")


def _worth_of_spare_pair(demands: Demands, found: Design, family: Family) -> dict[str, float]:
    from core.design.demands import design_bench
    from core.design.glitches import wrong_with_glitches

    plain = design_bench(replace(demands, spare_pair=False), MAX_PAIRS, family)
    limit = demands.covered_by(found.moduli)
    return {
        "max_input_v": limit,
        "wrong_with_glitches": wrong_with_glitches(
            found.moduli, found.sigma, limit, real=demands.real
        ),
        "pairs_without_spare": len(plain.moduli),
        "wrong_without_spare": wrong_with_glitches(
            plain.moduli, plain.sigma, demands.peak, real=demands.real
        ),
    }


def _show_spare_pair(worth: dict[str, float]) -> None:
    from core.design.glitches import GLITCH_RATE, SAMPLES

    say(f"With max_input = {worth['max_input_v']:.4g}, decoding continues if any one pair fails.")
    say(
        f"If {GLITCH_RATE:.0%} of each ADC's readings are glitches, "
        f"{worth['wrong_with_glitches']:.3%} of {SAMPLES:,} simulated samples are wrong. With the "
        f"{worth['pairs_without_spare']} pairs needed without a spare, "
        f"{worth['wrong_without_spare']:.3%} are."
    )


def _as_json(found: Design) -> dict[str, object]:
    moduli = found.moduli
    return {
        "moduli": [str(gamma) for gamma in moduli.gammas],
        "range": abs(moduli.product),
        "scale_v": moduli.scale,
        "max_input_v": moduli.max_input,
        **adc_figures(moduli, found.sigma),
        "wrong_rate": found.wrong_rate,
        "rmse_v": found.rmse,
        "mismatch": found.mismatch,
        "gain_db": found.gain_db,
    }


def _in_volts(demands: Demands, found: Design) -> str:
    keys = {"sample_rate": "1 MHz", "max_input": volts_text(demands.covered_by(found.moduli))}
    return bench_text(keys, adc_tables(found.moduli, found.sigma), source_table(demands, "tone"))


def _bench_text(demands: Demands, found: Design) -> str:
    each = 1 if demands.real else 2
    lines = [
        "version = 1",
        'name = "bench1"',
        "sample_rate = 1e6",
        f"scale = {found.moduli.scale!r}",
    ]
    if demands.spare_pair:
        lines.append(f"max_input = {demands.covered_by(found.moduli)!r}")
    for number, (gamma, sigma) in enumerate(zip(found.moduli.gammas, found.sigma, strict=True)):
        inputs = json.dumps([f"CH{each * number + part + 1}" for part in range(each)])
        lines += [
            "",
            "[[pair]]",
            f'modulus = "{gamma}"',
            f"inputs = {inputs}",
            f"sigma = {sigma:.4g}",
        ]
    lines += ["", "[source]", 'kind = "sim"', 'stimulus = "tone"']
    lines += [f"{key} = {getattr(demands, key)!r}" for key in ("peak", "noise", "bits")]
    return "\n".join(lines) + "\n"
