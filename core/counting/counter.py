"""Counting the folds of a stream, in chunks whose ends depend on the samples alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Bytes, Complexes, Floats, Singles, whole_windows
from core.counting.anchoring import SURE, Anchor
from core.counting.segments import Counted, count_folds
from core.decoding.box import Expectation
from core.flags import INTERPOLATED, UNMODELLED, Flag

_NEIGHBOURS = 12  # folds' lengths on each side of a chunk: more than any test or curve reaches
_MOST_BREAKS = 0.005  # of a chunk; a signal with more is decoded better sample by sample
_UNCOUNTED = 1 << 18  # samples for which that then goes on, as each change loses the count
_MOVED = 0.05  # of the fold step; a new fit of the same board moves an offset by less
_LEAST_RISK = 1e-7  # of a glitch that no test has found


@dataclass(frozen=True, slots=True)
class Chunk:
    """The results of consecutive samples.

    Attributes:
        readings: (ADCs, n) as ADCs without a circuit would have read; NaN where set aside.
        counted: What the counting has found.
        beyond: The ADCs that have read far beyond their thresholds.
    """

    values: Complexes
    p_wrong: Singles
    flags: Bytes
    readings: Floats
    counted: Counted
    beyond: tuple[int, ...]


@dataclass(slots=True)
class CounterState:
    """`held` has the (ADCs, n) readings that wait, after the `done` that are their neighbours.

    The next `uncounted` samples are not counted, because the signal has been too fast.
    It `is_first` until it has given out a chunk.
    """

    adcs: Calibration
    held: Floats
    anchor: Anchor
    done: int = 0
    uncounted: int = 0
    is_first: bool = True

    @classmethod
    def new(cls, adcs: Calibration) -> "CounterState":
        """That at the start of a run."""
        return cls(adcs, np.empty((len(adcs.gain), 0)), Anchor.unknown(len(adcs.gain)))

    def recalibrate(self, adcs: Calibration) -> None:
        """Go on with these ADCs. If the zero was in doubt, or has moved, the counts may differ."""
        before = self.adcs
        was_unsure = adcs.level_doubt != before.level_doubt >= SURE
        if was_unsure or np.any(np.abs(adcs.offset - before.offset) > _MOVED * adcs.fold_step):
            self.anchor = Anchor.unknown(len(adcs.gain))
        self.adcs = adcs


def chunking(adcs: Calibration, least: int) -> tuple[int, int]:
    """The samples of a chunk, which are `least` or more, and its neighbours on each side."""
    reach = whole_windows(_NEIGHBOURS * max(circuit.timing.length for circuit in adcs.circuits))
    return max(whole_windows(least), 2 * reach), reach


def feed(
    state: CounterState, volts: Floats, least: int, input_: Expectation, *, is_end: bool = False
) -> Iterator[Chunk | Floats]:
    """Take the next readings, and yield each chunk that is complete; at the end of a run, all.

    If the folds are quick and the signal is too fast to count them, it yields the readings.
    """
    size, reach = chunking(state.adcs, least)
    state.held = np.hstack([state.held, volts]) if volts.size else state.held
    while (waiting := state.held.shape[1] - state.done) >= (1 if is_end else size + reach):
        span = slice(state.done, state.done + (size if waiting >= size + reach else waiting))
        readings = state.held[:, : span.stop + reach]
        state.held, state.done = state.held[:, max(span.stop - reach, 0) :], min(reach, span.stop)
        is_whole, state.is_first = state.is_first and span.stop - span.start == waiting, False
        yield _count(state, readings, span, replace(input_, is_exact=input_.is_exact and is_whole))
    if is_end:
        state.held, state.done, state.anchor = state.held[:, :0], 0, state.anchor.after_a_gap()


def _count(state: CounterState, volts: Floats, span: slice, input_: Expectation) -> Chunk | Floats:
    adcs, length = state.adcs, span.stop - span.start
    if state.uncounted <= 0:
        counted = count_folds(adcs, volts, span, state.anchor, input_)
        is_quick = all(circuit.timing.is_quick for circuit in adcs.circuits)
        # A lone ADC loses its level at every break, where the tracker may follow it.
        if not (is_quick and counted.breaks > _MOST_BREAKS * length * (len(adcs.moduli) > 1)):
            return _results(adcs, volts, counted, span)
        state.uncounted, state.anchor = _UNCOUNTED, Anchor.unknown(len(volts))
    state.uncounted -= length
    return volts[:, span]


def _results(adcs: Calibration, volts: Floats, counted: Counted, span: slice) -> Chunk:
    combined, parts = counted.combined(adcs)
    used, beyond = combined.used[:, span], counted.beyond[:, span] & counted.working[:, span]
    doubt = counted.doubt[span] + combined.p_wrong[span] + (adcs.level_doubt + _LEAST_RISK)
    p_wrong, values = np.minimum(doubt, 1).astype(np.float32), combined.values[span].astype(complex)
    working = counted.working[:, span]
    flags = np.any(working & ~used, axis=0) * np.uint8(Flag.REPAIRED)
    flags |= ~combined.measured[span] * INTERPOLATED
    flags |= ~working.all(axis=0) * np.uint8(Flag.DEGRADED)
    if beyond.any():
        flags[beyond.any(axis=0)] |= Flag.CLIPPED.value
        np.maximum(p_wrong, UNMODELLED, out=p_wrong, where=beyond.any(axis=0))
    missing = ~(np.abs(volts[:, span]) < 1e9).all(axis=0)
    values[missing], p_wrong[missing], flags[missing] = np.nan, 1, Flag.MISSING.value
    readings = np.where(used, parts[:, span] + adcs.offset[:, None], np.nan)
    rows = tuple(np.flatnonzero(beyond.any(axis=1)).tolist())
    return Chunk(values, p_wrong, flags, readings, counted, rows)
