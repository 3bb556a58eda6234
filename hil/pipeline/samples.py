"""The block that flows through the stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from core import Calibration
from core.analysis.envelope import reduce_to_columns
from core.arrays import Bytes, Complexes, Floats, Singles
from firmware_interface import RawBlock
from hil.stream.results import ResultBlock

COLUMNS = 320
_PER_SAMPLE = ("flags", "values", "p_wrong")


@dataclass(frozen=True)
class Samples:
    """Consecutive samples, with all that the stages so far have found out about them.

    Attributes:
        raw: As the device gave them.
        first_sample, sample_rate, burst, flags: As in `ResultBlock`.
        adcs: The ADCs as a stage has learned them. None if it has not, or if one is faulty.
        corrected: (ADCs, n) volts, if a stage has corrected the readings.
        values, p_wrong: As in `ResultBlock`. They are empty before decoding.
        references: How many of the last rows of `raw` are the reference.
        is_counted: Whether its folds were counted in time. Readings set aside are then NaN.
        is_uncalibrated: Whether it was decoded before the ADCs had been learned.
        slipped: Whether the outputs' edges contradict the bench file here.
    """

    raw: RawBlock
    first_sample: int
    sample_rate: float
    burst: int
    flags: Bytes
    adcs: Calibration | None = None
    corrected: Floats | None = None
    values: Complexes = field(default_factory=lambda: np.empty(0, np.complex128))
    p_wrong: Singles = field(default_factory=lambda: np.empty(0, np.float32))
    references: int = 0
    is_counted: bool = False
    is_uncalibrated: bool = False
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

    def __getitem__(self, span: slice) -> Samples:
        """Cut out some samples. Only a cut from the start keeps what lay before the block."""
        start, stop, _ = span.indices(self.count)
        if (start, stop) == (0, self.count):
            return self
        arrived = self.raw.arrived - (self.count - stop) / self.sample_rate
        return replace(
            self,
            raw=replace(self.raw[span], arrived=arrived),
            first_sample=self.first_sample + start,
            corrected=None if self.corrected is None else self.corrected[:, span],
            **{name: getattr(self, name)[span] for name in _PER_SAMPLE},
        )

    @classmethod
    def join(cls, blocks: Sequence[Samples]) -> Samples:
        """Make one block of several that follow on from each other."""
        if len(blocks) == 1:
            return blocks[0]
        corrected = any(block.corrected is not None for block in blocks)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(b, name) for b in blocks]) for name in _PER_SAMPLE
        }
        return replace(
            blocks[0],
            raw=RawBlock.join([block.raw for block in blocks]),
            corrected=np.hstack([block.readings for block in blocks]) if corrected else None,
            **arrays,
        )
