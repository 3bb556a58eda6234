"""A pipeline's state between two blocks. Another pipeline can resume from it exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from firmware_interface import RawBlock
from hil.pipeline.samples import Samples


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """It refers to the stages' own state, so it must be stored before the next block.

    Attributes:
        next_sample, burst: The numbering of the next block.
        held, done: For each stage, those of its `NeighbourBuffer`.
        states: For each stage, its `Stage.state`.
        waiting: The readings that have gone into the pipeline and not yet come out, in order.
    """

    next_sample: int
    burst: int
    held: Sequence[Samples | None]
    done: Sequence[int]
    states: Sequence[Any]
    waiting: Sequence[RawBlock]
