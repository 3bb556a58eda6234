"""The small pictures of a stream that dashboards draw. Their size does not depend on the rate."""

import time
from collections import deque
from threading import Lock

import numpy as np

from core.analysis.alignment import Alignment
from core.analysis.spectrum import decibels, power_spectra
from core.arrays import Array, Floats
from hil.bench import Bench
from hil.mqtt.pictures import Inputs, Preview, Trace
from hil.pipeline.samples import COLUMNS, Samples
from hil.service.trace import LONGEST, make_inputs, make_trace
from hil.stream.results import ResultBlock

_WINDOW_S = 0.5
_LEAST_SAMPLES = 1024  # shown however long they took to come
_POINTS = 240
_LARGEST_MOVE = 0.12  # between points, of the signal's spread
_THINNED = 7  # of the moves, one in this many is looked at
_BINS = 256  # of the spectrum
_SEGMENT = 2048  # samples in one transform
_KEPT = 8192  # the latest samples, for the spectrum and the close-up
_INPUT_NUMBERS = 840  # with the rest, within 16 KiB even if all are null


class Previewer:
    """One thread adds blocks; another takes pictures."""

    def __init__(self, stream: str, sample_rate: float, bench: Bench) -> None:
        self._real, self._full_scale = bench.is_real, bench.box.half
        self._stream, self._sample_rate, self._lock = stream, sample_rate, Lock()
        self._columns: deque[tuple[float, Floats]] = deque()
        self._shown = 0  # samples in `_columns`
        self._latest: deque[Samples] = deque()
        self._kept = 0  # samples in `_latest`
        self._fresh = False

    def add(self, block: Samples) -> None:
        """Take in one block."""
        result, now = block.result, time.monotonic()
        if not result.count:
            return
        with self._lock:
            self._columns.append((now, block.columns))
            self._shown += result.count
            while self._columns[0][0] < now - _WINDOW_S:
                if (rest := self._shown - int(self._columns[0][1][5].sum())) < _LEAST_SAMPLES:
                    break
                self._columns.popleft()
                self._shown = rest
            if result.resumes:  # a spectrum must not reach across a gap
                self._latest, self._kept = deque(), 0
            self._latest.append(block)
            self._kept += result.count
            while self._kept - self._latest[0].result.count >= LONGEST:
                self._kept -= self._latest.popleft().result.count
            self._fresh = True

    def take(self, alignment: Alignment | None) -> tuple[Preview, Trace, Inputs] | None:
        """The latest pictures, or None if nothing has come since the last."""
        with self._lock:
            if not self._fresh:
                return None
            self._fresh = False
            columns, blocks = [each for _, each in self._columns], list(self._latest)
        run = ResultBlock.join([block.result for block in blocks])[-LONGEST:]
        trace = make_trace(run, self._stream, self._full_scale, alignment, real=self._real)
        return (
            self._preview(columns, blocks, run.values[-_KEPT:]),
            trace,
            make_inputs(blocks, trace),
        )

    def _preview(self, columns: list[Floats], blocks: list[Samples], values: Array) -> Preview:
        buckets, samples = _merged(np.hstack(columns))
        length = _INPUT_NUMBERS // len(blocks[0].folded)
        inputs = np.hstack([block.folded[:, -length:] for block in blocks[-length:]])[:, -length:]
        stride = _stride_for(values)
        points = values[::-stride][:_POINTS][::-1]
        unit, input_unit = _unit_for(buckets[:4], 999), _unit_for(inputs, 999)
        return Preview(
            stream=self._stream,
            span_s=samples / self._sample_rate,
            unit_v=unit,
            real_min=_whole(np.floor(buckets[0] / unit)),
            real_max=_whole(np.ceil(buckets[1] / unit)),
            imag_min=_whole(np.floor(buckets[2] / unit)),
            imag_max=_whole(np.ceil(buckets[3] / unit)),
            flags=buckets[4].astype(np.uint8).tobytes().hex(),
            points_interval_s=stride / self._sample_rate,
            points_real=_whole(np.clip(points.real / unit, -999, 999)),
            points_imag=_whole(np.clip(points.imag / unit, -999, 999)),
            spectrum_dbv=_whole(_spectrum(values, real=self._real)),
            input_unit_v=input_unit,
            inputs=[_whole(row / input_unit) for row in inputs],
        )


def _merged(columns: Floats) -> tuple[Floats, int]:
    """Merge columns into at most `COLUMNS` of equal time, and count their samples."""
    firsts = np.cumsum(columns[5]) - columns[5]
    samples = int(columns[5].sum())
    starts = np.unique(firsts * COLUMNS // samples, return_index=True)[1]
    merged = np.empty((5, len(starts)))
    merged[0:4:2] = np.minimum.reduceat(columns[0:4:2], starts, axis=1)
    merged[1:4:2] = np.maximum.reduceat(columns[1:4:2], starts, axis=1)
    merged[4] = np.bitwise_or.reduceat(columns[4].astype(np.uint8), starts)
    return merged, samples


def _stride_for(values: Array) -> int:
    """A power of two by which to thin the latest samples, so that they still trace a curve."""
    finite = values[np.isfinite(values)]
    stride, spread = 1, finite.std() if len(finite) else 0.0
    while 2 * stride * _POINTS <= len(finite):
        moves = np.abs(finite[2 * stride :: _THINNED] - finite[: -2 * stride : _THINNED])
        if np.median(moves) > _LARGEST_MOVE * spread:
            break
        stride *= 2
    return stride


def _spectrum(values: Array, *, real: bool) -> Floats:
    """dBV rms in `_BINS` bins, each the strongest of the finer bins in it."""
    size = min(_SEGMENT, 1 << len(values).bit_length() - 1)
    spectra = power_spectra(values, size, real=real)
    if size < 16 or not len(spectra):
        return np.empty(0)
    return decibels(spectra.mean(axis=0).reshape(min(size, _BINS), -1).max(axis=1))


def _unit_for(volts: Floats, largest: int) -> float:
    peak = np.abs(volts).max(initial=1e-12, where=np.isfinite(volts))
    return float(f"{1.01 * peak / largest:.3g}")


def _whole(numbers: Floats) -> list[int | None]:
    finite = np.isfinite(numbers)
    whole = np.rint(np.where(finite, numbers, 0)).astype(int).astype(object)
    whole[~finite] = None
    return list(whole)
