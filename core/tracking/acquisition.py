"""Finding a lock on a signal that spans many periods, when nothing is known of it yet.

No predictor can be learned before some samples are unfolded. So flat bands of several widths and
powers each probe the samples with a wide beam, and the one with the most evidence wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from core.arrays import Complexes, Floats
from core.tracking import patterns
from core.tracking.beam import Beam
from core.tracking.beam_state import NARROW, WIDEST, Status
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.signal_model import ORDER, SignalModel, flat_band

_BANDS = (1 / 512, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 6, 1 / 4, 1 / 3)  # shares of the rate
_POWERS = (1, 4, 16, 64, 256)  # periods rms
_CELL_SIGMAS = 11.0  # each band allows for the noise at which the period is this many errors
_QUIETEST = 2e-5  # periods; no board has less noise
_MOST_CHOICES = 1e12  # of the first fold counts, beyond which the widest beam finds nothing
_ENOUGH = 18.0  # log evidence: unrelated samples give it once in 10⁷ probes
_CLEAR = 0.02  # the summed chance of a slip, below which no other model is tried
_OUTLIER = 0.3  # a sample with a higher p_wrong is not part of a seed
_SHORTEST_SEED = 3


@dataclass(frozen=True, slots=True)
class Probe:
    """What one model makes of some samples.

    Attributes:
        values: Volts, as far as the lock held. NaN for an outlier.
        evidence: The log-likelihood ratio against unrelated samples.
        is_clear: Whether it held to the end, with hardly any doubt.
        work: As in `BEAM`.
    """

    model: SignalModel
    values: Complexes
    evidence: float
    is_clear: bool
    work: int

    @property
    def seed(self) -> slice:
        """The first samples of the longest run without an outlier, up to twice `ORDER`."""
        edges = np.flatnonzero(np.diff(np.isfinite(self.values), prepend=False, append=False))
        if not len(edges):
            return slice(0, 0)
        starts, lengths = edges[::2], np.minimum(np.diff(edges)[::2], 2 * ORDER)
        start = int(starts[lengths.argmax()])
        return slice(start, start + int(lengths.max()) // 2 * 2)

    @property
    def has_lock(self) -> bool:
        """Whether the evidence is enough."""
        seed = self.seed
        return self.evidence > _ENOUGH and seed.stop - seed.start >= 2 * _SHORTEST_SEED


def flat_bands(board: Record, stated: float | None) -> Iterator[SignalModel]:
    """The models to try: those of the `stated` share of the rate first, and then the quickest."""
    period, axes = abs(board["period"]), int(board["axes"])
    powers = tuple(each for each in _POWERS if each == 1 or each < board["half"] / period * 1.5)
    # Several ADCs have errors of less than M, and a prediction that fine finds their outliers.
    noise = 1.0 if board["adcs"] == axes else float(board["scale"] / period) / 8
    for bands in ((stated,), _BANDS) if stated else (_BANDS,):
        for model in _bank(bands, powers, axes, noise):
            yield SignalModel(model.taps, model.variance * period**2)


@lru_cache(maxsize=16)
def _bank(
    bands: tuple[float, ...], powers: tuple[int, ...], axes: int, noise: float
) -> list[SignalModel]:
    """In periods, and in the order of their cost."""
    models = [model for band in bands for rms in powers if (model := _noisiest(band, rms, noise))]
    models = [model for model in models if _choices(model, 1.0, axes) < _MOST_CHOICES]
    return sorted(models, key=lambda model: _choices(model, 1.0, axes))


def _noisiest(band: float, rms: float, most: float) -> SignalModel | None:
    """The band in the most noise that it can be followed in, up to `most`; in periods."""
    noise = 1 / _CELL_SIGMAS
    for _ in range(5):  # the error grows as this power of the noise (Kolmogorov and Szegő)
        excess = flat_band(band, rms, noise).error * _CELL_SIGMAS
        noise = max(noise / excess ** (1 / max(1 - 2 * band, 0.2)), _QUIETEST)
    model = flat_band(band, rms, min(noise, most))
    return model if model.error * _CELL_SIGMAS < 2 else None


def _choices(model: SignalModel, period: float, axes: int) -> float:
    """The number of plausible sequences of fold counts, before the predictor has its full reach."""
    each = np.maximum(1, 4 * np.sqrt(model.variance[1:9]) / period)
    return float(np.prod(each) ** axes)


def can_probe(model: SignalModel, board: Record) -> bool:
    """Whether a beam has any chance to find the first fold counts with this model."""
    return _choices(model, abs(board["period"]), int(board["axes"])) < _MOST_CHOICES


def probe(model: SignalModel, board: Record, given: Stretch) -> Probe:
    """Follow a copy of the samples from their start, as far as that is possible."""
    samples, count = given.copy(), len(given.values)
    choices = _choices(model, abs(board["period"]), int(board["axes"]))
    beam = Beam.start(model, width=int(np.clip(8 * choices, NARROW, WIDEST)))
    # The first steps cannot keep all their choices. That costs evidence, and is no sign of a loss.
    least_lock, beam["least_lock"] = beam["least_lock"], 0.0
    end, status = beam.advance(board, samples, 0, min(count, ORDER))
    first_evidence = beam.log_evidence
    beam["least_lock"], beam["lock"], beam["width"] = least_lock, 1.0, NARROW
    for stop in (min(count, 2 * ORDER), count):  # by the first, only `patterns` are left as rivals
        if status is not Status.LOST:
            end, status = beam.advance(board, samples, end, stop, closes=True)
    return _outcome(model, beam, samples, end, status, min(first_evidence, 0.0))


def _outcome(
    model: SignalModel, beam: Beam, samples: Stretch, end: int, status: Status, excused: float
) -> Probe:
    evidence, count = beam.log_evidence - excused, len(samples.values)
    end = max(end - int(beam["since_firm"]), 0) if status is Status.LOST else end
    values = np.where(samples.p_wrong < _OUTLIER, samples.values, np.nan)[:end]
    is_clear = end == count and samples.slip[end // 4 : end].sum() < _CLEAR
    return Probe(model, values, evidence, bool(is_clear), int(beam["work"]))


def extend(found: Probe, start: int, model: SignalModel, board: Record, given: Stretch) -> Probe:
    """Follow a copy of the samples from `start` on, after the values that a probe has found."""
    samples, past = given.copy(), found.values[max(start - ORDER, 0) : start]
    beam = Beam.start(model, past=past[np.flatnonzero(np.isnan(np.append(np.nan, past)))[-1] :])
    end, status = beam.advance(board, samples, start, len(given.values), closes=True)
    longer = _outcome(model, beam, samples, end, status, 0.0)
    return replace(longer, values=np.append(found.values[:start], longer.values[start:]))


def without_patterns(
    values: Complexes, model: SignalModel, board: Record
) -> tuple[Complexes, float]:
    """The values less any ramp or cycle of whole periods, and the doubt of that choice."""
    cycles, doubt = patterns.cycles_within(model, abs(board["period"])), 0.0
    turns: Floats = board["to_periods"] @ [values.real, values.imag]
    for axis, period in enumerate((board["period"], board["period_across"])[: board["axes"]]):
        added, axis_doubt = patterns.simplest(turns[axis], cycles)
        values, doubt = values + period * added, doubt + (1 - doubt) * axis_doubt
    return values, doubt
