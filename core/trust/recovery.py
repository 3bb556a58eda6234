"""Deciding when suspected ADCs may be trusted again."""

from dataclasses import dataclass

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Array, Bools, Floats
from core.trust.faults import Diagnosis, level_of, moved
from core.trust.screen import PATIENCE

_MOVED_READINGS = 8  # fewer could be glitches


@dataclass(slots=True)
class Recovery:
    """A fault in progress. It ends once the suspected ADCs have both moved and kept agreeing.

    Agreement alone is not proof: with a slow signal, a dead ADC fits another input for long.

    Attributes:
        before: (ADCs,) the level of the readings before the fault, if that is known. Where nobody
            is named, a return to it ends the fault too, for the sake of constant signals.
        age: Samples since the fault began.
        origin, agreed, moves: The level at which the present stretch of agreement began, its
            length, and each ADC's number of readings in it that were far from that level.
    """

    diagnosis: Diagnosis
    before: Floats | None
    age: int
    origin: Floats | None = None
    agreed: int = 0
    moves: Array | None = None

    def follow(
        self, adcs: Calibration, volts: Floats, fitting: Bools, rejected: Bools
    ) -> int | None:
        """Return after how many of these samples the fault ends, or None if it continues.

        `fitting` has a truth value for each sample, and `rejected` for each window.
        """
        self.age += volts.shape[1]
        edges = np.flatnonzero(np.diff(rejected, prepend=True, append=True))
        for start, stop in WINDOW * edges.reshape(-1, 2):
            if start:
                self.origin = None
            if end := self._agree(adcs, volts[:, start:stop], fitting[start:stop]):
                return int(start + end)
        if rejected[-1]:
            self.origin = None
        return None

    def _agree(self, adcs: Calibration, volts: Floats, fitting: Bools) -> int | None:
        starts = np.arange(0, volts.shape[1], WINDOW)
        ends = np.minimum(starts + WINDOW, volts.shape[1])
        skipped = 0
        if self.origin is None or self.moves is None:
            if not fitting.any():
                return None
            skipped = int(fitting.argmax()) // WINDOW * WINDOW
            first = slice(skipped, skipped + WINDOW)
            self.origin = level_of(adcs, volts[:, first][:, fitting[first]])
            self.agreed, self.moves = 0, np.zeros(len(volts), int)
        with np.errstate(invalid="ignore"):
            far = moved(adcs, volts, self.origin) & fitting
            away = None if self.before is None else moved(adcs, volts, self.before, 0).any(axis=0)
        moves = self.moves[:, None] + np.cumsum(far, axis=1)[:, ends - 1]
        agreed = self.agreed + ends - skipped
        self.moves, self.agreed = moves[:, -1], int(agreed[-1])

        follows = moves >= _MOVED_READINGS
        suspects = list(self.diagnosis.suspects)
        cleared = follows[suspects].all(axis=0) if suspects else follows.mean(axis=0) >= 0.5
        if away is not None and not self.diagnosis.named:
            # Once the ADCs have agreed elsewhere, a return could be to another fold.
            elsewhere = (
                np.cumsum(np.add.reduceat(fitting & away, starts, dtype=int) > _MOVED_READINGS) > 0
            )
            cleared |= ~elsewhere
            self.before = None if elsewhere[-1] else self.before
        done = np.flatnonzero(cleared & (agreed >= PATIENCE))
        return int(ends[done[0]]) if len(done) else None
