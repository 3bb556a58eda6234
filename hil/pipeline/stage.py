"""What a stage of the pipeline is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core import Calibration
from core.arrays import WINDOW
from core.stream import StreamSettings
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog

Readings = Callable[[], Iterable[RawBlock]]
"""Gives a whole capture from its start. Its blocks have the ADCs' rows alone."""


@dataclass(frozen=True)
class StageSettings:
    """What every stage is made from. `sample_rate` is in Hz.

    `live` says that somebody is waiting for the results, so that they are not held back for long.
    """

    bench: Bench
    sample_rate: float
    calibration: Calibration | None
    events: EventLog
    live: bool = False

    @cached_property
    def adcs(self) -> Calibration:
        """The ADCs as calibrated, or else as stated."""
        return self.calibration or self.bench.stated_adcs()

    @property
    def learns(self) -> bool:
        """Whether the ADCs may be learned from the stream: if asked, or if their folds are slow."""
        return self.bench.self_calibrate or (self.calibration is None and self.decoding.tracks)

    @cached_property
    def decoding(self) -> StreamSettings:
        """How the bench is decoded."""
        bench, calibrated = self.bench, self.calibration is not None
        # A lone ADC cannot be compared with others, so it is decoded as stated until it is learned.
        compares = bench.self_calibrate and len(bench.channels) > 1
        known = [bool(calibrated or compares or each.sigma) for each in bench.channels]
        return StreamSettings(
            self.adcs,
            np.repeat(known, self.adcs.axes),
            self.sample_rate,
            calibrated=calibrated,
            method=bench.method,
            max_input=bench.max_input,
            centered=bench.centered,
            threads=bench.threads,
            track=bench.track,
            bandwidth=bench.bandwidth,
            beyond_range=bench.beyond_range,
            signal_mean=None if bench.signal_mean is None else bench.expected_mean,
            suspect_above=bench.suspect_above,
            self_calibrate=compares,
            live=self.live,
        )


class Stage(ABC):
    """One step from readings to results. It owns its state, and reports through events.

    Its results must depend on the samples alone, never on the blocks that they came in or on the
    clock. That is why a recording decodes again bit for bit.

    Attributes:
        reach: How many neighbours it needs on each side of a sample. A multiple of `window`.
        window: It gets samples in multiples of this, counted from the last gap.
        hold: The most samples that it keeps back itself, in `waiting`.
    """

    reach = 0
    window = WINDOW
    hold = 0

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

    def flush(self) -> Iterator[Samples]:
        """Yield the samples that are `waiting`, because no sample will follow on from them."""
        yield from ()

    @property
    def waiting(self) -> Sequence[Samples]:
        """The samples that it has taken and not yet yielded."""
        return ()

    def state(self) -> Any:
        """What it has learned so far, in the types that `hil.storage.state_file` can store."""
        return None

    def resume(self, state: Any) -> None:  # noqa: B027
        """Go on from the `state` of another stage with the same settings."""
