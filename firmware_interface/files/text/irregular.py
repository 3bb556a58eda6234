"""Time columns that are not those of one sample at each tick of a clock."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats
from firmware_interface.files.text.clock import Steps

_FEWEST_PAIRS = 4


def is_envelope(times: Floats, channels: Sequence[Floats]) -> bool:
    """Whether each time has two rows, of which the same one is always the lower.

    Coarse times can come in pairs too, but a signal then rises in some pairs and falls in others.
    """
    is_repeat = times[1:] == times[:-1]
    start = int(is_repeat.argmax()) if is_repeat.any() else len(times)
    is_paired = start < 2 and is_repeat[start::2].all() and not is_repeat[start + 1 :: 2].any()
    if not is_paired or is_repeat.sum() < _FEWEST_PAIRS:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        rises = np.diff(channels)
    within = rises[:, start::2]
    return any(
        (sign * within > 0).any() and not (sign * within < 0).any() and (sign * rises < 0).any()
        for sign in (1, -1)
    )


def is_uneven(times: Floats, steps: Steps) -> bool:
    """Whether the steps vary in a way that rounding, jitter and lost samples do not explain."""
    if not steps.is_even:
        return True
    times = times[np.isfinite(times)]
    rises = np.diff(times)
    # Losing samples makes steps longer. One short step may be where two records were joined.
    is_short = (rises > 0) & (rises + 1.001 * steps.rounding < steps.interval / 2)
    if np.count_nonzero(is_short) > 1:
        return True
    if steps.jitter < steps.interval / 4:
        return False
    # Jitter leaves each time near its tick, whereas steps of a free length wander off.
    ticks = np.linspace(times[0], times[-1], len(times))
    return bool(np.abs(times - ticks).max() > 1.5 * steps.interval)


def only_restarts(times: Floats) -> bool:
    """Whether the times rise, and go back only to where they began."""
    times = times[np.isfinite(times)]
    rises = np.diff(times)
    return bool((rises > 0).any() and (times[1:][rises < 0] == times[0]).all())
