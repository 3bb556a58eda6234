"""The traces that an oscilloscope saved, as a capture."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.device import RawBlock
from firmware_interface.files.capture import BLOCK_ROWS, VOLTS, Channel
from firmware_interface.files.failures import check_channel_count, readable

_KIND = "a waveform"


@dataclass(frozen=True, slots=True)
class StoredTrace:
    """One channel of one acquisition. Its readings are `stored` × `scale` + `offset`.

    `stored` may be an HDF5 dataset. `interval` and `start` are in seconds, and `unit` is as for
    `Channel`.
    """

    name: str
    stored: Array
    interval: float
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    start: float | None = None


class TraceCapture:
    """A `Capture` of the traces that have the same time base as the first.

    Args:
        path: The file.
        acquisitions: Gives the traces of each segment or frame in turn. Each is a burst.
        count: The number of acquisitions.
        notes: What a user should know, without the file's name.
        named: Whether the names are the file's own.
    """

    def __init__(
        self,
        path: Path,
        acquisitions: Callable[[], Iterable[Sequence[StoredTrace]]],
        count: int = 1,
        notes: Sequence[str] = (),
        *,
        named: bool = True,
    ) -> None:
        self.path, self.named, self.progress = path, named, 0.0
        self._acquisitions, self._count = acquisitions, count
        remaining = iter(acquisitions())  # held, because it may keep the traces' file open
        traces = [trace for trace in next(remaining, ()) if len(trace.stored)]
        if not traces:
            raise InputError(f"{path} holds no analog waveform")
        check_channel_count(path, len(traces))
        first, notes = traces[0], list(notes)
        self.sample_interval, self.start_time = first.interval, first.start
        self.channels: list[Channel] = []
        for trace in traces:
            if trace is first or _same_time_base(trace, first):
                self.channels.append(Channel(trace.name, trace.unit))
            else:
                notes.append(f"{trace.name} is left out, as its time base is not {first.name}'s")
        if count > 1:
            notes.append(f"its {count:,} segments are read as separate bursts")
        self.notes = [f"{path.name}: {note}" for note in notes]

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        blocks = self._blocks()
        while True:
            with readable(self.path, _KIND):
                block = next(blocks, None)
            if block is None:
                return
            yield block

    def _blocks(self) -> Iterator[RawBlock]:
        for number, acquisition in enumerate(self._acquisitions()):
            by_name = {trace.name: trace for trace in acquisition}
            traces = [by_name[c.name] for c in self.channels if c.name in by_name]
            aligned = all(_same_time_base(trace, traces[0]) for trace in traces)
            if len(traces) < len(self.channels) or not aligned:
                raise ValueError(f"segment {number + 1} does not match the first")
            length = len(traces[0].stored)
            for start in range(0, length, BLOCK_ROWS):
                span = slice(start, start + BLOCK_ROWS)
                volts = [t.stored[span].astype(np.float64) * t.scale + t.offset for t in traces]
                self.progress = (number + min(span.stop / length, 1)) / self._count
                yield RawBlock(np.array(volts), new_burst=number > 0 and start == 0)


def _same_time_base(trace: StoredTrace, other: StoredTrace) -> bool:
    same_interval = math.isclose(trace.interval, other.interval, rel_tol=1e-6)
    return same_interval and len(trace.stored) == len(other.stored)


def text_of(value: bytes | str) -> str:
    """A string of a header, without its padding."""
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    return text.partition("\0")[0].strip()


def unit_of(value: bytes | str) -> str | None:
    """A header's vertical unit, as `Channel` has it."""
    text = text_of(value)
    if text.lower() in ("", "u", "unknown"):
        return None
    return VOLTS if text.lower() in ("v", "volt", "volts") else text


def check_time_axis(path: Path, unit: bytes | str) -> None:
    """Refuse a spectrum, a histogram or the like."""
    if (text := text_of(unit)).lower() not in ("", "unknown", "s", "sec", "second", "seconds"):
        raise InputError(f"{path} is not a record in time: its horizontal unit is {text!r}")


def peak_detect_error(path: Path) -> InputError:
    """The refusal of an envelope."""
    return InputError(
        f"{path} was taken in peak-detect or envelope mode, so it holds minima and maxima and not "
        "samples; capture it again in normal (sample) mode"
    )
