"""Probing: what one model makes of samples that span many periods, from a standing start."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import WINDOW, Complexes, Floats
from core.tracking import patterns
from core.tracking.beam import Beam
from core.tracking.beam_state import NARROW, WIDEST, BeamStatus
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.flat_bands import choices
from core.tracking.signal_model import ORDER, SignalModel, best_model

_ENOUGH = 18.0  # log evidence: unrelated samples give it once in 10⁷ probes
_CLEAR = 0.02  # the summed chance of a slip, below which no other model is tried
_OUTLIER = 0.3  # a sample with a higher p_wrong is neither in a seed nor learned from
_LONG = 4 * WINDOW  # samples; a lock that held so long has ended because the signal changed
_FINEST = 40.0  # a lone pair's period over the least error that is expected of a prediction
_SHORTEST_SEED = 3


@dataclass(frozen=True, slots=True)
class Probe:
    """What one model makes of some samples.

    Attributes:
        values: Volts, as far as the lock held. NaN for an outlier.
        evidence: The log-likelihood ratio against unrelated samples.
        is_clear: Whether it held for long or to the end, with hardly any doubt.
        work: As in `BEAM`.
        pattern_doubt: Once the values are `simplified`.
    """

    model: SignalModel
    values: Complexes
    evidence: float
    is_clear: bool
    work: int
    pattern_doubt: float = 0.0

    @property
    def seed(self) -> slice:
        """The first samples of the longest run without an outlier, up to twice `ORDER`."""
        edges = np.flatnonzero(np.diff(np.isfinite(self.values), prepend=False, append=False))
        if not len(edges):
            return slice(0, 0)
        starts, lengths = edges[::2], np.minimum(np.diff(edges)[::2], 2 * ORDER)
        start = int(starts[lengths.argmax()])
        return slice(start, start + int(lengths.max()) // 2 * 2)

    def simplified(self, board: Record) -> "Probe":
        """The same `without_patterns`, both those that its model passes and those it has shown."""
        models = self.model, model_for(self.values, self.model, board)
        values, doubt = without_patterns(self.values, cycles_for(board, *models), board)
        return replace(self, values=values, pattern_doubt=doubt)

    @property
    def has_lock(self) -> bool:
        """Whether the evidence is enough."""
        seed = self.seed
        return self.evidence > _ENOUGH and seed.stop - seed.start >= 2 * _SHORTEST_SEED


def probe(model: SignalModel, board: Record, given: Stretch) -> Probe:
    """Follow a copy of the samples from their start, as far as that is possible."""
    samples, count = given.copy(), len(given.values)
    width = 8 * choices(model, abs(board["period"]), int(board["axes"]))
    beam = Beam.start(model, width=int(np.clip(width, NARROW, WIDEST)))
    # The first steps cannot keep all their choices. That costs evidence, and is no sign of a loss.
    least_lock = beam["least_lock"]
    beam["least_lock"] = least_lock / width**2 if width < WIDEST else 0.0
    end, status = beam.advance(board, samples, 0, min(count, ORDER))
    first_evidence = beam.log_evidence
    beam["least_lock"], beam["lock"], beam["width"] = least_lock, 1.0, NARROW
    for stop in (min(count, 2 * ORDER), count):  # by the first, only `patterns` are left as rivals
        if status is not BeamStatus.LOST:
            end, status = beam.advance(board, samples, end, stop, closes=True)
    return _outcome(model, beam, samples, end, status, min(first_evidence, 0.0))


def _outcome(
    model: SignalModel, beam: Beam, samples: Stretch, end: int, status: BeamStatus, excused: float
) -> Probe:
    evidence, count = beam.log_evidence - excused, len(samples.values)
    end = max(end - int(beam["since_firm"]), 0) if status is BeamStatus.LOST else end
    values = without_outliers(samples)[:end]
    is_clear = (end == count or end > _LONG) and samples.slip[end // 4 : end].sum() < _CLEAR
    return Probe(model, values, evidence, bool(is_clear), int(beam["work"]))


def extend(found: Probe, start: int, model: SignalModel, board: Record, given: Stretch) -> Probe:
    """Follow a copy of the samples from `start` on, after the values that a probe has found."""
    samples, beam = given.copy(), Beam.start(model, past=found.values[:start])
    end, status = beam.advance(board, samples, start, len(given.values), closes=True)
    longer = _outcome(model, beam, samples, end, status, 0.0)
    return replace(longer, values=np.append(found.values[:start], longer.values[start:]))


def without_outliers(samples: Stretch) -> Complexes:
    """The values, with NaN for those."""
    return np.where(samples.p_wrong < _OUTLIER, samples.values, np.nan)


def swing(values: Complexes, board: Record) -> float:
    """How far the values lie apart, over the most that the bound and one slip allow."""
    known = values[np.isfinite(values)]
    widest = max(np.ptp(known.real), np.ptp(known.imag)) if len(known) else 0.0
    return float(widest / (2 * board["half"] + abs(board["period"])))


def model_for(values: Complexes, rival: SignalModel, board: Record) -> SignalModel:
    """A model that is learned from unfolded values, unless the `rival` predicts them better."""
    period, noise, axes = abs(board["period"]), float(board["noise"]), int(board["axes"])
    enough = period / _FINEST if board["adcs"] == axes else noise
    return best_model(values, axes, [rival], min(noise, enough) / 64, enough) or rival


def cycles_for(board: Record, *models: SignalModel) -> tuple[int, ...]:
    """The cycles of whole periods that may be in what the models have followed.

    None can get in where the signal moves so little that each step shows its fold count.
    """
    period = abs(board["period"])
    wide = (model for model in models if choices(model, period, 1) > 1)
    return tuple(sorted({each for model in wide for each in patterns.cycles_within(model, period)}))


def without_patterns(
    values: Complexes, cycles: tuple[int, ...], board: Record
) -> tuple[Complexes, float]:
    """The values less any ramp or cycle of whole periods, and the doubt of that choice."""
    doubt = 0.0
    turns: Floats = board["to_periods"] @ [values.real, values.imag]
    for axis, period in enumerate((board["period"], board["period_across"])[: board["axes"]]):
        added, axis_doubt = patterns.simplest(turns[axis], cycles)
        values, doubt = values + period * added, doubt + (1 - doubt) * axis_doubt
    return values, doubt
