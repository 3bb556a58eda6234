"""One capture file, or several side by side, as a `Device`."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Event

import numpy as np

from core import Flag, InputError
from core.arrays import Floats
from firmware_interface.columns import Columns, default_columns, find_inputs
from firmware_interface.device import DeviceInfo, RawBlock
from firmware_interface.files.binary import BinaryCapture
from firmware_interface.files.capture import (
    CODES,
    VOLTS,
    CaptureFile,
    Channel,
    PointCapture,
    numbered,
)
from firmware_interface.files.opening import ReadOptions, open_capture
from firmware_interface.files.resampling import Resampled
from firmware_interface.files.spice import SpiceCapture
from firmware_interface.pacing import Pacer, block_size_for

_INTERVAL_TOLERANCE = 1e-4
_MAX_CODE_BITS = 53
"""A float holds no wider code exactly."""


class FileDevice:
    """Reads captures as a stream.

    Args:
        paths: One file, or several with the same time base: one per channel or per scope.
        inputs: The channels to read, which must be evenly sampled voltages. Default: all, as they
            are.
        options: What the files do not say of themselves.
        sample_rate: Hz, for files that do not state it, and for `options.resample`.
        realtime: Whether to keep to the sample rate.
        references: How many of the last `inputs` are no ADCs. Those never set a sample's flags.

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
        references: int = 0,
    ) -> None:
        self.paths = [Path(p) for p in ([paths] if isinstance(paths, str | Path) else paths)]
        self._inputs, self._options = inputs, options or ReadOptions()
        self._sample_rate, self._realtime = sample_rate, realtime
        self._references = references
        self._captures: list[CaptureFile] = []
        self._notes: list[str] = []
        self.channels: list[Channel] = []

    @property
    def progress(self) -> float:
        """The share, 0 to 1, that has been read."""
        return min((capture.progress for capture in self._captures), default=0.0)

    @property
    def notes(self) -> list[str]:
        """What `open` had to say, and then what reading has brought to light."""
        return list(dict.fromkeys([*self._notes, *self._capture_notes()]))

    @property
    def start_time(self) -> float | None:
        """Once open, the time of the first row in the first file, seconds; None if it has none."""
        start = self._captures[0].start_time
        return start if start is not None and math.isfinite(start) else None

    @property
    def uneven(self) -> bool:
        """Whether the rows, once open, are at uneven times."""
        return any(map(_is_uneven, self._captures))

    def open(self) -> DeviceInfo:
        """Read the files' headers and find the inputs."""
        options, identity = self._options, ", ".join(path.name for path in self.paths)
        if options.signed_bits is not None and not 2 <= options.signed_bits <= _MAX_CODE_BITS:
            raise InputError(f"--signed-bits must be from 2 to {_MAX_CODE_BITS}")
        raw_channels = len(options.columns or self._inputs or ()) // len(self.paths)
        self._captures = [open_capture(path, options, raw_channels) for path in self.paths]
        notes: list[str] = []
        self.channels = self._name_channels(identity, notes)
        names = [channel.name for channel in self.channels]
        places = find_inputs(self._inputs, names, identity) if self._inputs else range(len(names))
        for channel in (self.channels[place] for place in places if self._inputs):
            if channel.unit == CODES and options.volts_per_code is None:
                raise InputError(f"{identity}: {channel.name} is in counts; give --volts-per-code")
            if channel.unit not in (VOLTS, CODES, None):
                raise InputError(f"{identity}: {channel.name} is in {channel.unit}, not a voltage")
        if options.resample or (self._inputs and self.uneven and _is_simulated(self._captures)):
            self._captures = list(self._resampled(places))
        elif self._inputs and self.uneven:
            path = next(filter(_is_uneven, self._captures)).path
            raise InputError(
                f"{path} has uneven time steps. If it is a simulation, give --resample to sample "
                "it evenly. If the samples are even and only their time "
                "stamps are not, give --time-column none"
            )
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
        self._notes = list(dict.fromkeys([*self._capture_notes(), *notes]))
        return DeviceInfo(identity, self._sample_rate, live=False, notes=tuple(self._notes))

    def blocks(self, stop: Event | None = None) -> Iterator[RawBlock]:
        """Yield every row. An over-range cell is NaN and flagged as clipped."""
        stop = stop or Event()
        pacer = Pacer(self._sample_rate) if self._realtime and self._sample_rate else None
        for block in _side_by_side(self._captures):
            with np.errstate(invalid="ignore", over="ignore"):
                volts = self._columns.volts(self._with_signs(block.volts).T)
            flags = block.flags
            if (over := np.isinf(volts)).any():
                flags = block.flag_bytes.copy()
                flags[over[: len(over) - self._references].any(axis=0)] |= Flag.CLIPPED.value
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

    def _capture_notes(self) -> list[str]:
        return [note.removesuffix(".") for capture in self._captures for note in capture.notes]

    def _resampled(self, places: Sequence[int]) -> Iterator[CaptureFile]:
        if self._options.signed_bits:
            raise InputError("--resample is for simulated voltages, and --signed-bits for codes")
        first, rate = 0, self._sample_rate
        for capture in self._captures:
            if not isinstance(capture, PointCapture):
                raise InputError(f"{capture.path} has no column of times; leave out --resample")
            wanted = [row for row in range(len(capture.channels)) if first + row in places]
            first += len(capture.channels)
            yield (resampled := Resampled(capture, rate, wanted))
            rate = 1 / resampled.sample_interval if rate is None else rate

    def _with_signs(self, codes: Floats) -> Floats:
        """Read unsigned codes as two's complement, if the options ask for that."""
        if not (bits := self._options.signed_bits):
            return codes
        is_code = (codes == np.rint(codes)) & (codes >= -(2 ** (bits - 1))) & (codes < 2**bits)
        for place in self._columns.places if self._inputs else ():
            if (wrong := codes[place, np.isfinite(codes[place]) & ~is_code[place]]).size:
                raise InputError(
                    f"{self.channels[place].name} holds {wrong[0]:g}, which does not fit in "
                    f"{bits} bits; check --signed-bits"
                )
        return np.where(is_code & (codes >= 2 ** (bits - 1)), codes - 2**bits, codes)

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
        elif not named or (len(self.paths) > 1 and len(set(names)) < len(names)):
            names = [channel.name for channel in numbered(len(channels))]
            if self._inputs and len(self._inputs) == len(names):
                names = default_columns(self._inputs)
            if len(self.paths) > 1:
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


def _is_uneven(capture: CaptureFile) -> bool:
    return isinstance(capture, PointCapture) and capture.uneven


def _is_simulated(captures: Sequence[CaptureFile]) -> bool:
    """Whether all channels are named as SPICE does it, such as v(out) or I(R1)."""
    names = (channel.name for capture in captures for channel in capture.channels)
    is_spice = all(isinstance(capture, SpiceCapture) for capture in captures)
    return is_spice or all(re.fullmatch(r"(v|i\w?)\(.+\)", name, re.IGNORECASE) for name in names)


def _side_by_side(captures: Sequence[CaptureFile]) -> Iterator[RawBlock]:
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
