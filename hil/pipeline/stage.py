"""What a stage of the pipeline is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from core import Calibration
from hil.bench import Bench
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog

WINDOW = 64
"""Stages get samples in whole windows of this many, counted from the last gap."""


@dataclass(frozen=True, slots=True)
class StageSettings:
    """What every stage is made from. `sample_rate` is in Hz."""

    bench: Bench
    sample_rate: float
    calibration: Calibration | None
    events: EventLog

    @property
    def typical_adcs(self) -> Calibration:
        """A model with which to compile the kernels, before any source is waiting."""
        bench = self.bench
        sigma = [pair.sigma or 0.02 * bench.scale for pair in bench.pair]
        return self.calibration or Calibration.nominal(bench.moduli, sigma, real=bench.is_real)


class Stage(ABC):
    """One step from readings to results. It owns its state, and reports through events.

    Its results must depend on the samples alone, never on the blocks that they came in or on the
    clock. That is why a recording decodes again bit for bit.

    Attributes:
        reach: How many neighbours it needs on each side of a sample. A multiple of `WINDOW`.
    """

    reach = 0

    def __init__(self, settings: StageSettings) -> None:
        self.settings = settings

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        """Whether the pipeline of this bench has the stage."""
        return True

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        """What a user should know about the stage, or about why it is left out."""
        yield from ()

    @abstractmethod
    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        """Yield the samples `span` of `block`, in order. The others are their neighbours.

        It must not change the block's arrays, which may be needed as neighbours again.
        """

    def finish(self) -> Iterator[Samples]:
        """Yield any samples that it still holds at the end of the stream."""
        yield from ()
