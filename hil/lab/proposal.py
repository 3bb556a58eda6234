"""What the ways of finding a board have in common: its channels, its range and its reference."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.analysis.alignment import align
from core.arithmetic.fold_steps import Reach, reaches
from core.arithmetic.folding import MAX_PAIRS
from core.arrays import Array, Floats

SPARE = 0.98
"""Of the range. Its very end moves with the last digit of a threshold."""

_HEADROOM = 1.3  # the bound for a signal beyond the range, over the peak that was seen
_SOUND_SCALE = 0.025  # of the largest step; a range with a smaller scale has no noise margin
_LEAST_SCALE = 0.01  # of the largest fold step; real noise leaves no room for less
_SAME_SCALE = 0.8  # ranges whose margins are this alike count as one
_MOST_RANGES = 5
_UNFOLDED = 0.3  # of the signal's rms: a reference is nearer to it in 9 samples of 10


def rounded_threshold(step: float) -> float:
    """That of a fold step, to four digits."""
    return float(f"{step / 2:.4g}")


def choices(rows: list[int], widths: Floats) -> Iterator[list[int]]:
    """All the channels; then all but one, which may show something else, such as a reference."""
    if len(rows) <= MAX_PAIRS:
        yield rows
    if 2 < len(rows) <= MAX_PAIRS + 1:
        for odd in sorted(rows, key=lambda row: -widths[row]):
            yield [row for row in rows if row != odd]


def ranges(steps: Floats) -> list[Reach]:
    """The ranges worth trying, from the shortest."""
    merged: list[Reach] = []
    for reach in reaches(steps):
        if merged and reach.scale > _SAME_SCALE * merged[-1].scale:
            merged[-1] = merged[-1]._replace(span=reach.span)
        elif reach.scale > _LEAST_SCALE * steps.max():
            merged.append(reach)
    return merged[:_MOST_RANGES]


def bound_for(peak: float, thresholds: Sequence[float]) -> float:
    """The shortest range that holds a signal with that peak; or else the peak, with some room."""
    steps = 2 * np.array(thresholds)
    for span, scale in ranges(steps) if len(steps) > 1 else ():
        if peak < SPARE * span / 2 and scale > _SOUND_SCALE * steps.max():
            # More channels reach very far, but correct a glitch only within a part of that.
            return float(f"{min(SPARE * span / 2, 2 * peak if len(steps) > 2 else np.inf):.3g}")
    return float(f"{_HEADROOM * peak:.2g}")


def reference_among(
    names: list[str], volts: Floats, thresholds: dict[str, float], values: Array
) -> str | None:
    """The first other channel of (channels, n) readings that shows these `values` unfolded."""
    others = (row for row, name in enumerate(names) if name not in thresholds)
    for row in others:
        fit = align(values, volts[[row]], min(thresholds.values()))
        # A channel that folds follows the signal too, but only within one fold.
        errors = np.abs(fit.signal(volts[[row]]) - values) if fit else np.inf
        if fit and np.nanpercentile(errors, 90) < _UNFOLDED * np.nanstd(values):
            return names[row]
    return None
