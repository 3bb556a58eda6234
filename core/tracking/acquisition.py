"""Finding a lock on a signal that spans many periods.

No predictor can be learned before some samples are unfolded. So the last model, and then flat
bands of several widths and powers, each probe the samples. The probe with the most evidence wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from core.arrays import WINDOW
from core.tracking import probing
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.flat_bands import MOST_CHOICES, choices, flat_bands
from core.tracking.probing import Probe
from core.tracking.signal_model import ORDER, SignalModel

_STARTS = (0, 1, 2, 4, 7, 10, 13)  # windows into the samples, in case a disturbance lasts
_RETRIED = 2 * WINDOW  # after a lock that is not clear, starts this much later are tried too
_CHEAP = 64  # choices of a model that is tried at every start; dearer ones at 0 and `_RETRIED`
_SURE = 0.4  # from this doubt of its patterns, a probe may have learned the folds of a steady tone
_ROUNDS = 3  # of learning from a probe, and probing again
_WORK_A_SAMPLE = 10  # about 0.5 µs
_MOST_WORK = 1 << 20  # enough for every flat band once
_WORK_A_PROBE = 3000  # stands for the time that it takes to set one up


@dataclass(slots=True)
class Budget:
    """A bucket of work, counted as in `BEAM`, so that garbage cannot stall a stream.

    Attributes:
        credit, credited: The work that is left, as it stood at that sample.
        turn: Without credit, only one flat band is tried each time. This counts them.
    """

    credit: int = _MOST_WORK
    credited: int = 0
    turn: int = 0

    def is_left(self, sample: int) -> bool:
        """Whether there is credit at that sample."""
        earned = _WORK_A_SAMPLE * (sample - self.credited)
        self.credit, self.credited = min(self.credit + earned, _MOST_WORK), sample
        return self.credit > 0

    def pay(self, found: Probe) -> Probe:
        """For that probe, which is returned."""
        self.credit -= found.work + _WORK_A_PROBE
        return found


def acquire(
    board: Record, given: Stretch, last: SignalModel | None, stated: float | None, budget: Budget
) -> tuple[int, Probe] | None:
    """Find a start within the samples from which a probe locks, and the best probe from there."""
    best: tuple[int, Probe] | None = None
    most = (False, 0.0)
    for start, model in _tries(board, len(given.values), last, stated, budget):
        if best and ((best[1].is_clear and most[0]) or start > best[0] + _RETRIED):
            break
        samples = given.cut(slice(start, None))
        found = _refined(budget.pay(probing.probe(model, board, samples)), board, samples, budget)
        is_plausible = found.pattern_doubt < _SURE and probing.swing(found.values, board) <= 1
        if found.has_lock and (is_plausible, found.evidence) > most:
            best, most = (start, found), (is_plausible, found.evidence)
    if best and best[1].is_clear:  # so that every burst of a scope can have its probe
        budget.credit += best[1].work + _WORK_A_PROBE
    return best


def _tries(
    board: Record, count: int, last: SignalModel | None, stated: float | None, budget: Budget
) -> Iterator[tuple[int, SignalModel]]:
    starts = [WINDOW * each for each in _STARTS if not each or WINDOW * (each + 1) < count]
    models = [last] * bool(last) + flat_bands(board, stated)
    costs = [(choices(m, abs(board["period"]), int(board["axes"])), m) for m in models if m]
    if budget.credit <= 0:
        cheap, budget.turn = [model for cost, model in costs if cost < _CHEAP], budget.turn + 1
        for model in dict.fromkeys((cheap[0], cheap[budget.turn % len(cheap)])):
            yield starts[budget.turn % len(starts)], model
        return
    tries = list(product(starts, costs))
    if stated:  # in a wide band, one start in 50 goes astray, and a second is cheaper than a rival
        known = [(at, each) for at in (0, _RETRIED) for each in costs[: 1 + bool(last)]]
        tries.sort(key=lambda each: each not in known)
    for start, (cost, model) in tries:
        if cost < _CHEAP or (cost < MOST_CHOICES and start in (0, _RETRIED) and budget.credit > 0):
            yield start, model


def _refined(found: Probe, board: Record, samples: Stretch, budget: Budget) -> Probe:
    """The probe, or a better one with a model that is learned from it."""
    for _ in range(_ROUNDS):
        if found.is_clear or np.isfinite(found.values).sum() < ORDER - 4:
            break
        values = found.simplified(board).values
        seed, model = found.seed, probing.model_for(values, found.model, board)
        # Without a lock, only samples that the model has not seen count as evidence.
        first = (seed.start + seed.stop) // 2 if found.has_lock else len(values) - 4
        again = budget.pay(
            probing.extend(replace(found, values=values), first, model, board, samples)
        )
        if again.evidence <= found.evidence or len(again.values) < len(values):
            break
        found = again
    return found.simplified(board) if found.has_lock else found
