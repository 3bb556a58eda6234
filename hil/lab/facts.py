"""What a user may say of an unknown board, and what a capture then shows of it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, slots=True)
class Facts:
    """As in a bench file; volts and Hz. The `thresholds` are in the order of the channels."""

    thresholds: Sequence[float] | None = None
    max_input: float | None = None
    signal_mean: float | None = None
    sample_rate: float | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):  # they may be NumPy's
            object.__setattr__(self, field.name, np.asarray(getattr(self, field.name)).tolist())


@dataclass(frozen=True, slots=True)
class Proposal:
    """The inputs that fold, with their thresholds, and a bound on the input; volts."""

    thresholds: dict[str, float]
    max_input: float
    reference: str | None
