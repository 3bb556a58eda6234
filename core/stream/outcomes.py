"""What a stream decoder gives out: results, and notices of faults and of the signal."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Array, Bytes, Complexes, Floats, Singles
from core.counting.counter import Chunk
from core.trust.faults import Diagnosis

LONG_UNFOLLOWED = 4 * WINDOW
"""Samples that could not be followed, from which that is worth telling."""


@dataclass(frozen=True, slots=True)
class Results:
    """The next samples. They have every flag but `SUSPECT`, `RESUMED` and a device's own.

    `readings` are those of a `Chunk`, if a circuit's errors have been taken out of them.
    """

    values: Complexes
    p_wrong: Singles
    flags: Bytes
    readings: Floats | None = None

    @staticmethod
    def join(parts: "list[Results]") -> "Results":
        """Make one of several that follow on, and have no `readings`."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((each.values, each.p_wrong, each.flags) for each in parts), strict=True)
        arrays: list[Array] = [np.concatenate(each) for each in columns]
        return Results(*arrays)


@dataclass(frozen=True, slots=True)
class FaultNotice:
    """A fault has begun, or its cause has become known; or, without a `diagnosis`, it has ended.

    Attributes:
        pair: That which has failed or recovered, from 0. None for a disagreement.
        working: The pairs that have not failed.
        is_covered: Whether those can tell apart all inputs within the bound.
    """

    diagnosis: Diagnosis | None
    pair: int | None
    working: tuple[int, ...]
    is_covered: bool


class Sign(Enum):
    """What tracking has shown about the signal."""

    WIDER_THAN_STATED = auto()
    LEFT_THE_RANGE = auto()
    UNFOLLOWED = auto()
    TOO_LARGE = auto()
    LEVEL_MOVED = auto()
    LEVEL_UNKNOWN = auto()
    RUN_OUT = auto()
    UNCOUNTED = auto()
    MISFIT = auto()


@dataclass(frozen=True, slots=True)
class SignalNotice:
    """`peak` is in volts, for an input that has left the range. `rows` are the ADCs concerned."""

    sign: Sign
    peak: float = 0.0
    rows: tuple[int, ...] = ()


Outcome = Results | FaultNotice | SignalNotice


def signs_in(chunk: Chunk, adcs: Calibration, suspect_above: float) -> Iterator[SignalNotice]:
    """What counting the folds of a chunk has shown about the signal."""
    counted, is_lone = chunk.counted, len(adcs.moduli) - len(chunk.counted.failed) <= 1
    if chunk.beyond:
        yield SignalNotice(Sign.RUN_OUT, rows=chunk.beyond)
    if counted.misfit:
        yield SignalNotice(Sign.MISFIT)
    elif counted.breaks > (0 if is_lone else LONG_UNFOLLOWED):
        yield SignalNotice(Sign.UNCOUNTED)
    elif counted.unplaced or adcs.level_doubt > suspect_above:
        yield SignalNotice(Sign.LEVEL_UNKNOWN)
