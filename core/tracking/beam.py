"""A beam of tracks that follows a stretch of samples, by the quickest way that is safe.

There are three ways. A window of clean samples is only checked against the predictor. A sample
that is as its only track expects is accepted at once. Any other sample makes the tracks branch.

The lock is watched by Page's CUSUM of the likelihood ratio against unrelated samples.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import WINDOW, Array, Bytes, Complexes, Floats, Singles
from core.compiling import for_any_rows
from core.tracking import tracks as one
from core.tracking.accepting import accept, weigh_lock
from core.tracking.beam_state import BEAM, CHILD, MOST_INSIDE, NARROW, BeamStatus
from core.tracking.board import BOARD, Record
from core.tracking.branching import branch
from core.tracking.candidates import (
    Stretch,
    kernel,
    load,
    part,
)
from core.tracking.deciding import NEGLIGIBLE, decide
from core.tracking.resting import rest
from core.tracking.signal_model import ORDER, SignalModel
from core.tracking.tracks import COLUMNS, LAG, OUTVOTED, PREDICTOR, TRACK

_CHILDREN = 8  # room for each place in the beam
_LEAST_LOCK = 1e-6  # with the toll, a good lock falls so far less than once in 10⁶ samples
_SPOILT = 0.7  # the ratio for a sample with bad readings, so that a lock lasts through 26 of them
_STRAINED = 2.5  # the mean spread of a window; steady Gaussian errors stay below 2
_FIRST_INSIDE = 1024  # samples that the input may spend outside its range, before any inside


@part
def _is_settled(beam: Record, best: Record) -> bool:
    """Whether later samples can no longer change the open ones."""
    is_anchored = best.anchor_doubt < NEGLIGIBLE / 10 or best.age >= ORDER
    may_return = best.began_lone and best.age < LAG
    return bool(beam.alive == 1 and best.age and is_anchored and not (best.skips or may_return))


@part
def _next_window(beam: Record, tracks: Array) -> None:
    for rank in range(beam.alive):
        one.next_window(tracks[beam.slots[rank]], beam.first)
    for column in range(beam.first, COLUMNS):
        beam.overflow[column - WINDOW] = beam.overflow[column]
    beam.column, beam.first, beam.strain = LAG, beam.first - WINDOW, 0.0


@for_any_rows
@kernel
def _advance(
    beam: Record, tracks: Array, children: Array, board: Record, predictor: Record,
    volts: Floats, misfit: Singles, values: Complexes, p_wrong: Singles, flags: Bytes,
    slip: Singles, n: int, stop: int, patient_until: int, closes: bool,
) -> int:  # fmt: skip
    samples = Stretch(volts, misfit, values, p_wrong, flags, slip)
    beam.status = BeamStatus.FOLLOWING.value
    while n < stop and beam.status == BeamStatus.FOLLOWING.value:
        best = tracks[beam.slots[0]]
        if beam.column == LAG:
            n = rest(beam, best, board, predictor, values, p_wrong, misfit, n, stop)
            if n == stop:
                break
        end = min(stop, n + COLUMNS - beam.column)
        n = accept(beam, best, board, predictor, values, p_wrong, misfit, n, end)
        if n < end and beam.lock >= beam.least_lock:
            if _is_settled(beam, best):  # then the children need no copy of these samples
                decide(beam, tracks, board, predictor, samples, n, beam.column)
            load(beam.sample, board, samples, n)
            ratio = branch(beam, tracks, children, board, predictor)
            if not ratio:
                beam.status = BeamStatus.LOST.value
                break
            best = tracks[beam.slots[0]]
            for_lock = ratio if beam.sample.fits else max(ratio, _SPOILT)
            weigh_lock(beam, ratio, 0.0 if best.votes > OUTVOTED else for_lock)
            beam.strain += best.spread
            n += 1
        if beam.column == COLUMNS:
            open_samples = 0 if _is_settled(beam, best) else beam.lag
            decide(beam, tracks, board, predictor, samples, n, COLUMNS - open_samples)
            if beam.strain > _STRAINED * WINDOW and n >= patient_until:
                beam.status = BeamStatus.STRAINED.value
            beam.inside = min(beam.inside + WINDOW, MOST_INSIDE)
            _next_window(beam, tracks)
        # An input that is mostly outside its range must have been outside when it seemed inside.
        if beam.lock < beam.least_lock or beam.inside < 0:
            beam.status = BeamStatus.LOST.value
    if closes or beam.status == BeamStatus.LOST.value:
        decide(beam, tracks, board, predictor, samples, n, beam.column)
        beam.alive, tracks[beam.slots[0]].weight = 1, 1.0
    return n


def compile_kernel(*, whole: bool) -> None:
    """Run the `whole` beam on no samples, or only its way for clean windows."""
    tracks, children = np.zeros(1, TRACK), np.zeros(1, CHILD)
    header, board, predictor = (np.zeros(1, kind)[0] for kind in (BEAM, BOARD, PREDICTOR))
    values, singles, flags = (np.zeros(0, kind) for kind in (complex, np.float32, np.uint8))
    if whole:
        samples = Stretch(np.zeros((1, 0)), singles, values, singles, flags, singles)
        _advance(header, tracks, children, board, predictor, *samples, 0, 0, 0, False)
    else:
        rest(header, tracks[0], board, predictor, values, singles, singles, 0, 0)


def unbroken_end(values: Complexes) -> Complexes:
    """The values after the last NaN."""
    return values[np.flatnonzero(np.isnan(np.append(np.nan, values)))[-1] :]


@dataclass(slots=True)
class Beam:
    """The tracks, and the predictor that they use. All of its state is in these arrays."""

    header: Array
    tracks: Array
    predictor: Array
    children: Array

    def __post_init__(self) -> None:
        # Arrays that were stored have lost the mark that their fields are aligned.
        self.header, self.tracks = self.header.view(BEAM), self.tracks.view(TRACK)
        self.predictor, self.children = self.predictor.view(PREDICTOR), self.children.view(CHILD)

    @classmethod
    def start(
        cls, model: SignalModel, *, at: int = 0, lag: int = LAG, width: int = NARROW,
        past: Complexes | None = None,
    ) -> "Beam":  # fmt: skip
        """One track, whose next sample is number `at` of its run and follows the values `past`."""
        beam = cls(
            np.zeros(1, BEAM),
            np.zeros(width, TRACK),
            np.zeros(1, PREDICTOR),
            np.zeros(_CHILDREN * width, CHILD),
        )
        header, track, column = beam.header[0], beam.tracks[0], LAG + at % WINDOW
        header["width"], header["lag"], header["alive"] = width, min(lag, LAG), 1
        header["column"] = header["first"] = column
        header["evidence"] = header["lock"] = header["slip_limit"] = 1.0
        header["least_lock"], header["inside"] = _LEAST_LOCK, _FIRST_INSIDE
        track["weight"] = track["anchor_doubt"] = track["doubt_before"] = 1.0
        track["least_p_wrong"] = 1.0
        if past is not None:
            past = unbroken_end(past[-ORDER:])
            track["age"] = len(past)
            track["path"][:, column - len(past) : column] = past.real, past.imag
        beam.use(model)
        return beam

    def use(self, model: SignalModel) -> None:
        """Go on with another model."""
        predictor = self.predictor[0]
        predictor["order"], predictor["jumps"] = model.order, model.jumps
        predictor["taps"][: model.order + 1] = model.taps
        predictor["variance"][: model.order + 1] = model.variance
        self.tracks["spread"] = 1.0

    def advance(
        self, board: Record, samples: Stretch, start: int, stop: int, *,
        patient_until: int | None = None, closes: bool = False,
    ) -> tuple[int, BeamStatus]:  # fmt: skip
        """Follow `samples` from `start` towards `stop`, and decide them in place.

        The `open` samples before `start` must be in `samples` too.

        Args:
            patient_until: From this sample on, stop if the model is strained.
            closes: Whether to decide all samples at the end, and keep only the likeliest track.

        Returns:
            The sample at which it has stopped, and why.
        """
        header, patience = self.header[0], stop + 1 if patient_until is None else patient_until
        best, models = self.tracks[header["slots"][0]], (board, self.predictor[0])
        start = rest(
            header, best, *models, samples.values, samples.p_wrong, samples.misfit, start, stop
        )
        if start == stop and not (closes and self.open):
            return stop, BeamStatus.FOLLOWING
        arrays = (header, self.tracks, self.children, *models, *samples)
        return _advance(*arrays, start, stop, patience, closes), BeamStatus(header["status"])

    def __getitem__(self, name: str) -> Record:
        """A field of `BEAM`."""
        return self.header[name][0]

    def __setitem__(self, name: str, value: float) -> None:
        self.header[name] = value

    @property
    def open(self) -> int:
        """How many of the samples that it has followed are not decided yet."""
        return int(self["column"] - self["first"])

    @property
    def log_evidence(self) -> float:
        """The log-likelihood ratio of all that it has followed, against unrelated samples."""
        return float(self["log_evidence"] + np.log(self["evidence"]))
