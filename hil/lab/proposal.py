"""What a user may say of an unknown board, and what a capture then shows of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from core.analysis.alignment import align
from core.arithmetic.fold_steps import Reach, reaches
from core.arithmetic.folding import MAX_PAIRS
from core.arrays import Array, Floats

SPARE = 0.98
"""Of the range. Its very end moves with the last digit of a threshold."""

HEADROOM = 1.3
"""The bound that is proposed for a signal beyond the range, over the peak that was seen."""

_LEAST_SCALE = 0.01  # of the largest fold step; real noise leaves no room for less
_SAME_SCALE = 0.8  # ranges whose margins are this alike count as one
_MOST_RANGES = 5


@dataclass(frozen=True, slots=True)
class Facts:
    """As in a bench file; volts and Hz. The `thresholds` are in the order of the channels."""

    thresholds: Sequence[float] | None = None
    max_input: float | None = None
    signal_mean: float | None = None
    sample_rate: float | None = None
    bandwidth: float | None = None


@dataclass(frozen=True, slots=True)
class Proposal:
    """The inputs that fold, with their thresholds, and a bound on the input; volts."""

    thresholds: dict[str, float]
    max_input: float
    reference: str | None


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


def reference_among(
    names: list[str], volts: Floats, thresholds: dict[str, float], values: Array
) -> str | None:
    """The first other channel of (channels, n) readings that shows these `values` unfolded."""
    others = (row for row, name in enumerate(names) if name not in thresholds)
    following = (row for row in others if align(values, volts[[row]], min(thresholds.values())))
    return next((names[row] for row in following), None)
