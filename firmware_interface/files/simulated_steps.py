"""The points of a simulator, which loses none: a long step is no gap, and time goes back only
where another run starts."""

from collections.abc import Iterable, Iterator

import numpy as np

from core.arrays import Floats
from firmware_interface.device import RawBlock

_TOLERANCE = 0.01
"""Steps within this share of each other are one step, printed with few digits."""


def fixed_step(pieces: Iterable[Floats], rounding: float = 0.0) -> float | None:
    """The step of these times, or None if it varies by more than their `rounding` explains."""
    shortest, longest, total, count = np.inf, 0.0, 0.0, 0
    last = np.nan
    for times in pieces:
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.diff(times, prepend=last)
            steps = steps[steps >= 0]
            total += float(steps.sum())
        shortest, longest = steps.min(initial=shortest), steps.max(initial=longest)
        count, last = count + len(steps), times[-1] if len(times) else last
    if not 1e-30 < total < 1e30 or longest - shortest > _TOLERANCE * longest + 2 * rounding:
        return None
    return float(f"{total / count:.12g}")


def split_runs(points: Iterable[tuple[Floats, Floats]]) -> Iterator[tuple[Floats, Floats, bool]]:
    """Cut the pieces where time goes back, and say of each part whether it starts a later run."""
    last = -np.inf
    for times, values in points:
        restarts = set(np.flatnonzero(times < np.r_[last, times[:-1]]).tolist())
        starts = sorted({0, *restarts})
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            yield times[start:stop], values[:, start:stop], start in restarts
        last = times[-1]


def run_blocks(points: Iterable[tuple[Floats, Floats]]) -> Iterator[RawBlock]:
    """The points as they are, with a burst for each run."""
    for _, values, is_new_run in split_runs(points):
        yield RawBlock(values, new_burst=is_new_run)
