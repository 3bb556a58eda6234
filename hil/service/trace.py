"""The latest samples and their spectrum, as an oscilloscope's screen needs them."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from core.analysis.alignment import REACH, Alignment
from core.analysis.live_spectrum import LiveSpectrum
from core.analysis.spectrum import decibels
from core.arrays import Array, Floats
from hil.mqtt.pictures import DB_PER_LEVEL, NO_READING, Band, Inputs, SpectralLine, Trace
from hil.pipeline.samples import Samples
from hil.stream.results import ResultBlock

LONGEST = 1 << 16
"""Samples in a trace, and in its spectrum."""

_POINTS = 1024
_POINTS_PER_CYCLE = 40  # at least, of the fastest strong part of the signal
_INPUT_BYTES = 11_400  # as base64, and with the rest, within 16 KiB
_INPUT_CYCLES = 10  # the automatic time base shows up to 7.5, and the trigger may lie one back
_BINS = 1024  # of each band
_SHORTEST_SPECTRUM = 64  # samples
_SPECTRUM_S = 2.0  # a longer one lags too far behind the signal
_AMPLE_SPECTRUM = 4096  # samples that it may take however long they last
_BAND_SHARE = 0.98  # of the power, which the band in detail should hold


def make_trace(
    run: ResultBlock, stream: str, full_scale: float, alignment: Alignment | None, *, real: bool
) -> Trace:
    """Picture the end of an unbroken run. `full_scale` is ± volts, for ENOB."""
    values = run.values.real if real else run.values
    spectrum, rate = _latest_spectrum(values, run.sample_rate), run.sample_rate
    stride = max(run.count // _POINTS, 1)
    keys: dict[str, Any] = {}
    if spectrum:
        fastest = max(spectrum.cycles_below(0.95), 1)
        stride = min(stride, max(spectrum.size // (fastest * _POINTS_PER_CYCLE), 1))
        keys = _spectrum_keys(spectrum, rate) | _figures(spectrum, full_scale, 1 if real else 2)
    shown = run[-min(run.count // stride, _POINTS) * stride :]
    parts = {"real": shown.values.real} | ({} if real else {"imag": shown.values.imag})
    if alignment and run.reference is not None:
        seen = alignment.signal(run.reference[:, -(shown.count + REACH) :])[-shown.count :]
        parts |= {f"reference_{name}": getattr(seen, name) for name in parts}
    points = np.array([part[::stride] for part in parts.values()])
    unit = np.abs(points).max(initial=1e-12, where=np.isfinite(points)) / 32_000
    whole = np.where(np.isfinite(points), np.rint(points / unit), NO_READING).astype("<i2")
    return Trace(
        stream=stream,
        first_sample=shown.first_sample,
        stride=stride,
        unit_v=unit,
        flags=_encoded(np.bitwise_or.reduce(shown.flags.reshape(-1, stride), axis=1)),
        **{name: _encoded(row) for name, row in zip(parts, whole, strict=True)} | keys,
    )


def make_inputs(blocks: Sequence[Samples], trace: Trace) -> Inputs:
    """Picture the readings at the end of the run that the `trace` is of."""
    last, adcs = blocks[-1], len(blocks[-1].folded)
    end, points = last.first_sample + last.count, _INPUT_BYTES // adcs
    cycles = _INPUT_CYCLES * (trace.cycle_s or math.inf) * last.sample_rate
    count = int(min(end - trace.first_sample, max(cycles, points)))
    first, stride = end - count, math.ceil(count / points)
    parts = []
    for block in blocks:
        start = first - block.first_sample
        parts.append(block.folded[:, max(start, start % stride) :: stride])
    volts = np.hstack(parts)
    known = np.isfinite(volts)
    low, high = (
        pick(volts, axis=1, initial=x, where=known)
        for pick, x in ((np.min, 1e300), (np.max, -1e300))
    )
    middles, unit = (low + high) / 2, max((high - low).max(), 1e-12) / 254
    whole = np.where(known, np.rint((volts - middles[:, None]) / unit), -128).astype(np.int8)
    return Inputs(
        stream=trace.stream,
        first_sample=first,
        stride=stride,
        unit_v=unit,
        rows=list(map(_encoded, whole)),
        middles_v=middles.tolist(),
    )


def _latest_spectrum(values: Array, rate: float) -> LiveSpectrum | None:
    """Of the longest stretch without a missing value."""
    values = values[-max(int(_SPECTRUM_S * rate), _AMPLE_SPECTRUM) :]
    edges = np.concatenate([[-1], np.flatnonzero(~np.isfinite(values)), [len(values)]])
    longest = int(np.diff(edges).argmax())
    values = values[edges[longest] + 1 : edges[longest + 1]]
    if len(values) < _SHORTEST_SPECTRUM:
        return None
    return LiveSpectrum.of(values[-(1 << len(values).bit_length() - 1) :])


def _spectrum_keys(spectrum: LiveSpectrum, rate: float) -> dict[str, Any]:
    power, step = spectrum.power[: len(spectrum.power) // 2 * 2], rate / spectrum.size
    lowest, typical = -spectrum.zero * step, spectrum.cycles_below(0.5)
    bands = [_band(power, lowest, step)]
    if len(power) > _BINS:
        span = _occupied(spectrum, len(power))
        bands += [_band(power[span], lowest + span.start * step, step)] if span else []
    return {
        "cycle_s": 1 / (typical * step) if typical else None,
        "resolution_hz": spectrum.noise_bandwidth * step,
        "bands": bands,
        "lines": [
            SpectralLine(frequency_hz=line.frequency * rate, level_dbv=10 * math.log10(line.power))
            for line in spectrum.lines
        ],
    }


def _occupied(spectrum: LiveSpectrum, bins: int) -> slice | None:
    """The bins that hold the signal, or None if it fills half of them or more.

    Their number is a power of two, and they start on a coarse grid, so that they seldom change.
    """
    total = np.cumsum(spectrum.power)
    shares = np.array([1 - _BAND_SHARE, 1 + _BAND_SHARE]) / 2
    low, high = np.searchsorted(total, shares * total[-1]).tolist()
    width = max(_BINS, 1 << (2 * (high - low)).bit_length())
    if width >= bins:
        return None
    start = round((low + high - width) / 2 / (width // 4)) * (width // 4)
    start = min(max(start, 0), bins - width)
    return slice(start, start + width)


def _band(power: Floats, first_hz: float, step_hz: float) -> Band:
    merged = max(len(power) // _BINS, 1)
    levels = decibels(power.reshape(-1, merged).max(axis=1))
    top = math.ceil(levels.max())
    below = np.clip(np.rint((top - levels) / DB_PER_LEVEL), 0, 255).astype(np.uint8)
    return Band(
        first_hz=first_hz + (merged - 1) / 2 * step_hz,
        step_hz=merged * step_hz,
        top_dbv=top,
        levels=_encoded(below),
    )


def _figures(spectrum: LiveSpectrum, full_scale: float, axes: int) -> dict[str, float]:
    if (found := spectrum.tone_figures()) is None:
        return {}
    return {
        "sinad_db": 10 * math.log10(found.tone / found.rest),
        "sfdr_db": 10 * math.log10(found.tone / found.spur),
        "enob": math.log2(2 * full_scale / math.sqrt(12 * found.rest / axes)),
    }


def _encoded(array: Array) -> str:
    return base64.b64encode(array.tobytes()).decode()
