"""The plot of a measurement: its spectrum, and its residual against time and against level."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from core.analysis.lines import aliased
from core.analysis.record import sizes_of
from core.analysis.spectrum import decibels, one_sided
from core.analysis.tone_powers import KAISER_BETA, LONGEST_SEGMENT, TonePowers
from core.arrays import Array, Bools, Floats
from hil.formatting import plain
from hil.report.measured_signal import MeasuredSignal
from hil.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure, spread_low_frequencies

_MOST_DOTS = 20_000
_MOST_MARKS = 500  # more would hide the dots
_MOST_GAP_LINES = 50
_LEVEL_BINS = 64
_DEEPEST_DB = 200  # below the highest line; the rest is rounding
_ABOVE_FLOOR_DB = 6  # a line that stands out less gets a mark but no name
_LOG_BELOW = 0.005  # turns per sample; on a linear axis, a slower tone's harmonics would merge
_NAME_WIDTH = 0.025  # of the axis


def plot_measurement(title: str, caption: str, measured: MeasuredSignal) -> Figure:
    """Draw the panels. Without anything to compare with, the signal stands for the residual."""
    with figure(11, 8.5) as drawing:
        drawing.suptitle(plain(title), x=0.01, ha="left", fontweight="bold")
        layout = "SS\nTT" if measured.truth is None else "SS\nTL"
        panels = drawing.subplot_mosaic(layout, height_ratios=[5, 4])
        _draw_spectrum(panels["S"], measured)
        panels["S"].set_title("Spectrum")
        panels["S"].set_title(caption, loc="right", fontsize=8.5)
        _draw_residuals(panels["T"], panels.get("L"), measured)
        for name, axes in panels.items():
            columns = 5 if name == "S" else 4
            if axes.get_legend_handles_labels()[0]:
                axes.legend(
                    loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=columns, fontsize=8.5
                )
    return drawing


def _draw_spectrum(axes: Axes, measured: MeasuredSignal) -> None:
    record, powers, rate = measured.record, measured.powers, measured.sample_rate or 1.0
    parts, used = record.parts, record.finite
    if measured.truth is not None:  # a hole in a large signal would spread over the spectrum
        parts, used = np.where(used, parts, measured.truth), used | measured.wrong
    level = powers.level if powers else record.parts[:, record.finite].mean(axis=1)
    size = min(record.usual_length(record.fittable), LONGEST_SEGMENT)
    power = record.spectrum(parts - level[:, None], used, size, KAISER_BETA)
    is_real = record.axes == 1
    levels = np.fft.fftshift(decibels(one_sided(power) if is_real else power))
    grid = np.fft.fftshift(np.fft.fftfreq(len(power)))
    shown = grid >= (0 if is_real else -1)
    axes.plot(grid[shown] * rate, levels[shown], color=BLUE, linewidth=0.6)
    floor = max(float(np.median(levels)), levels.max() - _DEEPEST_DB)
    axes.set(ylabel="dBV, without DC", ylim=(floor - 25, levels.max() + 15))
    axes.set_xlim(0 if is_real else -rate / 2, rate / 2)
    if powers and (slowest := np.abs(aliased(powers.frequencies[0]))) < _LOG_BELOW:
        spread_low_frequencies(axes, float(slowest * rate), rate / 2)
    if measured.sample_rate:
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    else:
        axes.set_xlabel("cycles per sample")
    if powers:
        _mark_lines(axes, powers, rate, floor, is_real=is_real)


def _mark_lines(
    axes: Axes, powers: TonePowers, rate: float, floor: float, *, is_real: bool
) -> None:
    def shown_at(frequencies: Array) -> Floats:
        return rate * (np.abs(aliased(frequencies)) if is_real else aliased(frequencies))

    signs = np.array([1] if is_real else [1, -1])[:, None]
    places = shown_at(signs * powers.frequencies)
    levels = np.maximum(decibels(powers.lines[: len(signs)]), axes.get_ylim()[0] + 2)
    is_tone, resolved = powers.orders == 1, np.broadcast_to(powers.resolved, places.shape)
    kinds = [
        ("tone", "o", GREEN, is_tone & (signs > 0)),
        ("image", "s", RED, is_tone & (signs < 0)),
        ("harmonics", "v", ORANGE, resolved & ~is_tone & ~powers.is_product),
        ("intermodulation", "D", "purple", resolved & powers.is_product),
    ]
    for label, marker, colour, chosen in kinds:
        if chosen.any():
            axes.plot(places[chosen], levels[chosen], marker, color=colour, ms=4.5, label=label)
    spur = shown_at(np.array([powers.spur_frequency])), decibels(np.array([powers.spur]))
    axes.plot(*spur, "o", color="black", fillstyle="none", ms=11, label="largest spur")

    to_axes, named = axes.transScale + axes.transLimits, np.empty((0, 2))
    for flat in np.argsort(-levels, axis=None):  # the strongest get their names first
        side, line = np.unravel_index(flat, levels.shape)
        point = places[side, line], levels[side, line]
        name = _name_of(signs[side] * powers.multiples[line])
        spot = to_axes.transform(point)
        crowded = (np.abs(named - spot) < [_NAME_WIDTH * len(name) / 2.5, 0.05]).all(axis=1).any()
        if resolved[side, line] and point[1] > floor + _ABOVE_FLOOR_DB and not crowded:
            axes.annotate(name, point, (0, 8), textcoords="offset points", ha="center", fontsize=8)
            named = np.vstack([named, spot])


def _name_of(multiples: Array) -> str:
    """Such as `3f` or `2f₂−f₁`."""
    symbols = ["f"] if len(multiples) == 1 else ["f₁", "f₂"]
    terms = sorted(zip(multiples, symbols, strict=True), key=lambda term: term[0] < 0)
    return "".join(
        f"{'−' if times < 0 else '+'}{abs(times) if abs(times) > 1 else ''}{symbol}"
        for times, symbol in terms
        if times
    ).removeprefix("+")


def _draw_residuals(by_time: Axes, by_level: Axes | None, measured: MeasuredSignal) -> None:
    record, truth = measured.record, measured.truth
    residual = record.parts if truth is None else record.parts - truth
    known = record.finite & np.isfinite(residual).all(axis=0)
    times = np.arange(record.count) / (measured.sample_rate or 1.0)
    title = "The signal" if truth is None else f"Residual against {measured.truth_name}"
    by_time.set_title(plain(title))
    unit = "time" if measured.sample_rate else "sample"
    by_time.set_xlabel(unit if len(record.starts) == 1 else f"{unit}, with the runs end to end")
    by_time.xaxis.set_major_formatter(EngFormatter("s" if measured.sample_rate else ""))
    by_time.locator_params(axis="x", nbins=6)
    _draw_dots(by_time, np.broadcast_to(times, residual.shape), residual, known, measured)
    if 1 < len(record.starts) <= _MOST_GAP_LINES:
        places = times[record.starts[1:]]
        whole_height = by_time.get_xaxis_transform()
        by_time.vlines(places, 0, 1, GREY, ":", transform=whole_height, label="gap")
    if by_level and truth is not None:
        by_level.set(title="The same against level", xlabel="input")
        by_level.xaxis.set_major_formatter(EngFormatter("V"))
        by_level.locator_params(axis="x", nbins=6)
        _draw_dots(by_level, truth, residual, known, measured)
        _draw_means(by_level, truth, residual, known & ~measured.wrong)


def _draw_dots(
    axes: Axes, places: Floats, residual: Floats, known: Bools, measured: MeasuredSignal
) -> None:
    right = known & ~measured.wrong
    dots = _some(right, _MOST_DOTS)
    names = ["residual" if measured.truth is not None else "signal"] if len(places) == 1 else "IQ"
    for name, colour, x, y in zip(names, (BLUE, ORANGE), places, residual, strict=False):
        size = 1.5 if len(dots) > 2000 else 4
        axes.plot(x[dots], y[dots], ".", color=colour, ms=size, alpha=0.5, rasterized=True)
        axes.plot([], [], ".", color=colour, label=name)
    worse = np.abs(np.nan_to_num(residual)).argmax(axis=0)
    for name, marker, colour, chosen in (
        ("suspect", "o", GREY, known & measured.suspect),
        ("wrong", "x", RED, known & measured.wrong),
    ):
        if len(marks := _some(chosen, _MOST_MARKS)):
            x, y = places[worse[marks], marks], residual[worse[marks], marks]
            label = f"{name} ({np.count_nonzero(chosen):,})"
            axes.plot(x, y, marker, color=colour, fillstyle="none", ms=4, mew=0.7, label=label)
    # Wrong samples can be a thousand times further out than the rest, and both should show.
    usual, largest = (sizes_of(residual)[each].max(initial=0) for each in (right, known))
    if 0 < 10 * usual < largest:
        decade = 10 ** np.floor(np.log10(max(usual, 1e-6 * largest)))
        linear = decade * (3 if usual < 3 * decade else 10)
        axes.set_yscale("symlog", linthresh=linear, linscale=2)
        axes.set_ylim(-2 * largest, 2 * largest)
    axes.yaxis.set_major_formatter(EngFormatter("V"))


def _draw_means(axes: Axes, levels: Floats, residual: Floats, right: Bools) -> None:
    """The mean residual at each level, which is the shape of the non-linearity."""
    for x, y, style in zip(levels[:, right], residual[:, right], ("-", "--"), strict=False):
        if len(x) < 10 * _LEVEL_BINS or np.ptp(x) <= 1e-9 * np.abs(x).max():
            continue
        counts, edges = np.histogram(x, _LEVEL_BINS)
        means = np.histogram(x, edges, weights=y)[0][counts > 0] / counts[counts > 0]
        label = "mean" if len(levels) == 1 else f"mean of {'I' if style == '-' else 'Q'}"
        axes.plot(((edges[1:] + edges[:-1]) / 2)[counts > 0], means, style, c="black", label=label)


def _some(chosen: Bools, most: int) -> Array:
    """Indices of at most so many, drawn at random as a stride would alias with a tone."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= most:
        return indices
    return np.random.default_rng(0).choice(indices, most, replace=False)
