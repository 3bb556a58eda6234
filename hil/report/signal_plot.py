"""The plot of a decoded signal: its folded inputs, its waveform and its spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from core.analysis.alignment import Alignment
from core.analysis.spectrum import decibels
from core.arrays import Floats
from core.flags import INTERPOLATED
from hil.bench import Bench
from hil.formatting import plain
from hil.pipeline.samples import Samples
from hil.report.signal_digest import CloseUp, SignalDigest
from hil.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure, spread_low_frequencies

_MOST_INPUTS = 10
_MOST_DOTS = 1200


def plot_signal(source: str, bench: Bench, close_up: CloseUp, digest: SignalDigest) -> Figure:
    """Draw the four panels. `source` names the capture in the title."""
    with figure(11, 10.5) as drawing:
        drawing.suptitle(plain(f"{bench.name}: {source}"), x=0.01, ha="left", fontweight="bold")
        panels = inputs, detail, whole, spectrum = drawing.subplots(4)
        detail.sharex(inputs)
        inputs.set(title="Folded inputs, around the signal's peak", ylabel="V")
        detail.set(title="Recovered signal, over the same time", ylabel="V")
        _draw_signal(whole, bench, digest)
        _draw_spectrum(spectrum, bench, digest)
        if block := close_up.samples:
            times = digest.origin + block.result.times
            _draw_inputs(inputs, bench, block, times)
            _draw_detail(detail, bench, block, times, close_up.alignment)
            whole.axvspan(times[0], times[-1], color=ORANGE, alpha=0.3, label="shown above")
        for axes, unit in zip(panels, ("s", "s", "s", "Hz"), strict=True):
            axes.xaxis.set_major_formatter(EngFormatter(unit))
            axes.margins(x=0.005)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8.5)
    return drawing


def _draw_inputs(axes: Axes, bench: Bench, block: Samples, times: Floats) -> None:
    for name, volts in zip(bench.inputs[:_MOST_INPUTS], block.folded, strict=False):
        axes.plot(times, volts, _style(times), ms=2.5, linewidth=0.6, label=plain(f" {name}"))


def _draw_detail(
    axes: Axes, bench: Bench, block: Samples, times: Floats, alignment: Alignment | None
) -> None:
    values, suspect = block.values, block.result.suspect
    for (name, colour), volts in zip(_parts(bench), (values.real, values.imag), strict=False):
        axes.plot(times, volts, _style(times), color=colour, ms=2.5, linewidth=0.6, label=name)
    aligned = alignment.signal(block.reference) if alignment else None
    rows = block.reference if aligned is None else (aligned.real, aligned.imag)
    for name, volts in zip(bench.reference, rows, strict=False):
        label = plain(f"reference {name}{', aligned' if alignment else ''}")
        axes.plot(times, volts, "--", color="black", linewidth=0.7, label=label)
    if (filled := (~block.flags & INTERPOLATED == 0) & ~suspect).any():
        axes.plot(
            times[filled], values.real[filled], ".", color=GREEN, ms=3, label="from neighbours"
        )
    if suspect.any():
        axes.plot(times[suspect], values.real[suspect], "x", color=RED, ms=5, label="suspect")


def _style(times: Floats) -> str:
    return ".-" if len(times) <= _MOST_DOTS else "-"


def _parts(bench: Bench) -> list[tuple[str, str]]:
    return [("signal", BLUE)] if bench.is_real else [("real", BLUE), ("imaginary", ORANGE)]


def _draw_signal(axes: Axes, bench: Bench, digest: SignalDigest) -> None:
    axes.set(title="The whole recovered signal", ylabel="V")
    times = digest.times
    for (name, colour), low, high in zip(_parts(bench), digest.low, digest.high, strict=False):
        axes.fill_between(times, low, high, color=colour, alpha=0.55, linewidth=0, label=name)
        axes.plot(times, low, times, high, color=colour, linewidth=0.6)
    step = bench.moduli.fold_steps.max()
    axes.axhspan(-step / 2, step / 2, color="black", alpha=0.25, lw=0, label="one fold step")
    if bench.centered:
        axes.axhline(bench.input_limit, color=GREY, linestyle="--", label="input limit")
        axes.axhline(-bench.input_limit, color=GREY, linestyle="--")
    if digest.suspect:
        places = digest.origin + digest.marks[0].real / digest.sample_rate
        values = np.nan_to_num(digest.marks[1].real)
        axes.plot(places, values, "x", color=RED, ms=5, label=f"suspect ({digest.suspect:,})")


def _draw_spectrum(axes: Axes, bench: Bench, digest: SignalDigest) -> None:
    axes.set(title="Spectrum", ylabel="dBV")
    if (power := digest.power(real=bench.is_real)) is not None:
        frequencies = np.fft.fftshift(np.fft.fftfreq(len(power), 1 / digest.sample_rate))
        shown = frequencies >= (0 if bench.is_real else -np.inf)
        if digest.is_slow and bench.is_real:
            axes.set_xscale("log")
            shown = frequencies > 0
        elif digest.is_slow:
            spread_low_frequencies(axes, 40 * np.diff(frequencies)[0], frequencies[-1])
        axes.plot(frequencies[shown], decibels(power[shown]), color=BLUE, linewidth=0.8)
