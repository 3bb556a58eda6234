"""The block that flows through the stages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from core.analysis.envelope import reduce_to_columns
from core.arrays import Bools, Bytes, Complexes, Floats, Singles
from core.trust.error_model import ErrorModel
from firmware_interface import RawBlock
from hil.stream.results import ResultBlock

COLUMNS = 320
_PER_SAMPLE = ("flags", "values", "p_wrong", "misfit", "restless")


@dataclass(frozen=True)
class Samples:
    """Consecutive samples, with all that the stages so far have found out about them.

    Attributes:
        raw: As the device gave them.
        first_sample, sample_rate, burst, flags: As in `ResultBlock`.
        beliefs: The models of the ADCs' errors, each under the index of the sample from which it
            holds. None stands where an ADC is faulty, or has not been learned yet.
        corrected: (ADCs, n) volts, if a stage has corrected the readings.
        values, p_wrong, misfit: As in `Estimates`. They are empty before decoding.
        restless: Whether each does not fit the band, even after repair. Empty without that.
        references: How many of the last rows of `raw` are the reference.
        slipped: Whether the outputs' edges contradict the bench file here.
    """

    raw: RawBlock
    first_sample: int
    sample_rate: float
    burst: int
    flags: Bytes
    beliefs: Mapping[int, ErrorModel | None] = field(default_factory=dict)
    corrected: Floats | None = None
    values: Complexes = field(default_factory=lambda: np.empty(0, np.complex128))
    p_wrong: Singles = field(default_factory=lambda: np.empty(0, np.float32))
    misfit: Singles = field(default_factory=lambda: np.empty(0, np.float32))
    restless: Bools = field(default_factory=lambda: np.empty(0, bool))
    references: int = 0
    slipped: bool = False

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.raw.count

    @property
    def resumes(self) -> bool:
        """Whether the first sample does not follow on from the block before."""
        return self.raw.resumes

    @property
    def ends_burst(self) -> bool:
        """Whether it is known already that the next block will not follow on."""
        return self.raw.ends_burst

    @property
    def folded(self) -> Floats:
        """(ADCs, n) volts, as the device gave them."""
        return self.raw.volts[: len(self.raw.volts) - self.references]

    @property
    def reference(self) -> Floats:
        """(references, n) volts, as the device gave them."""
        return self.raw.volts[len(self.raw.volts) - self.references :]

    @property
    def readings(self) -> Floats:
        """(ADCs, n) volts, as the decoder takes them."""
        return self.folded if self.corrected is None else self.corrected

    @cached_property
    def result(self) -> ResultBlock:
        """What users get of these samples."""
        return ResultBlock(
            values=self.values,
            p_wrong=self.p_wrong,
            flags=self.flags,
            first_sample=self.first_sample,
            sample_rate=self.sample_rate,
            time=self.raw.arrived - self.count / self.sample_rate,
            burst=self.burst,
            gaps=self.raw.gaps,
            reference=self.reference.copy() if self.references else None,
        )

    @cached_property
    def columns(self) -> Floats:
        """The values' extremes in at most `COLUMNS` columns, as `reduce_to_columns` gives them."""
        width = max(1, -(-self.count // COLUMNS))
        columns: Floats = reduce_to_columns(self.values, self.flags, width)
        return columns

    def by_belief(self, span: slice) -> Iterator[tuple[slice, ErrorModel | None]]:
        """Cut `span` where the belief changes, and yield each part with its belief."""
        starts = [first - self.first_sample for first in self.beliefs]
        for (start, stop), belief in zip(
            pairwise([*starts, self.count]), self.beliefs.values(), strict=True
        ):
            part = slice(max(start, span.start), min(stop, span.stop))
            if part.start < part.stop:
                yield part, belief

    def __getitem__(self, span: slice) -> Samples:
        """Cut out some samples. Only a cut from the start keeps what lay before the block."""
        start, stop, _ = span.indices(self.count)
        if (start, stop) == (0, self.count):
            return self
        arrived = self.raw.arrived - (self.count - stop) / self.sample_rate
        parts = self.by_belief(slice(start, stop))
        return replace(
            self,
            raw=replace(self.raw[span], arrived=arrived),
            first_sample=self.first_sample + start,
            beliefs={self.first_sample + part.start: belief for part, belief in parts},
            corrected=None if self.corrected is None else self.corrected[:, span],
            **{name: getattr(self, name)[span] for name in _PER_SAMPLE},
        )

    @classmethod
    def join(cls, blocks: Sequence[Samples]) -> Samples:
        """Make one block of several that follow on from each other."""
        beliefs = changes_only(item for block in blocks for item in block.beliefs.items())
        corrected = any(block.corrected is not None for block in blocks)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(b, name) for b in blocks]) for name in _PER_SAMPLE
        }
        return replace(
            blocks[0],
            raw=RawBlock.join([block.raw for block in blocks]),
            beliefs=beliefs,
            corrected=np.hstack([block.readings for block in blocks]) if corrected else None,
            **arrays,
        )


def changes_only(beliefs: Iterable[tuple[int, ErrorModel | None]]) -> dict[int, ErrorModel | None]:
    """Leave out each belief that is the same as the one before it."""
    changes: dict[int, ErrorModel | None] = {}
    for first, belief in beliefs:
        if not changes or belief is not next(reversed(changes.values())):
            changes[first] = belief
    return changes
