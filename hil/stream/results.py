"""A block of recovered samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from core import Flag
from core.arrays import Array, Bools, Bytes, Floats, Singles
from firmware_interface import Gap


@dataclass(frozen=True, slots=True)
class ResultBlock:
    """Consecutive recovered samples. It may be empty, to carry a final gap.

    Attributes:
        values: (n,) complex, volts.
        p_wrong: (n,) float32: the probability that each sample's fold is wrong.
        flags: (n,) uint8 of `core.Flag` bits.
        first_sample: The index of the first in its stream. Gaps of known length count in it.
        sample_rate: Hz.
        time: When the first was taken, Unix seconds, as well as this computer can tell.
        burst: Counts separate acquisitions, such as a scope's triggers, from 0.
        gaps: What is missing between the block before and this one.
        reference: (1 or 2, n) volts: the bench's reference as it was read. It does not cross MQTT.
        origin: What `times` gives for the first sample of the stream, seconds.
    """

    values: Array
    p_wrong: Singles
    flags: Bytes
    first_sample: int
    sample_rate: float
    time: float
    burst: int = 0
    gaps: tuple[Gap, ...] = ()
    reference: Floats | None = None
    origin: float = 0.0
    ends_burst: ClassVar[bool] = False

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.values)

    @property
    def next_sample(self) -> int:
        """The index that follows the last sample."""
        return self.first_sample + self.count

    @property
    def times(self) -> Floats:
        """(n,) seconds, from the `origin`. Gaps of known length count."""
        return self.origin + np.arange(self.first_sample, self.next_sample) / self.sample_rate

    @property
    def suspect(self) -> Bools:
        """(n,) whether each sample is flagged `SUSPECT`."""
        suspect: Bools = self.flags & Flag.SUSPECT.value != 0
        return suspect

    @property
    def nbytes(self) -> int:
        """The size of the arrays."""
        arrays = (self.values, self.p_wrong, self.flags, self.reference)
        return sum(array.nbytes for array in arrays if array is not None)

    @property
    def resumes(self) -> bool:
        """Whether the first sample does not follow on from the block before."""
        return bool(self.gaps) or bool(self.count and self.flags[0] & Flag.RESUMED)

    def after(self, gaps: tuple[Gap, ...]) -> "ResultBlock":
        """The same samples with these gaps before them, and so with `RESUMED` on the first."""
        flags = self.flags.copy()
        flags[:1] |= Flag.RESUMED.value
        return replace(self, flags=flags, gaps=gaps)

    @classmethod
    def join(cls, blocks: Sequence["ResultBlock"]) -> "ResultBlock":
        """Make one block of several that follow on from each other."""
        references = [block.reference for block in blocks if block.reference is not None]
        return replace(
            blocks[0],
            reference=np.hstack(references) if len(references) == len(blocks) else None,
            values=np.concatenate([block.values for block in blocks]),
            p_wrong=np.concatenate([block.p_wrong for block in blocks]),
            flags=np.concatenate([block.flags for block in blocks]),
        )

    def __getitem__(self, span: slice) -> "ResultBlock":
        """Cut out some samples. Only a cut from the start keeps the gaps."""
        start = span.indices(self.count)[0]
        return ResultBlock(
            values=self.values[span],
            p_wrong=self.p_wrong[span],
            flags=self.flags[span],
            first_sample=self.first_sample + start,
            sample_rate=self.sample_rate,
            time=self.time + start / self.sample_rate,
            burst=self.burst,
            gaps=() if span.start else self.gaps,
            reference=None if self.reference is None else self.reference[:, span],
            origin=self.origin,
        )
