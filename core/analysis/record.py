"""The samples of a measurement: runs that follow on within themselves, but not from each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.analysis.spectrum import kaiser_window, windowed_power
from core.arrays import Array, Bools, Floats, split_pairs

MIN_RUN = 16
"""Samples. A shorter run cannot be given a phase of its own, and still show its errors."""

_PADDING = 4  # points for each bin, so that a line between two bins reads within 0.1 dB
_POINTS_AT_ONCE = 1 << 20  # of transforms; it bounds the memory


@dataclass(frozen=True, eq=False)
class Record:
    """Runs of samples, end to end.

    Attributes:
        parts: (axes, n) volts: the signal, or I and Q. Zero where a sample is not `finite`.
        finite: (n,) whether each sample has a value.
        starts: (runs,) the index of each run's first sample.
    """

    parts: Floats
    finite: Bools
    starts: Array

    @classmethod
    def of(cls, runs: Sequence[Array]) -> "Record":
        """Join runs of real or of complex volts. None may be empty."""
        parts = split_pairs(np.concatenate(runs)[None]).astype(np.float64)
        finite = np.asarray(np.isfinite(parts).all(axis=0))
        lengths = np.array([len(run) for run in runs])
        return cls(np.where(finite, parts, 0.0), finite, np.cumsum(lengths) - lengths)

    @property
    def axes(self) -> int:
        """1 for a real signal, 2 for a complex one."""
        return len(self.parts)

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.finite)

    @cached_property
    def lengths(self) -> Array:
        """(runs,) samples."""
        return np.diff(self.starts, append=self.count)

    @cached_property
    def run(self) -> Array:
        """(n,) the run that each sample is in."""
        return np.repeat(np.arange(len(self.starts)), self.lengths)

    @cached_property
    def fittable(self) -> Bools:
        """(n,) the finite samples of the runs that have `MIN_RUN` of them."""
        fittable: Bools = self.finite & (self.per_run(self.finite) >= MIN_RUN)[self.run]
        return fittable

    def per_run(self, values: Array) -> Floats:
        """Sum (…, n) values over each run."""
        sums: Floats = np.add.reduceat(values, self.starts, axis=-1, dtype=np.float64)
        return sums

    def places(self, anchors: Array) -> Floats:
        """(n,) how many samples each lies after its run's anchor, an index into the record."""
        places: Floats = np.arange(self.count, dtype=float) - anchors[self.run]
        return places

    def usual_length(self, used: Bools) -> int:
        """The greatest length such that half the `used` samples lie in runs at least as long."""
        longest_first = np.argsort(-self.lengths)
        held = np.cumsum(self.per_run(used)[longest_first])
        return int(self.lengths[longest_first[np.searchsorted(held, held[-1] / 2)]])

    def spectrum(self, parts: Floats, used: Bools, size: int, beta: float) -> Floats:
        """The mean power spectrum of (axes, n) `parts`, over segments that lie within runs.

        Args:
            parts: Volts. Those that are not `used` count as zero.
            used: (n,).
            size: Samples in a segment. Shorter runs are left out.
            beta: Of the Kaiser window.

        Returns:
            V², at `np.fft.fftfreq` of its length. A complex tone of amplitude A reads A².
        """
        from scipy.fft import next_fast_len  # slow to import

        signal = np.where(used, as_signal(parts), 0)
        window, points = kaiser_window(size, beta), next_fast_len(_PADDING * size)
        firsts = np.concatenate(
            [
                np.linspace(start, start + length - size, 2 * length // size - 1).astype(int)
                for start, length in zip(self.starts, self.lengths, strict=True)
                if length >= size
            ]
        )
        power, weight = np.zeros(points), 0.0
        batch = max(1, _POINTS_AT_ONCE // points)
        for first in range(0, len(firsts), batch):
            indices = firsts[first : first + batch, None] + np.arange(size)
            power += windowed_power(signal[indices], beta, points).sum(axis=0)
            weight += float(np.sum((used[indices] @ window) ** 2))
        return power / (weight or 1.0)


def as_signal(parts: Floats) -> Array:
    """Turn one row into a real signal, and two into a complex one."""
    signal: Array = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    return signal


def sizes_of(parts: Floats) -> Floats:
    """(n,) the magnitudes of (axes, n) parts."""
    sizes: Floats = np.abs(as_signal(parts))
    return sizes


def usual_size(sizes: Floats) -> float:
    """The σ of errors with these magnitudes, if they are real and Gaussian but for outliers."""
    return 1.4826 * float(np.median(sizes)) if len(sizes) else 0.0
