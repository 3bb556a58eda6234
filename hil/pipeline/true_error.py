"""Comparing the results with the input itself, as a reference or the simulator shows it."""

from dataclasses import dataclass

import numpy as np

from core.analysis.alignment import REACH, Alignment, align
from core.arrays import Array, Bools, Floats
from hil.bench import Bench
from hil.formatting import listed, si
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog

_CHUNK = 1 << 13  # samples that are compared at a time
_LONGEST_WAIT = 1 << 18  # samples that are held until the signal moves enough for a fit
_WRONG_SIGMAS = 5.0
_REPEAT_S = 60.0


@dataclass(frozen=True, slots=True)
class TruthTally:
    """Samples that were compared, those that were right, and the sum of their squared errors."""

    compared: int = 0
    right: int = 0
    squared: float = 0.0

    @classmethod
    def of(cls, values: Array, truth: Array, tolerance: float) -> "TruthTally":
        """A value is right within `tolerance` volts. Where `truth` is NaN it is not compared."""
        error = np.abs(values - truth)
        right = error <= tolerance
        compared = np.count_nonzero(np.isfinite(truth))
        return cls(int(compared), int(right.sum()), float(np.sum(error**2, where=right)))

    def __add__(self, other: "TruthTally") -> "TruthTally":
        return TruthTally(
            self.compared + other.compared, self.right + other.right, self.squared + other.squared
        )


class SimulatedTruth:
    """Compares with the input that the simulator gives beside its readings."""

    alignment = None

    def __init__(self, bench: Bench) -> None:
        self._scale, self._tally = bench.moduli.scale, TruthTally()

    def add(self, block: Samples) -> None:
        """Take in one block."""
        if block.raw.truth is not None:
            self._tally += TruthTally.of(block.values, block.raw.truth, self._scale)

    def tally(self) -> TruthTally:
        """The totals so far."""
        return self._tally


class ReferenceTruth:
    """Compares with the bench's reference, after fitting its gain, offset and delay.

    Attributes:
        alignment: None until the signal has moved by a fold step.
    """

    def __init__(self, bench: Bench, events: EventLog) -> None:
        self._bench, self._events = bench, events
        self._step = float(bench.moduli.fold_steps.min())
        self.alignment: Alignment | None = None
        self._tally = TruthTally()
        self._held: list[tuple[Array, Floats, Bools]] = []  # and which samples a fit may use
        self._count, self._due = 0, _CHUNK  # samples that are held, and that call for a comparison
        self._fitted_over = 0.0  # volts that the signal covered in the last fit that held
        self._tries = self._next_try = 0
        self._add_break()

    def add(self, block: Samples) -> None:
        """Take in one block."""
        if block.resumes:
            self._add_break()
        usable = np.ones(block.count, bool)
        if self._bench.self_calibrate:  # until it has learned, the results may all be shifted
            usable = block.p_wrong < 1
        self._held.append((block.values, block.reference, usable))
        self._count += block.count
        if self._count < self._due:
            return
        values, reference, usable = self._joined()
        self._fit(np.where(usable, values, np.nan), reference)
        if self.alignment is None and self._count < _LONGEST_WAIT:
            self._due *= 2
            return
        self._tally += self._compare(values, reference, slice(REACH, -REACH))
        self._held = [(values[-2 * REACH :], reference[:, -2 * REACH :], usable[-2 * REACH :])]
        self._count, self._due = 2 * REACH, _CHUNK

    def tally(self) -> TruthTally:
        """The totals so far, with the samples that are still held."""
        values, reference, usable = self._joined()
        if not self._tally.compared:
            self._fit(np.where(usable, values, np.nan), reference, for_good=False)
        return self._tally + self._compare(values, reference, slice(REACH, None))

    def _add_break(self) -> None:
        nothing = np.full((len(self._bench.reference), REACH), np.nan)
        self._held.append((nothing[0].astype(complex), nothing, np.zeros(REACH, bool)))
        self._count += REACH

    def _joined(self) -> tuple[Array, Floats, Bools]:
        values, reference, usable = zip(*self._held, strict=True)
        return np.concatenate(values), np.hstack(reference), np.concatenate(usable)

    def _compare(self, values: Array, reference: Floats, span: slice) -> TruthTally:
        if self.alignment is None:
            return TruthTally()
        tolerance = max(self._bench.moduli.scale, _WRONG_SIGMAS * self.alignment.sigma)
        return TruthTally.of(values[span], self.alignment.signal(reference)[span], tolerance)

    def _fit(self, values: Array, reference: Floats, *, for_good: bool = True) -> None:
        """Fit again when the signal spans much more than before. Wait longer after each failure."""
        some = values[:: 1 + len(values) // _CHUNK]
        some = some[np.isfinite(some)].real
        covered = float(np.ptp(np.percentile(some, [2, 98]))) if len(some) else 0.0
        if covered < max(self._step / 2, 2 * self._fitted_over) or np.isnan(reference).all():
            return
        self._tries += for_good
        if self._tries < self._next_try:
            return
        if found := align(values, reference, self._step / 2):
            self.alignment, self._fitted_over = found, covered * for_good
            self._report(found)
            return
        self._next_try = 2 * self._tries
        if not self._fitted_over:
            axes = len(reference)
            gain = (self._bench.reference_gain or 1.0) * np.eye(axes)
            self.alignment = Alignment(gain, np.zeros(axes))
            self._warn(
                "does not follow the result, so it is compared without correcting its gain, "
                "offset or delay; check its cable"
            )

    def _report(self, found: Alignment) -> None:
        offset = np.abs(np.linalg.solve(found.gain, found.offset)).max()
        if offset > self._step / 2:
            self._warn(
                f"lies {si(offset, 'V')} from the result. This is treated as its own offset; if "
                "it has no such offset, the result is shifted"
            )
        elif _WRONG_SIGMAS * found.sigma > self._step:
            self._warn(
                f"is too coarse, at {si(found.sigma, 'V')} rms, to show an error of one fold step"
            )

    def _warn(self, problem: str) -> None:
        message = f"the reference on {listed(self._bench.reference)} {problem}"
        self._events.report("warning", "reference", message, every=_REPEAT_S)
