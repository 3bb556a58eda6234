"""Give each sample the model of the ADCs that it is to be decoded with."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core import Calibration
from core.arrays import Floats, pair_up
from core.trust.noise import estimate_noise
from core.trust.stuck import FLAT
from hil.formatting import SHARED_NOISE
from hil.pipeline.samples import Samples
from hil.pipeline.stage import WINDOW, Stage, StageSettings

_SAMPLES = 2048  # for one estimate
_LONGEST_INTERVAL = 1 << 18  # samples between estimates
_WORTH_A_CHANGE = 0.1  # relative; a smaller change is the estimate's own scatter
_FIRST_GUESS_M = 0.02
_LEAST_NOISE_M = 1e-4  # noise-free data must still give the decoder some sigma
_HOPELESS_NOISE_M = 0.15


class TrackNoise(Stage):
    """Estimates a `sigma` that is not stated: from the first samples, then twice a second."""

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench = settings.bench
        self._tracks = _tracks(settings)
        self._interval = self._due = int(
            np.clip(settings.sample_rate / 2, _SAMPLES, _LONGEST_INTERVAL)
        )
        self._unstated = np.array([pair.sigma is None for pair in bench.pair])
        self._recent = np.empty((len(bench.inputs), 0))
        self._first: list[Samples] | None = []  # they wait for the first estimate
        self._use(np.array([pair.sigma or _FIRST_GUESS_M * bench.scale for pair in bench.pair]))

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if _tracks(settings):
            shared = f"; {SHARED_NOISE}" if len(settings.bench.pair) == 2 else ""
            yield f"sigma is estimated from the data{shared}"

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        if not self._tracks:
            yield replace(block, models={block.first_sample: self._model})[span]
        elif self._first is None:
            yield from self._follow(block[span])
        else:
            self._first.append(block[span])
            if sum(each.count for each in self._first) >= _SAMPLES:
                yield from self.finish()

    def finish(self) -> Iterator[Samples]:
        first, self._first = self._first, None
        if first:
            self._estimate(np.hstack([b.readings for b in first])[:, :_SAMPLES], least_change=0)
            for block in first:
                yield from self._follow(block)

    def _follow(self, block: Samples) -> Iterator[Samples]:
        while True:
            size = -(-self._due // WINDOW) * WINDOW
            part, block = block[:size], block[size:]
            yield replace(part, models={part.first_sample: self._model})
            self._recent = np.hstack([self._recent, part.readings[:, -_SAMPLES:]])[:, -_SAMPLES:]
            self._due -= part.count
            if self._due <= 0:
                self._due = self._interval
                self._estimate(self._recent, _WORTH_A_CHANGE)
            if not block.count:
                return

    def _estimate(self, volts: Floats, least_change: float) -> None:
        scale = self.settings.bench.scale
        measured = estimate_noise(self.settings.bench.moduli, pair_up(volts, len(self._sigma)))
        if measured is None:
            return
        tail = volts[:, -_SAMPLES // 8 :]
        spans = np.fmax.reduce(tail, axis=1) - np.fmin.reduce(tail, axis=1)
        if measured.max() > _HOPELESS_NOISE_M * scale and np.any(spans < FLAT * scale):
            return  # a stuck ADC, which taking it for noise would hide
        sigma = np.where(self._unstated, np.maximum(measured, _LEAST_NOISE_M * scale), self._sigma)
        if np.abs(sigma / self._sigma - 1).max() > least_change:
            self._use(sigma)

    def _use(self, sigma: Floats) -> None:
        bench = self.settings.bench
        self._sigma = sigma
        self._model = self.settings.calibration or Calibration.nominal(
            bench.moduli, sigma, real=bench.is_real
        )


def _tracks(settings: StageSettings) -> bool:
    return not settings.calibration and any(pair.sigma is None for pair in settings.bench.pair)
