"""What the plot of a signal shows, gathered in bounded memory however long the signal is."""

import numpy as np

from core.analysis.alignment import Alignment
from core.analysis.envelope import envelope
from core.analysis.spectrum import one_sided, power_spectra
from core.arrays import Array, Floats
from hil.pipeline.samples import Samples
from hil.stream.results import ResultBlock

_BUCKETS = 2000
_DETAIL = 300  # samples of the inputs
_SEGMENT = 4096
_MARKS = 2000


class CloseUp:
    """Keeps the `samples` around the signal's peak, with their folded inputs.

    Attributes:
        alignment: That of the reference in them, if there is one and it is known.
    """

    def __init__(self) -> None:
        self.samples: Samples | None = None
        self.alignment: Alignment | None = None
        self._peak = -1.0

    def add(self, block: Samples) -> None:
        """Take in one block."""
        if not block.count or (block.count < _DETAIL and self.samples is not None):
            return
        sizes = np.where(block.p_wrong < 0.5, np.abs(block.values), 0)
        if sizes.max() > self._peak:
            start = int(np.clip(sizes.argmax() - _DETAIL // 2, 0, max(0, block.count - _DETAIL)))
            self._peak, self.samples = sizes.max(), block[start : start + _DETAIL]


class SignalDigest:
    """The envelope, the suspect samples and the spectrum of a stream of results.

    Attributes:
        low, high: (2, buckets) extremes of the real and the imaginary part, volts.
        marks: (2, k) indices and values of some of the suspect samples.
        suspect: How many are suspect in all.
        origin: That of the results' times, seconds.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self._bucket = 1
        self.low, self.high = np.full((2, 2, _BUCKETS), np.nan)
        self.marks = np.empty((2, 0), complex)
        self.suspect, self.origin = 0, 0.0
        self._unused: Array = np.empty(0, complex)
        self._power, self._segments = np.zeros(_SEGMENT), 0
        self._longest = self._unused

    @property
    def times(self) -> Floats:
        """The start of each bucket, seconds."""
        return self.origin + np.arange(_BUCKETS) * self._bucket / self.sample_rate

    def power(self, *, real: bool = False) -> Floats | None:
        """The mean spectrum as `power_spectra` gives it; None if the signal is too short."""
        if self._segments:
            mean = self._power / self._segments
            return np.fft.fftshift(one_sided(np.fft.ifftshift(mean))) if real else mean
        if len(self._longest) < 8:
            return None
        power: Floats = power_spectra(self._longest, len(self._longest), real=real)[0]
        return power

    def add(self, result: ResultBlock) -> None:
        """Take in one block."""
        if not result.count:
            return
        self.origin = result.origin
        self._add_envelope(result.first_sample, result.values)
        suspect = np.flatnonzero(result.suspect)
        self.suspect += len(suspect)
        marks = np.hstack([self.marks, [result.first_sample + suspect, result.values[suspect]]])
        if marks.shape[1] > _MARKS:  # keep one in each bucket
            marks = marks[:, np.unique(marks[0].real // self._bucket, return_index=True)[1]]
        self.marks = marks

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
            self.low = np.hstack([envelope(self.low, 2)[0], spare])
            self.high = np.hstack([envelope(self.high, 2)[1], spare])
        buckets, starts = np.unique((first + np.arange(len(values))) // self._bucket, True)
        parts = np.array([values.real, values.imag])
        for kept, extreme in ((self.low, np.fmin), (self.high, np.fmax)):
            kept[:, buckets] = extreme(kept[:, buckets], extreme.reduceat(parts, starts, axis=1))
