"""One capture file, or several side by side, as a `Device`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np

from core import Flag, InputError
from firmware_interface.columns import Columns, default_columns, find_inputs
from firmware_interface.device import DeviceInfo, RawBlock
from firmware_interface.files.binary import BinaryCapture
from firmware_interface.files.capture import VOLTS, Capture, Channel, numbered
from firmware_interface.files.opening import ReadOptions, open_capture
from firmware_interface.pacing import Pacer, block_size_for

_INTERVAL_TOLERANCE = 1e-4
_CODES = "counts"


class FileDevice:
    """Reads captures as a stream.

    Args:
        paths: One file, or several with the same time base: one per channel or per scope.
        inputs: The channels to read, which must be voltages. Default: all, whatever their units.
        options: What the files do not say of themselves.
        sample_rate: Hz, for files that do not state it.
        realtime: Whether to keep to the sample rate.

    Attributes:
        channels: Once open, all channels of all files.
    """

    def __init__(
        self,
        paths: Sequence[str | Path] | str | Path,
        inputs: Sequence[str] | None = None,
        options: ReadOptions | None = None,
        *,
        sample_rate: float | None = None,
        realtime: bool = False,
    ) -> None:
        self._paths = [Path(p) for p in ([paths] if isinstance(paths, str | Path) else paths)]
        self._inputs, self._options = inputs, options or ReadOptions()
        self._sample_rate, self._realtime = sample_rate, realtime
        self._captures: list[Capture] = []
        self._notes: list[str] = []
        self.channels: list[Channel] = []

    @property
    def progress(self) -> float:
        """The share, 0 to 1, that has been read."""
        return min((capture.progress for capture in self._captures), default=0.0)

    @property
    def notes(self) -> list[str]:
        """What `open` had to say, and then what reading has brought to light."""
        later = (note for capture in self._captures for note in capture.notes)
        return list(dict.fromkeys([*self._notes, *later]))

    def open(self) -> DeviceInfo:
        """Read the files' headers and find the inputs."""
        options, identity = self._options, ", ".join(path.name for path in self._paths)
        raw_channels = len(options.columns or self._inputs or ()) // len(self._paths)
        self._captures = [open_capture(path, options, raw_channels) for path in self._paths]
        self._notes = notes = [note for capture in self._captures for note in capture.notes]
        self.channels = self._name_channels(identity, notes)
        names = [channel.name for channel in self.channels]
        places = find_inputs(self._inputs, names, identity) if self._inputs else range(len(names))
        for channel in (self.channels[place] for place in places if self._inputs):
            if channel.unit == _CODES and options.volts_per_code is None:
                raise InputError(f"{identity}: {channel.name} is in counts; give --volts-per-code")
            if channel.unit not in (VOLTS, _CODES, None):
                raise InputError(f"{identity}: {channel.name} is in {channel.unit}, not a voltage")
        keys = [str(place) for place in range(len(names))]
        scale = 1.0 if options.volts_per_code is None else options.volts_per_code
        self._columns = Columns([keys[place] for place in places], keys, scale, options.offset)

        if interval := self._common_interval():
            # A rate that a file states is exact. One found from an interval has rounding noise.
            exact = [c.sample_rate for c in self._captures if isinstance(c, BinaryCapture)]
            stated = self._sample_rate
            self._sample_rate = next(filter(None, exact), float(f"{1 / interval:.12g}"))
            if stated and not math.isclose(stated, self._sample_rate, rel_tol=1e-3):
                notes.append(
                    f"{identity} is sampled at {self._sample_rate:.9g} Hz, which is used "
                    f"in place of the bench file's {stated:.9g} Hz"
                )
        return DeviceInfo(identity, self._sample_rate, live=False, notes=tuple(notes))

    def blocks(self, stop: Event | None = None) -> Iterator[RawBlock]:
        """Yield every row. An over-range cell is NaN and flagged as clipped."""
        stop = stop or Event()
        pacer = Pacer(self._sample_rate) if self._realtime and self._sample_rate else None
        for block in _side_by_side(self._captures):
            with np.errstate(invalid="ignore", over="ignore"):
                volts = self._columns.volts(block.volts.T)
            flags = block.flags
            if (over := np.isinf(volts)).any():
                flags = block.flag_bytes.copy()
                flags[over.any(axis=0)] |= Flag.CLIPPED.value
                volts[over] = np.nan
            size = block_size_for(self._sample_rate, paced=True) if pacer else max(block.count, 1)
            block = replace(block, volts=volts, flags=flags)
            for start in range(0, max(block.count, 1), size):
                part = block[start : start + size]
                if pacer:
                    pacer.wait(part.count, stop)
                if stop.is_set():
                    return
                yield RawBlock(part.volts, part.flags, part.gaps, part.new_burst)

    def close(self) -> None:
        """There is nothing to let go of: captures hold no file open."""

    def _name_channels(self, identity: str, notes: list[str]) -> list[Channel]:
        channels = [channel for capture in self._captures for channel in capture.channels]
        names: Sequence[str] = [channel.name for channel in channels]
        named = all(capture.named for capture in self._captures)
        if self._options.columns:
            names = self._options.columns
            if len(names) != len(channels):
                raise InputError(
                    f"{identity} has {len(channels)} channels; columns names {len(names)}"
                )
        elif not named or (len(self._paths) > 1 and len(set(names)) < len(names)):
            names = [channel.name for channel in numbered(len(channels))]
            if self._inputs and len(self._inputs) == len(names):
                names = default_columns(self._inputs)
            if len(self._paths) > 1:
                notes.append(f"the files' channels are taken, in order, as {', '.join(names)}")
        return [replace(channel, name=name) for channel, name in zip(channels, names, strict=True)]

    def _common_interval(self) -> float | None:
        timed = [(c.path, c.sample_interval) for c in self._captures if c.sample_interval]
        for path, interval in timed[1:]:
            if not math.isclose(interval, timed[0][1], rel_tol=_INTERVAL_TOLERANCE):
                raise InputError(
                    f"the sample intervals differ: {timed[0][1]:g} s in {timed[0][0]} "
                    f"and {interval:g} s in {path}"
                )
        return timed[0][1] if timed else None


def _side_by_side(captures: Sequence[Capture]) -> Iterator[RawBlock]:
    """Stack the captures' channels, and check that their rows and gaps line up."""
    if len(captures) == 1:
        yield from captures[0].blocks()
        return
    streams = [(block for block in capture.blocks() if block.count) for capture in captures]
    heads, rows = [next(stream, None) for stream in streams], 0
    while all(heads):
        present = [head for head in heads if head]
        count = min(head.count for head in present)
        if len({(head.gaps, head.new_burst) for head in present}) > 1:
            jumping = next(c.path for c, h in zip(captures, present, strict=True) if h.resumes)
            raise InputError(f"{jumping} jumps in time at row {rows:,}, unlike the other files")
        flags = [head.flags[:count] for head in present if head.flags is not None]
        yield replace(
            present[0],
            volts=np.vstack([head.volts[:, :count] for head in present]),
            flags=np.bitwise_or.reduce(flags) if flags else None,
        )
        rows += count
        heads = [
            head[count:] if head.count > count else next(stream, None)
            for head, stream in zip(present, streams, strict=True)
        ]
    if any(heads):
        lengths = ", ".join(
            f"{rows + (head.count + sum(b.count for b in stream) if head else 0):,} in {c.path}"
            for c, head, stream in zip(captures, heads, streams, strict=True)
        )
        raise InputError(f"the files' lengths differ; rows: {lengths}")
