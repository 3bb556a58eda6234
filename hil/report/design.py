"""A design as figures, as lines of text, and as a bench file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core import GaussianInt, InputError, Moduli
from core.arithmetic.folding import Folding
from core.arrays import Floats
from core.design.demands import Demands, Design
from core.design.glitches import GLITCH_RATE, SAMPLES
from core.design.in_time import InTime
from hil.bench.channels import describe_reach
from hil.bench.writing import bench_text, volts_text
from hil.formatting import Line, listed, si, table

_RATE = 1e6  # Hz, in the bench file that is written


@dataclass(frozen=True)
class Described:
    """`figures` are the keys of `--json`, and `text` is the bench file, if there can be one."""

    figures: dict[str, Any]
    lines: list[Line] = field(default_factory=list)
    text: str = ""


def of_best_set(gammas: list[GaussianInt]) -> Described:
    """Moduli alone."""
    norm, labels = math.prod(gamma.norm for gamma in gammas), list(map(str, gammas))
    size = math.isqrt(norm) if math.isqrt(norm) ** 2 == norm else math.sqrt(norm)
    found = f"{', '.join(labels)}: a range of {size:,.12g} M. No other such set has a larger range."
    lines: list[Line] = [(found, "")]
    try:
        Moduli(gammas)
    except InputError as error:
        lines.append((f"Note: {error}.", "warning"))
    return Described({"moduli": labels, "range": size}, lines)


def of_bench(
    found: Design, demands: Demands, spare: dict[str, float], *, in_volts: bool
) -> Described:
    """Moduli that cover the input. `spare` is what a spare pair is worth, if there is one."""
    moduli, limit = found.moduli, demands.covered_by(found.moduli)
    figures = {
        "moduli": _labels(moduli),
        "range": abs(moduli.product),
        **_adc_figures(moduli, found.sigma, moduli.max_input),
        "wrong_rate": found.wrong_rate,
        "rmse_v": found.rmse,
        "mismatch": found.mismatch,
        "gain_db": found.gain_db,
    }
    lines = [*(_threshold_lines if in_volts else _pair_lines)(found, limit), *_spare_lines(spare)]
    keys: dict[str, object] = {"sample_rate": _RATE, "max_input": limit if spare else None}
    keys = {"sample_rate": "1 MHz", "max_input": volts_text(limit)} if in_volts else keys
    text = _text(keys, moduli, found.sigma, demands, "tone", in_volts=in_volts)
    return Described(figures | spare, lines, text)


def of_in_time(found: InTime, demands: Demands, oversampling: float) -> Described:
    """Fewer pairs, which follow the signal in time."""
    moduli, noun = found.moduli, "channel" if demands.real else "pair"
    figures = {
        "moduli": _labels(moduli),
        **_adc_figures(moduli, found.sigma, found.max_input),
        "least_oversampling": found.least_oversampling,
    }
    count = f"One {noun} follows" if len(moduli) == 1 else f"{len(moduli)} {noun}s follow"
    title = f"{count} ±{si(found.max_input, 'V')} in time, with a range of {si(moduli.range, 'V')}."
    lines = [f"Thresholds: {listed('±' + si(step / 2, 'V', 6) for step in moduli.fold_steps)}."]
    if not demands.real:
        scale = si(moduli.scale, "V", 5)
        lines.append(f"Moduli: {listed(_labels(moduli))}, at a scale of {scale}.")
    lines += [
        f"The signal must be oversampled {found.least_oversampling:.2f} times or more.",
        "Its mean must lie within the range. `sradc sweep` gives the rate of wrong samples.",
    ]
    keys = {
        "sample_rate": _RATE,
        "bandwidth": float(f"{_RATE / (2 * oversampling):.6g}"),
        "max_input": volts_text(found.max_input),
    }
    text = _text(keys, moduli, found.sigma, demands, "noise", in_volts=demands.real)
    return Described(figures, [(title, "title"), *((line, "") for line in lines)], text)


def _pair_lines(found: Design, max_input: float) -> Iterator[Line]:
    moduli, limit = found.moduli, si(max_input, "V")
    yield f"{len(moduli)} pairs at a scale of {si(moduli.scale, 'V', 5)} cover ±{limit}.", "title"
    angles = np.angle(moduli.rotations, deg=True)
    pairs = zip(moduli.gammas, moduli.fold_steps, angles, found.sigma, strict=True)
    rows = [(str(g), si(step, "V", 6), f"{a:.4f}°", si(s, "V")) for g, step, a, s in pairs]
    yield from table([("modulus", "fold step", "angle", "noise"), *rows])
    yield from _merit_lines(found)
    steps, degrees = f"{100 * found.mismatch:.2g}%", f"{math.degrees(found.mismatch):.2g}°"
    yield f"Uncalibrated, fold steps must be within {steps} and angles within {degrees}.", ""


def _threshold_lines(found: Design, max_input: float) -> Iterator[Line]:
    moduli = found.moduli
    reach = describe_reach(max_input, moduli.noise_margin, centered=True)
    yield f"{len(moduli)} channels cover {reach}.", "title"
    rows = [
        (str(number), f"±{si(step / 2, 'V', 6)}", si(step, "V", 6), si(sigma, "V"))
        for number, (step, sigma) in enumerate(zip(moduli.fold_steps, found.sigma, strict=True), 1)
    ]
    yield from table([("channel", "threshold", "fold step", "noise"), *rows])
    yield from _merit_lines(found)
    yield f"Uncalibrated, thresholds must be within {100 * found.mismatch:.2g}%.", ""


def _merit_lines(found: Design) -> Iterator[Line]:
    error = si(found.rmse, "V")
    yield f"Wrong samples: {found.wrong_rate:.2g}. Error of the others: {error} rms.", ""
    yield f"Gain over one such ADC behind an attenuator: {found.gain_db:.1f} dB.", ""


def _spare_lines(worth: dict[str, float]) -> list[Line]:
    if not worth:
        return []
    failing = (
        f"With max_input = {worth['max_input_v']:.4g}, decoding continues if any one pair fails."
    )
    glitches = (
        f"If {GLITCH_RATE:.0%} of each ADC's readings are glitches, "
        f"{worth['wrong_with_glitches']:.3%} of {SAMPLES:,} simulated samples are wrong. With the "
        f"{worth['pairs_without_spare']} pairs needed without a spare, "
        f"{worth['wrong_without_spare']:.3%} are."
    )
    return [(failing, ""), (glitches, "")]


def _labels(moduli: Folding) -> list[str]:
    """A single pair's scale is half its fold step."""
    return list(map(str, moduli.gammas)) if isinstance(moduli, Moduli) else ["2"]


