"""What every source of samples looks like: an instrument, a file or the simulator."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from threading import Event
from typing import Protocol

import numpy as np

from core.arrays import Array, Bytes, Floats


class DeviceError(Exception):
    """The link to a device failed, and opening it again may help. The message has the address."""


class Cause(StrEnum):
    """Why samples are missing."""

    LINK = "link"
    """Bytes from the device were lost or damaged."""
    DEVICE = "device"
    """The device was unplugged, silent or reset."""
    CAPTURE = "capture"
    """The file has a jump in its time base."""
    OVERRUN = "overrun"
    """This computer did not keep up with a live source."""
    BROKER = "broker"
    """The broker was away or slow, and the send buffer was full."""
    PAUSED = "paused"
    """The service was told to pause."""
    TRANSPORT = "transport"
    """They were published but did not reach this client."""


@dataclass(frozen=True, slots=True)
class Gap:
    """Samples known to be missing. `count` is None where it cannot be known how many."""

    cause: Cause
    count: int | None


def merge_gaps(gaps: Iterable[Gap]) -> tuple[Gap, ...]:
    """Join adjoining gaps by cause, so that their number stays bounded."""
    totals: dict[tuple[Cause, bool], int] = {}
    for gap in gaps:
        kind = gap.cause, gap.count is not None
        totals[kind] = totals.get(kind, 0) + (gap.count or 0)
    return tuple(Gap(cause, total if known else None) for (cause, known), total in totals.items())


def missing_samples(gaps: Iterable[Gap]) -> int:
    """The number of samples in those gaps whose length is known."""
    return sum(gap.count or 0 for gap in gaps)


@dataclass(frozen=True, slots=True)
class RawBlock:
    """Consecutive readings of the bench's inputs. It may be empty, to carry a final gap.

    Attributes:
        volts: (inputs, n) float64, in the order of the bench file. NaN where there is no reading.
        flags: (n,) `core.Flag` bits that the device knows of, or None for none.
        gaps: What is missing between the block before and this one.
        new_burst: Whether this starts a separate acquisition, as each trigger of a scope does.
        truth: (n,) the input itself, volts, where the device knows it.
        ends_burst: Whether it is known already that the next block will not follow on.
        arrived: When the last reading reached this computer, Unix seconds.
    """

    volts: Floats
    flags: Bytes | None = None
    gaps: tuple[Gap, ...] = ()
    new_burst: bool = False
    truth: Array | None = None
    ends_burst: bool = False
    arrived: float = field(default_factory=time.time)

    @property
    def count(self) -> int:
        """The number of samples."""
        return int(self.volts.shape[1])

    @property
    def spanned(self) -> int:
        """Its samples, and those in its gaps of known length."""
        return missing_samples(self.gaps) + self.count

    @property
    def nbytes(self) -> int:
        """The size of the readings."""
        return self.volts.nbytes

    @property
    def flag_bytes(self) -> Bytes:
        """(n,) `flags`, or zeros if the device gave none."""
        return np.zeros(self.count, np.uint8) if self.flags is None else self.flags

    @property
    def resumes(self) -> bool:
        """Whether the first sample does not follow on from the block before."""
        return bool(self.gaps) or self.new_burst

    def __getitem__(self, span: slice) -> RawBlock:
        """Cut out some samples. Only a cut from the start keeps what lay before the block."""
        part = replace(
            self,
            volts=self.volts[:, span],
            flags=None if self.flags is None else self.flags[span],
            truth=None if self.truth is None else self.truth[span],
            ends_burst=self.ends_burst and span.indices(self.count)[1] == self.count,
        )
        return replace(part, gaps=(), new_burst=False) if span.start else part

    @classmethod
    def join(cls, blocks: Sequence[RawBlock]) -> RawBlock:
        """Make one block of several that follow on from each other."""
        if len(blocks) == 1:
            return blocks[0]
        flagged = any(block.flags is not None for block in blocks)
        truths = [block.truth for block in blocks if block.truth is not None]
        return replace(
            blocks[0],
            volts=np.hstack([block.volts for block in blocks]),
            flags=np.concatenate([block.flag_bytes for block in blocks]) if flagged else None,
            truth=np.concatenate(truths) if len(truths) == len(blocks) else None,
            ends_burst=blocks[-1].ends_burst,
            arrived=blocks[-1].arrived,
        )


@dataclass(frozen=True, slots=True)
class DeviceInfo:
    """What an open device says of itself.

    Attributes:
        identity: Maker, model and the like. It is the device's text: never treat it as markup.
        sample_rate: Hz, or None if the device does not state it.
        live: Whether samples keep coming when nobody reads them. A source that is not live is
            made to wait, and nothing is ever dropped from it.
        notes: What a user should know about this source.
    """

    identity: str
    sample_rate: float | None
    live: bool
    notes: tuple[str, ...] = ()


class Device(Protocol):
    """A source of raw blocks. One thread at a time may use it."""

    def open(self) -> DeviceInfo:
        """Connect. Raise `DeviceError` if that fails, `InputError` if the settings are wrong."""

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield blocks until the source ends, or until soon after `stop` is set."""

    def close(self) -> None:
        """Let go of the device. Safe to call twice, and `open` may follow."""
