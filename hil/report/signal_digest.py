"""What the plot of a signal shows, gathered in bounded memory however long the signal is."""

import numpy as np

from core.analysis.alignment import Alignment
from core.analysis.envelope import envelope
from core.analysis.spectrum import one_sided, power_spectra
from core.arrays import Array, Floats
from hil.pipeline.samples import Samples
from hil.stream.results import ResultBlock

_BUCKETS = 2000
_DETAIL = 300  # samples of the inputs; more of a slow signal, until they show half of its swing
_FINE_SEGMENT = 1 << 17
_SLOW = 0.01  # of the band; a signal that has nearly all its power there gets a finer spectrum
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
            self._peak, self.samples = sizes.max(), _around(block, int(sizes.argmax()))


def _around(block: Samples, peak: int) -> Samples:
    values, width = np.nan_to_num(block.values), _DETAIL
    half_the_swing = np.abs(values - values[peak]).max() / 2
    while True:
        start = int(np.clip(peak - width // 2, 0, max(0, block.count - width)))
        span = slice(start, start + width)
        if np.abs(values[span] - values[peak]).max() >= half_the_swing:
            return block[span]
        width += width // 2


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
        self._longest = self._recent = self._unused

    @property
    def times(self) -> Floats:
        """The start of each bucket, seconds."""
        return self.origin + np.arange(_BUCKETS) * self._bucket / self.sample_rate

    @property
    def is_slow(self) -> bool:
        """Whether nearly all of the signal lies so near to 0 Hz that the mean spectrum hides it."""
        near = np.abs(np.arange(_SEGMENT) - _SEGMENT // 2) <= _SLOW * _SEGMENT / 2
        return bool(self._power[~near].sum() < _SLOW * self._power.sum())

    def power(self, *, real: bool = False) -> Floats | None:
        """The spectrum as `power_spectra` gives it; None if the signal is too short.

        It is the mean over all of the signal. For a slow signal it is that of its longest run.
        """
        if self._segments and not self.is_slow:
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
        if len(self._longest) < _FINE_SEGMENT:
            run = result.values if result.resumes else np.concatenate([self._recent, result.values])
            pieces = [
                p[np.isfinite(p)] for p in np.split(run, np.flatnonzero(np.isnan(run))[:_MARKS])
            ]
            self._longest, self._recent = max(self._longest, *pieces, key=len), pieces[-1]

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
