"""Following the noise of pairs whose `sigma` the bench file leaves out."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from core.arrays import Floats
from core.layout import pair_up
from core.noise import estimate_noise
from core.stuck import FLAT
from firmware_interface import RawBlock
from hil.bench import Bench

_SAMPLES = 2048
_LONGEST_INTERVAL = 1 << 18
_WORTH_A_CHANGE = 0.1
_FIRST_GUESS, _LEAST, _HOPELESS = 0.02, 1e-4, 0.15  # in M


class NoiseTracker:
    """Estimates from the first samples, and then again about twice a second.

    It goes by the count of samples, not by blocks or the clock, so a recording decodes the same.

    Attributes:
        sigma: Per pair, volts: as stated, or as last estimated.
        due: How many more samples `sigma` holds for.
    """

    def __init__(self, bench: Bench, sample_rate: float) -> None:
        self._bench = bench
        self._interval = int(np.clip(sample_rate / 2, _SAMPLES, _LONGEST_INTERVAL))
        self._unstated = np.array([pair.sigma is None for pair in bench.pair])
        self._recent = np.empty((len(bench.inputs), 0))
        self.sigma: Floats = np.array([p.sigma or _FIRST_GUESS * bench.scale for p in bench.pair])
        self.due = self._interval

    def start(self, blocks: Iterable[RawBlock]) -> Iterator[RawBlock]:
        """Make the first estimate, and return the blocks, those that it looked at included."""
        rest, first, count = iter(blocks), [], 0
        for block in rest:
            first.append(block)
            if (count := count + block.count) >= _SAMPLES:
                break
        if first:
            self._estimate(RawBlock.join(first).volts[:, :_SAMPLES], least_change=0)
        return chain(first, rest)

    def take(self, volts: Floats) -> None:
        """Take in the readings that have just been decoded."""
        self._recent = np.hstack([self._recent, volts[:, -_SAMPLES:]])[:, -_SAMPLES:]
        self.due -= volts.shape[1]
        if self.due <= 0:
            self.due = self._interval
            self._estimate(self._recent, _WORTH_A_CHANGE)

    def _estimate(self, volts: Floats, least_change: float) -> None:
        scale = self._bench.scale
        measured = estimate_noise(self._bench.moduli, pair_up(volts, len(self.sigma)))
        if measured is None:
            return
        tail = volts[:, -_SAMPLES // 8 :]
        spans = np.fmax.reduce(tail, axis=1) - np.fmin.reduce(tail, axis=1)
        if measured.max() > _HOPELESS * scale and np.any(spans < FLAT * scale):
            return  # a stuck ADC, which taking it for noise would hide
        sigma = np.where(self._unstated, np.maximum(measured, _LEAST * scale), self.sigma)
        if np.abs(sigma / self.sigma - 1).max() > least_change:
            self.sigma = sigma
