"""What `design` prints and writes for a bench that follows its signal in time."""

import json

from core import Moduli
from core.design.demands import Demands
from core.design.in_time import InTime
from hil.bench.writing import bench_text, volts_text
from hil.cli.console import say
from hil.cli.design_parts import adc_figures, adc_tables, source_table
from hil.formatting import listed, si

_RATE = 1e6  # Hz, in the bench file that is written


def show(found: InTime, demands: Demands, *, as_json: bool) -> None:
    """Print the design."""
    moduli, noun = found.moduli, "channel" if demands.real else "pair"
    if as_json:
        figures = {
            "moduli": _labels(found),
            "scale_v": moduli.scale,
            "max_input_v": found.max_input,
            **adc_figures(moduli, found.sigma),
            "least_oversampling": found.least_oversampling,
        }
        print(json.dumps(figures))
        return
    count = f"One {noun} follows" if len(moduli) == 1 else f"{len(moduli)} {noun}s follow"
    say(
        f"{count} ±{si(found.max_input, 'V')} in time, with a range of {si(moduli.range, 'V')}.",
        "bold",
    )
    say(f"Thresholds: {listed('±' + si(step / 2, 'V', 6) for step in moduli.fold_steps)}.")
    if not demands.real:
        say(f"Moduli: {listed(_labels(found))}, at a scale of {si(moduli.scale, 'V', 5)}.")
    say(f"The signal must be oversampled {found.least_oversampling:.2f} times or more.")
    say("Its mean must lie within the range. `sradc sweep` gives the rate of wrong samples.")


def text_of(found: InTime, demands: Demands, oversampling: float) -> str:
    """Its bench file."""
    keys = {
        "sample_rate": _RATE,
        "bandwidth": float(f"{_RATE / (2 * oversampling):.6g}"),
        "max_input": volts_text(found.max_input),
    }
    source = source_table(demands, "noise")
    if demands.real:
        return bench_text(keys, adc_tables(found.moduli, found.sigma), source)
    sigmas = [float(f"{sigma:.4g}") for sigma in found.sigma]
    pairs = [
        {"modulus": label, "inputs": [f"CH{2 * n + 1}", f"CH{2 * n + 2}"], "sigma": sigmas[n]}
        for n, label in enumerate(_labels(found))
    ]
    return bench_text(keys | {"scale": found.moduli.scale}, pairs, source, table="pair")


def _labels(found: InTime) -> list[str]:
    """A single pair's scale is half its fold step."""
    return list(map(str, found.moduli.gammas)) if isinstance(found.moduli, Moduli) else ["2"]
