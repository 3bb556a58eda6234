"""What a stage of the pipeline is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from core import Calibration
from core.arrays import Floats
from core.trust.periods import bound_for_wrapping
from core.trust.sample_decoder import Rules
from hil.bench import Bench
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog

Readings = Callable[[], Iterable[Floats]]
"""Gives a whole capture from its start, as blocks of (ADCs, n) volts."""


@dataclass(frozen=True)
class StageSettings:
    """What every stage is made from. `sample_rate` is in Hz."""

    bench: Bench
    sample_rate: float
    calibration: Calibration | None
    events: EventLog

    @cached_property
    def adcs(self) -> Calibration:
        """The ADCs as calibrated, or else as stated."""
        return self.calibration or self.bench.stated_adcs()

    @cached_property
    def rules(self) -> Rules:
        """How the bench is decoded."""
        bench, calibrated = self.bench, self.calibration is not None or self.bench.self_calibrate
        wraps, limit = bench.beyond_range, bench.max_input
        if wraps and not bench.self_calibrate:
            limit = bound_for_wrapping(self.adcs, limit)
        in_time = wraps or (bench.method == "mle" and bench.can_follow(self.sample_rate, self.adcs))
        return Rules(calibrated, bench.method, limit, bench.centered, bench.threads, in_time, wraps)


class Stage(ABC):
    """One step from readings to results. It owns its state, and reports through events.

    Its results must depend on the samples alone, never on the blocks that they came in or on the
    clock. That is why a recording decodes again bit for bit.

    Attributes:
        reach: How many neighbours it needs on each side of a sample. A multiple of 64, because
            stages get samples in windows of that size, counted from the last gap.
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

    def compile(self) -> None:  # noqa: B027
        """Compile the kernels that only some samples need, so that none stalls a live stream."""

    def look_ahead(self, readings: Readings) -> None:  # noqa: B027
        """Read as much of a capture as is needed to judge its first samples as well as the rest."""

    @abstractmethod
    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        """Yield the samples `span` of `block`, in order. The others are their neighbours.

        It must not change the block's arrays, which may be needed as neighbours again.
        """

    def state(self) -> Any:
        """What it has learned so far, in the types that `hil.storage.state_file` can store."""
        return None

    def resume(self, state: Any) -> None:  # noqa: B027
        """Go on from the `state` of another stage with the same settings."""
