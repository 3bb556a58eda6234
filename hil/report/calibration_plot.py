"""The plot of a calibration: its residuals, and a circuit's steps and folds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from core import Calibration
from core.calibration.measurement import MeasuredAdcs
from core.calibration.settling import FoldShape
from core.circuits import FoldTiming
from hil.bench import Bench
from hil.formatting import plain
from hil.report.style import BLUE, GREY, ORANGE, RED, figure

_PLOTTED = 6000  # samples, chosen at random


def plot_calibration(bench: Bench, measured: MeasuredAdcs, sample_rate: float | None) -> Figure:
    """A row for each ADC: what the fit leaves against time and reading, its steps, and its fold."""
    volts, adcs = measured.volts, measured.calibration
    shown = np.random.default_rng(0).permutation(volts.shape[1])[:_PLOTTED]
    columns = [("Residuals, mV", "sample"), ("Residuals, mV", "reading, V")]
    if adcs.circuits:
        columns.append(("Error of each step, mV", "input, V"))
    if measured.shapes:
        columns.append(("Mean fold, % of the step", "time" if sample_rate else "samples"))
    with figure(6 + 2 * len(columns), 1.4 + 1.5 * len(volts)) as drawing:
        drawing.suptitle(f"{bench.name}: calibration", x=0.01, ha="left", weight="bold")
        panels = drawing.subplots(len(volts), len(columns), sharex="col", squeeze=False)
        for row, (by_time, by_level, *others) in enumerate(panels):
            residuals = 1e3 * measured.residuals[row, shown]
            by_time.plot(shown, residuals, ".", color=BLUE, markersize=1.5)
            by_level.plot(volts[row, shown], residuals, ".", color=BLUE, markersize=1.5)
            by_level.sharey(by_time)
            by_time.set_ylabel(plain(bench.inputs[row]))
            if (table := adcs.linearity[row]) is not None:
                by_level.plot(table[0], 1e3 * table[1], color=RED, label="nonlinearity, taken out")
                by_level.legend(loc="upper right", fontsize=8)
            if adcs.circuits:
                _draw_steps(others[0], adcs, row)
            if measured.shapes:
                _draw_fold(others[1], measured.shapes[row], adcs.circuits[row].timing, sample_rate)
        for top, bottom, (title, label) in zip(panels[0], panels[-1], columns, strict=True):
            top.set_title(title)
            bottom.set_xlabel(label)
    return drawing


def _draw_steps(axes: Axes, adcs: Calibration, row: int) -> None:
    """Against the stated step, each at the input where it is taken, with two standard errors."""
    circuit, step = adcs.circuits[row], adcs.fold_step[row]
    errors = step + np.diff(circuit.deviations) - adcs.moduli.fold_steps[row // adcs.axes]
    inputs = (circuit.counts[:-1] + 0.5) * step + circuit.middle - adcs.offset[row]
    bars = 2e3 * circuit.step_errors
    axes.bar(inputs, 1e3 * errors, 0.7 * step, yerr=bars, color=BLUE, ecolor=GREY)
    axes.axhline(0, color=GREY, linewidth=0.8)


def _draw_fold(axes: Axes, shape: FoldShape, timing: FoldTiming, sample_rate: float | None) -> None:
    interval = 1 / (sample_rate or 1.0)
    start, stop = (np.array([-timing.before, timing.after]) - 0.5) * interval
    axes.axvspan(start, stop, color=ORANGE, alpha=0.2, linewidth=0, label="set aside")
    times, label = shape.offsets * interval, f"{shape.folds:,} folds"
    axes.plot(times, 100 * shape.done, ".-", color=BLUE, markersize=3, label=label)
    axes.legend(loc="lower right", fontsize=8)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if sample_rate:
        axes.xaxis.set_major_formatter(EngFormatter("s"))
