"""The plot of a calibration's residuals."""

import numpy as np
from matplotlib.figure import Figure

from core.calibration.measurement import Measurement
from hil.bench import Bench
from hil.formatting import plain
from hil.report.style import BLUE, RED, figure

_PLOTTED = 6000  # samples, chosen at random


def plot_residuals(bench: Bench, measured: Measurement) -> Figure:
    """Plot what the fit leaves of each ADC's readings, against time and against the reading."""
    volts, tables = measured.volts, measured.calibration.linearity
    shown = np.random.default_rng(0).permutation(volts.shape[1])[:_PLOTTED]
    with figure(11, 1 + 1.35 * len(volts)) as drawing:
        drawing.suptitle(
            f"{bench.name}: residuals of the fit, mV", x=0.01, ha="left", weight="bold"
        )
        panels = drawing.subplots(len(volts), 2, sharex="col", sharey="row")
        for row, (name, (by_time, by_level)) in enumerate(zip(bench.inputs, panels, strict=True)):
            residuals = 1e3 * measured.residuals[row, shown]
            by_time.plot(shown, residuals, ".", color=BLUE, markersize=1.5)
            by_level.plot(volts[row, shown], residuals, ".", color=BLUE, markersize=1.5)
            by_time.set_ylabel(plain(name))
            if (table := tables[row]) is not None:
                by_level.plot(table[0], 1e3 * table[1], color=RED, label="nonlinearity, taken out")
                by_level.legend(loc="upper right", fontsize=8)
        panels[-1, 0].set_xlabel("sample")
        panels[-1, 1].set_xlabel("reading, V")
    return drawing