def _adc_figures(moduli: Folding, sigma: Floats, max_input: float) -> dict[str, object]:
    return {
        "scale_v": moduli.scale,
        "max_input_v": max_input,
        "fold_steps_v": moduli.fold_steps.tolist(),
        "thresholds_v": (moduli.fold_steps / 2).tolist(),
        "angles_rad": np.angle(moduli.rotations).tolist(),
        "sigma_v": sigma.tolist(),
    }


def _text(
    keys: dict[str, Any],
    moduli: Folding,
    sigma: Floats,
    demands: Demands,
    stimulus: str,
    *,
    in_volts: bool,
) -> str:
    """A bench file that simulates the demands."""
    settings = {key: getattr(demands, key) for key in ("peak", "noise", "bits")}
    source = {"kind": "sim", "stimulus": stimulus, **settings}
    noises, each = [float(f"{noise:.4g}") for noise in sigma], 1 if demands.real else 2
    if in_volts:
        adcs = [
            {"input": f"CH{n + 1}", "threshold": volts_text(step / 2), "sigma": noises[n]}
            for n, step in enumerate(moduli.fold_steps)
        ]
        return bench_text(keys, adcs, source)
    pairs = [
        {
            "modulus": label,
            "inputs": [f"CH{each * n + k + 1}" for k in range(each)],
            "sigma": noises[n],
        }
        for n, label in enumerate(_labels(moduli))
    ]
    return bench_text(keys | {"scale": moduli.scale}, pairs, source, table="pair")
