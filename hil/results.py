"""A block of recovered samples."""

from dataclasses import dataclass

from core.arrays import Array, Bytes, Singles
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
    """

    values: Array
    p_wrong: Singles
    flags: Bytes
    first_sample: int
    sample_rate: float
    time: float
    burst: int = 0
    gaps: tuple[Gap, ...] = ()

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.values)

    @property
    def next_sample(self) -> int:
        """The index that follows the last sample."""
        return self.first_sample + self.count

    @property
    def nbytes(self) -> int:
        """The size of the arrays."""
        return self.values.nbytes + self.p_wrong.nbytes + self.flags.nbytes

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
        )
