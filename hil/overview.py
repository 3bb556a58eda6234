"""The plot of a decoded capture, gathered in bounded memory however long the capture is."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from core import Flag
from core.arrays import Array
from core.spectrum import decibels, envelope, power_spectra
from hil.bench import Bench
from hil.pipeline import Step
from hil.plotting import BLUE, GREY, ORANGE, RED, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUCKETS = 2000
_DETAIL = 300  # samples of the inputs
_SEGMENT = 4096
_MARKS = 2000


class Overview:
    """Takes the steps of a stream, then draws its inputs, its signal and its spectrum."""

    def __init__(self, bench: Bench, sample_rate: float) -> None:
        self._bench, self._rate = bench, sample_rate
        self._bucket = 1
        self._low, self._high = np.full((2, 2, _BUCKETS), np.nan)
        self._marks = np.empty((2, 0), complex)  # indices and values of suspect samples
        self._suspect = 0
        self._detail: Step | None = None
        self._peak = -1.0
        self._unused: Array = np.empty(0, complex)
        self._power, self._segments = np.zeros(_SEGMENT), 0
        self._longest = self._unused

    def add(self, step: Step) -> None:
        """Take in one step."""
        result = step.result
        if not result.count:
            return
        self._add_envelope(result.first_sample, result.values)
        suspect = np.flatnonzero(result.flags & Flag.SUSPECT.value)
        self._suspect += len(suspect)
        marks = np.hstack([self._marks, [result.first_sample + suspect, result.values[suspect]]])
        if marks.shape[1] > _MARKS:  # keep one in each bucket
            marks = marks[:, np.unique(marks[0].real // self._bucket, return_index=True)[1]]
        self._marks = marks

        sizes = np.nan_to_num(np.abs(result.values)) * (result.p_wrong < 0.5)
        if sizes.max() > self._peak and (result.count >= _DETAIL or self._detail is None):
            start = int(np.clip(sizes.argmax() - _DETAIL // 2, 0, max(0, result.count - _DETAIL)))
            self._peak, self._detail = sizes.max(), step[start : start + _DETAIL]

        run = result.values if result.resumes else np.concatenate([self._unused, result.values])
        spectra = power_spectra(run, _SEGMENT)
        self._power, self._segments = self._power + spectra.sum(0), self._segments + len(spectra)
        self._unused = run[len(run) // _SEGMENT * _SEGMENT :]
        if not self._segments:
            pieces = np.split(run, np.flatnonzero(np.isnan(run))[:_MARKS])
            self._longest = max(self._longest, *(p[np.isfinite(p)] for p in pieces), key=len)

    def _add_envelope(self, first: int, values: Array) -> None:
        while first + len(values) > self._bucket * _BUCKETS:
            self._bucket *= 2
            spare = np.full((2, _BUCKETS // 2), np.nan)
            self._low = np.hstack([envelope(self._low, 2)[0], spare])
            self._high = np.hstack([envelope(self._high, 2)[1], spare])
        buckets, starts = np.unique((first + np.arange(len(values))) // self._bucket, True)
        parts = np.array([values.real, values.imag])
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[:, buckets] = extreme(kept[:, buckets], extreme.reduceat(parts, starts, axis=1))

    def draw(self, path: Path, title: str) -> None:
        """Save the plot."""
        from matplotlib.ticker import EngFormatter

        with figure(path, 11, 8.5) as drawing:
            drawing.suptitle(title, x=0.01, ha="left", fontweight="bold")
            panels = drawing.subplots(3)
            self._draw_inputs(panels[0])
            self._draw_signal(panels[1])
            self._draw_spectrum(panels[2])
            for axes, unit in zip(panels, ("s", "s", "Hz"), strict=True):
                axes.xaxis.set_major_formatter(EngFormatter(unit))
                axes.margins(x=0.005)
                if axes.get_legend_handles_labels()[0]:
                    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8.5)

    def _draw_inputs(self, axes: Axes) -> None:
        axes.set(title="Folded inputs, around the signal's peak", ylabel="V")
        if step := self._detail:
            times = np.arange(step.result.first_sample, step.result.next_sample) / self._rate
            for name, volts in list(zip(self._bench.inputs, step.raw.volts, strict=True))[:10]:
                axes.plot(times, volts, ".-", markersize=2.5, linewidth=0.4, label=f" {name}")

    def _draw_signal(self, axes: Axes) -> None:
        bench = self._bench
        axes.set(title="Recovered signal", ylabel="V")
        times = np.arange(_BUCKETS) * self._bucket / self._rate
        parts = [("real", BLUE), ("imaginary", ORANGE)][: 1 if bench.is_real else 2]
        for (name, colour), low, high in zip(parts, self._low, self._high, strict=False):
            axes.fill_between(times, low, high, color=colour, alpha=0.55, linewidth=0, label=name)
            axes.plot(times, low, times, high, color=colour, linewidth=0.6)
        step = bench.moduli.fold_steps.max()
        axes.axhspan(-step / 2, step / 2, color="black", alpha=0.25, lw=0, label="one fold step")
        if bench.centered:
            axes.axhline(bench.input_limit, color=GREY, linestyle="--", label="input limit")
            axes.axhline(-bench.input_limit, color=GREY, linestyle="--")
        if self._suspect:
            places, values = self._marks[0].real / self._rate, np.nan_to_num(self._marks[1].real)
            axes.plot(places, values, "x", color=RED, ms=5, label=f"suspect ({self._suspect:,})")

    def _draw_spectrum(self, axes: Axes) -> None:
        axes.set(title="Spectrum", ylabel="dBV")
        if self._segments:
            power = self._power / self._segments
        elif len(self._longest) >= 8:
            power = power_spectra(self._longest, len(self._longest))[0]
        else:
            return
        frequencies = np.fft.fftshift(np.fft.fftfreq(len(power), 1 / self._rate))
        shown = frequencies >= (0 if self._bench.is_real else -np.inf)
        axes.plot(frequencies[shown], decibels(power[shown]), color=BLUE, linewidth=0.8)
