"""Finding a known periodic waveform in a record, whose clock may differ a little from its own."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import map_coordinates, spline_filter1d, uniform_filter1d
from scipy.signal import resample

from core.analysis.record import Record
from core.analysis.timing_fit import Timing, refine
from core.arrays import Array, Bools, Floats

_UPSAMPLING = 8  # with a quintic spline, the errors between points are then below −140 dB
_SPLINE_ORDER = 5
_STRETCH = 2048  # samples; clocks that differ by 500 ppm slip by one over it
_WIDENING = 8  # a fit to a stretch predicts one that is this much longer
_FAR_OUT = 2.0  # times the waveform's own reach from its mean


class Periodic:
    """One period of a band-limited waveform, as a shape whose rows are 1 and its parts.

    Args:
        parts: (axes, points) volts. They must not be constant.
    """

    def __init__(self, parts: Floats) -> None:
        self.level: Floats = parts.mean(axis=1)
        varying = parts - self.level[:, None]
        self._table = resample(varying, _UPSAMPLING * parts.shape[1], axis=1)
        self._spline = spline_filter1d(self._table, _SPLINE_ORDER, axis=1, mode="grid-wrap")
        steps = np.roll(self._table, -1, axis=1) - np.roll(self._table, 1, axis=1)
        self._slopes = steps * self._table.shape[1] / 2
        # A tenth of a cycle at the waveform's rms frequency.
        self.largest_step = float(0.2 * np.pi * self._table.std() / self._slopes.std())

    def rows(self, turns: Floats) -> Floats:
        """(1 + axes, n): ones, and the parts less their `level`."""
        return np.vstack([np.ones(turns.shape[1]), self._read(self._spline, turns, _SPLINE_ORDER)])

    def slopes(self, turns: Floats, rows: Floats, coefficients: Floats) -> Floats:
        """(1, axes, n): how `coefficients` @ `rows` changes with the phase, per turn."""
        return (coefficients[:, 1:] @ self._read(self._slopes, turns, 1))[None]

    def _read(self, table: Floats, turns: Floats, order: int) -> Floats:
        points = turns % 1 * table.shape[1]
        options = {"order": order, "mode": "grid-wrap", "prefilter": False}
        return np.array([map_coordinates(row, points, **options) for row in table])

    def match(self, parts: Floats, turns: Floats) -> tuple[float, float]:
        """The turns to add to those of (axes, n) samples for the best match, and its correlation.

        The correlation is at most 1. The parts are not mixed or inverted to raise it.
        """
        size = self._table.shape[1]
        below, share = np.divmod(turns % 1 * size, 1)
        points = np.concatenate([below, below + 1]).astype(int) % size

        def spread(values: Array) -> Array:
            weights = np.concatenate([values * (1 - share), values * share])
            return np.asarray(rfft(np.bincount(points, weights, size)).conj())

        centred, ones = parts - parts.mean(axis=1, keepdims=True), spread(np.ones(len(turns)))
        spectra = rfft(self._table)
        products = irfft(sum(map(np.multiply, map(spread, centred), spectra)), size)
        energies = irfft(ones * rfft(np.sum(self._table**2, axis=0)), size)
        energies -= np.sum(irfft(ones * spectra, size) ** 2, axis=0) / len(turns)
        scale = np.maximum(energies, 1e-9 * energies.max()) * np.sum(centred**2)
        scores = products / np.sqrt(np.maximum(scale, 1e-300))
        # Neighbouring cycles of a narrow band match almost alike, so peaks are interpolated.
        before, after = np.roll(scores, 1), np.roll(scores, -1)
        shifts = (after - before) / np.maximum(2 * (2 * scores - before - after), 1e-300)
        shifts = np.where((scores >= before) & (scores >= after), shifts, 0)
        peaks = scores + shifts * (after - before) / 4
        best = int(np.argmax(peaks))
        return float((best + shifts[best]) / size), float(peaks[best])

    def could_give(self, record: Record, used: Bools) -> Bools:
        """The `used` samples but for those far beyond the waveform, unless those are the most."""
        middle = np.median(record.parts[:, used], axis=1, keepdims=True)
        near = np.abs(record.parts - middle).max(axis=0) <= _FAR_OUT * np.abs(self._table).max()
        return used & near if 2 * np.count_nonzero(used & near) > np.count_nonzero(used) else used


def fit_periodic(
    record: Record, used: Bools, waveform: Periodic, frequency: float, tolerance: float
) -> tuple[Timing, Bools]:
    """Fit the delay of each run, and the clock.

    Args:
        record: The samples.
        used: (n,) those to fit. Most must be right.
        waveform: What they should show.
        frequency: Its periods per sample, within 500 ppm.
        tolerance: Volts. A sample that is closer than this to the fit is no outlier.

    Returns:
        The timing, and the samples that it rests on.
    """
    used = waveform.could_give(record, used)
    anchors, phases = record.starts.copy(), np.zeros((len(record.starts), 1))
    for run in np.flatnonzero(record.per_run(used)):
        stretch = liveliest(record, used, int(run))
        anchors[run] = stretch[len(stretch) // 2]
        turns = (stretch - anchors[run]) * frequency
        phases[run] = waveform.match(record.parts[:, stretch], turns)[0]
    timing = Timing(record, record.places(anchors), np.array([frequency]), phases)
    reach = _STRETCH
    while True:
        near = used & (np.abs(timing.places) <= reach)
        timing, inliers = refine(timing, waveform, near, tolerance)
        if np.array_equal(near, used):
            return timing, inliers
        reach *= _WIDENING


def liveliest(record: Record, used: Bools, run: int) -> Array:
    """The indices of the `used` samples in the stretch of a run where they vary most."""
    start = record.starts[run]
    span = slice(start, start + record.lengths[run])
    indices, parts = start + np.flatnonzero(used[span]), record.parts[:, span]
    if record.lengths[run] <= _STRETCH:
        return np.asarray(indices)
    power = np.sum((parts - parts[:, used[span]].mean(axis=1, keepdims=True)) ** 2, axis=0)
    nearby = uniform_filter1d(power * used[span], _STRETCH, mode="constant")
    middle = indices[np.argmax(nearby[used[span]])]
    return np.asarray(indices[np.abs(indices - middle) <= _STRETCH // 2])
