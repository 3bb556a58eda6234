"""A run of a test plan as one page that needs no other file."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from hil.formatting import plain, si
from hil.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure
from hil.report.verification import WHERE, PointReport, Report

_STYLE = """
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.5 system-ui, sans-serif; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; }
img { max-width: 100%; }
.wide { overflow-x: auto; white-space: nowrap; }
.why { white-space: normal; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.5rem; border-bottom: 1px solid #ddd; text-align: left; }
.verdict { padding: 0.7rem 1rem; border-radius: 6px; color: white; font-size: 1.15rem; }
.verdict.pass { background: #00694a; }
.verdict.fail { background: #b3122e; }
.verdict.incomplete { background: #7a5200; }
tr.pass td:nth-child(4) { color: #00694a; }
tr.bad td:nth-child(4), tr.why td { color: #b3122e; }
"""
_COLUMNS = {
    "sinad_db": "SINAD, dB",
    "snr_db": "SNR, dB",
    "thd_db": "THD, dB",
    "sfdr_db": "SFDR, dB",
    "enob": "ENOB",
    "wrong": "wrong",
    "suspect": "suspect",
}
_PLOTTED = {"sinad_db": "SINAD, dB", "wrong": "wrong samples"}
_SWEEPS = (  # a title and its unit, the setting that varies, and the one that is fixed
    ("amplitude", "V", "peak_v", "frequency_hz"),
    ("frequency", "Hz", "frequency_hz", "peak_v"),
)
_MOST_NAMED = 6  # curves in a legend


def page(report: Report) -> str:
    """The whole page."""
    title = _text(f"{report.plan} on {report.bench}")
    notes = "".join(f"<li>{_text(note)}" for note in report.notes)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}: {_text(report.verdict)}</title>
<style>{_STYLE}</style>
<h1>{title}</h1>
<p class="verdict {report.result}">{_text(report.verdict)}</p>
<table>{"".join(_row(cells) for cells in _facts(report))}</table>
<ul>{notes}</ul>
{_plots(report)}
<h2>Points</h2>
<div class="wide"><table>
{_row(["", "step", "signal", "result", *_COLUMNS.values(), "lost"], "th")}
{"".join(map(_point, report.points))}</table></div>
{_left_out(report)}
<h2>Calibration</h2>
{_calibration(report)}
</html>
"""


def _text(text: object) -> str:
    return escape(plain(str(text)))


def _row(cells: Iterable[object], tag: str = "td", kind: str = "") -> str:
    return f'<tr class="{kind}">' + "".join(f"<{tag}>{_text(cell)}" for cell in cells) + "\n"


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    yield "Started", report.started
    yield "Device", f"{report.device or '–'}, at {si(report.sample_rate, 'S/s')}"
    yield "Generator", report.generator or "–"
    yield "Software", report.software
    if run := report.earlier:
        yield "Set beside", f"{run.bench} {WHERE[run.kind]}, {run.started}; changes in brackets"


def _point(point: PointReport) -> str:
    def cell(key: str) -> str:
        value, before = point.figures.get(key), (point.earlier or {}).get(key)
        digits = 0 if key in ("wrong", "suspect") else 1
        if value is None:
            return "–"
        change = "" if before is None else f" ({value - before:+z,.{digits}f})"
        return f"{value:,.{digits}f}{change}"

    cells = [point.number, point.step, point.title, point.status, *map(cell, _COLUMNS)]
    cells.append(f"{point.lost:,}" if point.figures else "–")
    rows = _row(cells, kind="pass" if point.status == "pass" else "bad")
    why = [*point.failures, *point.causes, *([f"Kept: {point.capture}"] if point.capture else [])]
    if why:
        lines = "<br>".join(map(_text, why))
        rows += f'<tr class="why"><td><td colspan="{len(cells) - 1}">{lines}\n'
    return rows


def _left_out(report: Report) -> str:
    lowest = max((point.figures.get("sfdr_from_hz") or 0 for point in report.points), default=0)
    return f"<p>SFDR leaves out the band below {si(lowest, 'Hz')}.</p>" if lowest else ""


def _calibration(report: Report) -> str:
    if not (file := report.calibration):
        return "<p>None: the ADCs were taken to be as the bench file states them.</p>"
    rows = (
        (
            adc["input"],
            si(adc["fold_step_v"], "V", 6),
            f"{adc['gain']:.5f}",
            si(adc["offset_v"], "V"),
            si(adc["phase_rad"], "rad"),
            si(adc["sigma_v"], "V"),
        )
        for adc in file["adcs"]
    )
    header = _row(("input", "fold step", "gain", "offset", "phase", "noise"), "th")
    made = _text(f"Made {file['created']} with {file['device'] or 'an unnamed device'}.")
    return f'<p>{made}</p><div class="wide"><table>{header}{"".join(map(_row, rows))}</table></div>'


def _plots(report: Report) -> str:
    tones = [point for point in report.points if point.stimulus == "tone" and point.figures]
    sweeps = [each for each in _SWEEPS if len({getattr(p, each[2]) for p in tones}) > 1]
    if not sweeps:
        return ""
    with figure(3 + 4 * len(sweeps), 6.5) as drawing:
        panels = drawing.subplots(2, len(sweeps), sharex="col", squeeze=False)
        for column, (title, unit, along, fixed) in zip(panels.T, sweeps, strict=True):
            for axes, key in zip(column, _PLOTTED, strict=True):
                _draw(axes, tones, key, along, fixed)
            column[0].set_title(f"Against {title} ({report.kind})")
            column[0].xaxis.set_major_formatter(EngFormatter(unit))
        for axes, label in zip(panels[:, 0], _PLOTTED.values(), strict=True):
            axes.set_ylabel(label)
        for axes in panels[1]:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_ylim(-0.05 * (top := max(axes.get_ylim()[1], 1)), top)
        drawing.savefig(image := io.BytesIO(), format="png")
    data = base64.b64encode(image.getvalue()).decode()
    about = f"SINAD and wrong samples, against {' and '.join(each[0] for each in sweeps)}"
    return f'<h2>Tones</h2>\n<img alt="{about}" src="data:image/png;base64,{data}">'


def _draw(axes: Axes, tones: Sequence[PointReport], key: str, along: str, fixed: str) -> None:
    """Draw a figure against one setting, with a curve for each value of the other."""
    curves: dict[float, list[PointReport]] = {}
    for point in sorted(tones, key=lambda point: abs(getattr(point, along))):
        curves.setdefault(getattr(point, fixed), []).append(point)
    # A point that belongs to the other sweep alone would only clutter this one.
    curves = {value: each for value, each in curves.items() if len(each) > 1} or curves
    names: set[str] = set()

    def once(name: str) -> str | None:
        is_new = name not in names
        names.add(name)
        return name if is_new else None

    for (value, points), colour in zip(curves.items(), cycle((BLUE, ORANGE, GREEN, "black"))):
        xs = [abs(getattr(point, along)) for point in points]
        name = si(value, "V" if fixed == "peak_v" else "Hz") if len(curves) <= _MOST_NAMED else None
        axes.plot(xs, [_number(p.figures, key) for p in points], "o-", color=colour, label=name)
        if any(point.earlier for point in points):
            before = [_number(point.earlier or {}, key) for point in points]
            axes.plot(xs, before, ".:", color=GREY, label=once("earlier run"))
        for side in ("min", "max"):
            limits = [_number(point.limits.get(key, {}), side) for point in points]
            if any(key in point.limits and side in point.limits[key] for point in points):
                axes.plot(xs, limits, "_--", color=RED, ms=14, zorder=1, label=once("limit"))
        for x, point in zip(xs, points, strict=True):
            if point.status == "fail":
                y = _number(point.figures, key)
                axes.plot(x, y, "x", color=RED, ms=11, mew=2, label=once("failed"))
    if along == "frequency_hz":
        axes.set_xscale("log")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8.5)


def _number(figures: Mapping[str, float | None], key: str) -> float:
    value = figures.get(key)
    return float("nan") if value is None else value
