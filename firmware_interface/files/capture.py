"""What every kind of capture file looks like once it is open."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

from core.arrays import Floats
from firmware_interface.device import RawBlock

VOLTS = "V"
CODES = "counts"
UNEVEN_NOTE = "the time steps are uneven, as in a circuit simulation; decoding resamples them"
BLOCK_ROWS = 1 << 15
MAX_CHANNELS = 1024


@dataclass(frozen=True, slots=True)
class Channel:
    """One column of samples.

    `unit` is `VOLTS` for any voltage, which is read as volts whatever its prefix; the file's own
    text for another quantity; or None where the file does not say, which is taken as volts.
    """

    name: str
    unit: str | None = None


def numbered(count: int) -> list[Channel]:
    """Names for channels that have none: CH1, CH2 and so on."""
    return [Channel(f"CH{number + 1}") for number in range(count)]


def mode_note(mode: str) -> str:
    """The warning for a mode that combines readings."""
    return f"it was taken in {mode} mode, which mixes readings across a fold; expect wrong samples"


class CaptureFile(Protocol):
    """A file of samples. It is read as a stream, and holds nothing open between readings.

    Attributes:
        path: The file.
        channels: Its columns of samples. Time, index, logic and empty columns are not among them.
        named: Whether the file names its channels. If not, they are CH1, CH2 and so on.
        sample_interval: Seconds, or None if the file does not tell.
        start_time: That of the first row, seconds, or None likewise.
        notes: What a user should know about how it was read.
        progress: The share, 0 to 1, that the latest `blocks` has got through.
    """

    @property
    def path(self) -> Path: ...
    @property
    def channels(self) -> Sequence[Channel]: ...
    @property
    def named(self) -> bool: ...
    @property
    def sample_interval(self) -> float | None: ...
    @property
    def start_time(self) -> float | None: ...
    @property
    def notes(self) -> Sequence[str]: ...
    @property
    def progress(self) -> float: ...

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start, with a row of `volts` for each channel.

        An empty cell is NaN, and an over-range one is infinite. A jump in time is a gap.
        """


@runtime_checkable
class PointCapture(CaptureFile, Protocol):
    """A capture that may give each row a time of its own.

    Attributes:
        uneven: Whether the steps vary. There is then no `sample_interval`, and there are no gaps.
    """

    @property
    def uneven(self) -> bool: ...

    def points(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield every row from the start, as (n,) finite seconds and (channels, n) volts."""
