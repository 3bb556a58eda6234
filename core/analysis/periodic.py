"""Finding a known periodic waveform in a record, whose clock may differ a little from its own."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import map_coordinates, spline_filter1d, uniform_filter1d

from core.analysis.record import Record
from core.analysis.timing_fit import Timing, refine
from core.arrays import Array, Bools, Floats

_UPSAMPLING = 8  # with a quintic spline, the errors between points are then below −140 dB
_SPLINE_ORDER = 5
_STRETCH = 2048  # samples; clocks that differ by 500 ppm slip by one over it
_WIDENING = 8  # a fit to a stretch predicts one that is this much longer
_FAR_OUT = 2.0  # times the waveform's own reach from its mean
_CANDIDATES = 8  # delays that are compared sample by sample
_TINY = 1e-300  # in place of a zero divisor

GOOD_MATCH = 0.9
"""A correlation. Exchanged or inverted parts stay well below it."""


class Match(NamedTuple):
    """The turns to add to those of some samples, their correlation there, and their gain."""

    turns: float
    correlation: float
    gain: float


class Periodic:
    """One period of a band-limited waveform, as a shape whose rows are 1 and its parts.

    Args:
        parts: (axes, points) volts. They must not be constant.
    """

    def __init__(self, parts: Floats) -> None:
        from scipy.signal import resample  # slow to import

        self.level: Floats = parts.mean(axis=1)
        varying = parts - self.level[:, None]
        self._table = resample(varying, _UPSAMPLING * parts.shape[1], axis=1)
        self._spline = spline_filter1d(self._table, _SPLINE_ORDER, axis=1, mode="grid-wrap")
        steps = np.roll(self._table, -1, axis=1) - np.roll(self._table, 1, axis=1)
        self._slopes = steps * self._table.shape[1] / 2
        self._spectra = rfft(self._table)
        self._power_spectrum = rfft(np.sum(self._table**2, axis=0))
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

    def match(self, parts: Floats, turns: Floats) -> Match:
        """Where (axes, n) samples, `turns` apart, have its shape at any positive gain."""
        products, energies = self._correlations(parts, turns)
        energies = np.maximum(energies, 1e-9 * energies.max() + _TINY)
        own_energy = parts.var(axis=1).sum() * len(turns)
        places, heights = _peaks(products / np.sqrt(energies * own_energy + _TINY), 1)
        point = round(places[0] * len(products)) % len(products)
        return Match(places[0], heights[0], products[point] / energies[point])

    def locate(self, parts: Floats, turns: Floats, gain: float) -> float:
        """The turns to add to those of (axes, n) samples, for the least error at a known gain.

        Unlike `match`, it places samples that show a silent part of the waveform, or outliers.
        """
        products, energies = self._correlations(parts, turns)
        places = _peaks(2 * products - gain * energies, _CANDIDATES)[0]
        places = np.append(places, np.argmin(energies) / len(energies))
        waves = self._read(self._table, (places[:, None] + turns).reshape(1, -1), 1)
        errors = parts[:, None] - gain * waves.reshape(len(parts), len(places), -1)
        sizes = np.abs(errors - np.median(errors, axis=2, keepdims=True))
        # Under the root, a few large errors count for less than many small ones.
        return float(places[np.argmin(np.sqrt(sizes).sum(axis=(0, 2)))])

    def _correlations(self, parts: Floats, turns: Floats) -> tuple[Floats, Floats]:
        """For each delay, the sums of samples times waveform, and of the waveform squared, V²."""
        size = self._table.shape[1]
        below, share = np.divmod(turns % 1 * size, 1)
        points = np.concatenate([below, below + 1]).astype(int) % size

        def spread(values: Array) -> Array:
            weights = np.concatenate([values * (1 - share), values * share])
            return np.asarray(rfft(np.bincount(points, weights, size)).conj())

        centred, ones = parts - parts.mean(axis=1, keepdims=True), spread(np.ones(len(turns)))
        products = irfft(np.sum([spread(row) for row in centred] * self._spectra, axis=0), size)
        squared_sums = np.sum(irfft(ones * self._spectra, size) ** 2, axis=0)
        return products, irfft(ones * self._power_spectrum, size) - squared_sums / len(turns)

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
    match = waveform.match(*best_stretch(record, used, frequency))
    gain = match.gain if match.correlation > GOOD_MATCH else 1.0
    anchors, phases = record.starts.copy(), np.zeros((len(record.starts), 1))
    for run in np.flatnonzero(record.per_run(used)):
        stretch = _liveliest(record, used, int(run))
        anchors[run] = stretch[len(stretch) // 2]
        turns = (stretch - anchors[run]) * frequency
        phases[run] = waveform.locate(record.parts[:, stretch], turns, gain)
    timing = Timing(record, record.places(anchors), np.array([frequency]), phases)
    reach = _STRETCH
    while True:
        near = used & (np.abs(timing.places) <= reach)
        timing, inliers = refine(timing, waveform, near, tolerance)
        if np.array_equal(near, used):
            return timing, inliers
        reach *= _WIDENING


def best_stretch(record: Record, used: Bools, frequency: float) -> tuple[Floats, Floats]:
    """The (axes, n) parts of the stretch that shows most of a waveform, and their turns."""
    power = np.sum((record.parts - record.parts[:, used].mean(axis=1, keepdims=True)) ** 2, axis=0)
    energies = np.where(record.per_run(used) > 0, record.per_run(power * used), -1)
    stretch = _liveliest(record, used, int(np.argmax(energies)))
    return record.parts[:, stretch], (stretch - stretch[0]) * frequency


def _peaks(scores: Floats, count: int) -> tuple[Floats, Floats]:
    """The places, in turns, and the heights of the highest peaks of a periodic curve.

    They are interpolated, as neighbouring cycles of a narrow band match almost alike.
    """
    before, after = np.roll(scores, 1), np.roll(scores, -1)
    tops = np.flatnonzero((scores >= before) & (scores >= after))
    rises = (after - before)[tops]
    shifts = rises / np.maximum(2 * (2 * scores - before - after)[tops], _TINY)
    shifts = np.clip(shifts, -0.5, 0.5)
    heights = scores[tops] + shifts * rises / 4
    best = np.argsort(-heights)[:count]
    return (tops + shifts)[best] / len(scores), heights[best]


def _liveliest(record: Record, used: Bools, run: int) -> Array:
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
