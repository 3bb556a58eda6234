"""Drawing the panels of a finding, and writing their numbers as CSV."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from core.analysis.intervals import Estimate
from hil.report.style import BLUE, GREEN, ORANGE, RED, figure
from sim_backend.paper.findings import Finding, Panel, Surface

_LOG_DEPTH = 30  # how far a logarithmic axis goes below the smallest measured value


def drawn(panels: Sequence[Panel | Surface]) -> Figure:
    """The panels side by side."""
    with figure(max(6.5, 4.7 * len(panels)), 3.9) as drawing:
        for axes, panel in zip(
            drawing.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            if isinstance(panel, Panel):
                _draw_curves(axes, panel)
                continue
            half = (panel.axis[1] - panel.axis[0]) / 2
            ends = (panel.axis[0] - half, panel.axis[-1] + half)
            image = axes.imshow(panel.values, origin="lower", extent=ends + ends)
            axes.set(title=panel.title, xlabel="real part", ylabel="imaginary part")
            axes.grid(False)
            drawing.colorbar(image, label=panel.label)
    return drawing


def _draw_curves(axes: Axes, panel: Panel) -> None:
    styles, floor = cycle(zip((BLUE, ORANGE, GREEN, RED, "purple"), "osD^x", strict=True)), np.inf
    for curve in panel.curves:
        x = np.array(curve.x, float)
        measured = [(p.value, p.low, p.high) for p in curve.y if isinstance(p, Estimate)]
        y, low, high = np.array(measured, float).T if measured else np.array([curve.y] * 3, float)
        shown = np.where(y > 0, y, np.nan) if panel.log else y
        if curve.name == "theory":
            known = "theory" in axes.get_legend_handles_labels()[1]
            axes.plot(
                x, shown, "--", color="black", lw=1, zorder=5, label=None if known else "theory"
            )
            continue
        colour, marker = next(styles)
        bars = np.maximum([y - low, high - y], 0) if measured else None
        axes.errorbar(
            x, shown, bars, color=colour, marker=marker, ms=4, capsize=2, label=curve.name
        )
        if panel.log and measured:  # none seen: only the upper end of the interval can be drawn
            axes.plot(x[y == 0], high[y == 0], "v", color=colour, fillstyle="none", ms=5)
            floor = np.nanmin([floor, *high[high > 0], *y[y > 0]])
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if all(float(x).is_integer() for x in panel.curves[0].x):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if panel.log:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        bottom, top = axes.get_ylim()
        if top < 50 * bottom:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
        if np.isfinite(floor) and bottom < floor / _LOG_DEPTH:
            top = max(np.nanmax(np.asarray(line.get_ydata()), initial=floor) for line in axes.lines)
            axes.set_ylim(floor / _LOG_DEPTH, 3 * top)
    axes.legend(fontsize=8.5)


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write a table whose first row is its header."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark
        csv.writer(file).writerows(rows)


def rows_of(finding: Finding) -> Iterator[Sequence[object]]:
    """Every number that a finding shows."""
    yield from finding.table
    if finding.surfaces:
        yield "panel", "real", "imaginary", "value"
    for surface in finding.surfaces:
        for (row, column), value in np.ndenumerate(surface.values):
            yield surface.title, surface.axis[column], surface.axis[row], f"{value:.6g}"
    if finding.panels:
        yield "panel", "curve", "x", "value", "low", "high"
    for panel in finding.panels:
        for curve in panel.curves:
            for x, y in zip(curve.x, curve.y, strict=True):
                numbers = (y.value, y.low, y.high) if isinstance(y, Estimate) else (y, "", "")
                yield panel.title, curve.name, x, *numbers
