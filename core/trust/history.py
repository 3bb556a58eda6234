"""The recent samples and statistics from which the error model is learned."""

from dataclasses import dataclass, field

import numpy as np

from core.arrays import Floats, Singles, finite
from core.trust import screen
from core.trust.learning import Evidence
from core.trust.screen import COUNT, SCORE, SCORE_RISE, UNUSUAL, UNUSUAL_RISE

RECENT = 2048
"""Samples that are kept whole."""

_LONGER = 8 * RECENT  # it takes this many to see heavy tails in large noise
_UNUSUAL_KEPT = 384
_FIRST_LEAST_AGE = 512
_LONGEST_LEAST_AGE = 1 << 17
_STEADY = 32  # times the least age; errors that held so long have not been coming and going
_LONGEST_MEMORY = 1 << 18  # samples; beyond that, the past counts for half at each review


@dataclass(slots=True)
class History:
    """The stream since its errors last changed.

    Attributes:
        recent, unusual: (ADCs, n) the latest readings, and the latest unusual ones.
        tally: The screen's memory.
        age: The number of samples since that change. `recent` can reach further back.
        least_age: Below this, another change is not believed. Errors that belong to a level come
            and go with a slow signal, and only a long history shows them all.
    """

    recent: Floats
    unusual: Floats
    tally: Floats = field(default_factory=lambda: np.zeros(screen.TALLY_SIZE))
    age: int = 0
    least_age: int = 0

    def add(self, volts: Floats, misfit: Singles, unusual_limit: float, *, longer: bool) -> None:
        """Keep samples that the screen has just counted; with `longer`, more of them."""
        self.age += volts.shape[1]
        self.recent = _latest(self.recent, volts, _LONGER if longer else RECENT)
        if len(unusual := np.flatnonzero(misfit > np.float32(unusual_limit))):
            self.unusual = _latest(self.unusual, volts[:, unusual[-_UNUSUAL_KEPT:]], _UNUSUAL_KEPT)

    def keep(self, volts: Floats) -> None:
        """Keep samples that are not to be learned from."""
        self.recent = _latest(self.recent, volts, RECENT)

    def latest(self, count: int = RECENT, before: int = 0) -> Floats:
        """The finite ones of the `count` readings that end `before` samples ago."""
        stop = max(self.recent.shape[1] - before, 0)
        return finite(self.recent[:, max(stop - count, 0) : stop])

    def evidence(self) -> Evidence:
        """Return the evidence gathered so far, and halve its weight if it is very long."""
        count, score, unusual = self.tally[[COUNT, SCORE, UNUSUAL]]
        if count > _LONGEST_MEMORY:
            self.tally[[COUNT, SCORE, UNUSUAL]] /= 2
        recent = self.latest(self.age)
        return Evidence(
            recent, self.unusual, max(count, recent.shape[1]), unusual, score / max(count, 1)
        )

    def restart(self, kept: Floats, misfit: Singles, unusual_limit: float) -> None:
        """Learn from these latest samples on, because the errors have changed."""
        was_steady = self.age > _STEADY * max(self.least_age, _FIRST_LEAST_AGE)
        longer = min(max(4 * self.least_age, _FIRST_LEAST_AGE), _LONGEST_LEAST_AGE)
        self.least_age = self.least_age // 4 if was_steady else longer
        self.unusual, self.age = kept[:, misfit > unusual_limit], kept.shape[1]
        score = np.minimum(misfit, unusual_limit).sum()
        self.tally[[COUNT, SCORE, UNUSUAL]] = (
            len(misfit),
            score,
            np.count_nonzero(misfit > unusual_limit),
        )
        self.tally[[UNUSUAL_RISE, SCORE_RISE]] = 0


def _latest(kept: Floats, new: Floats, count: int) -> Floats:
    if new.shape[1] >= count:
        return new[:, -count:]
    return np.hstack([kept[:, max(kept.shape[1] + new.shape[1] - count, 0) :], new])
