"""Reading the framed protocol: every loss shows, and its length where the counter tells it."""

import time
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from firmware_interface.columns import Columns
from firmware_interface.device import Cause, DeviceInfo, Gap, RawBlock
from firmware_interface.serial.frames import (
    DATA_HEADER,
    DATA_OVERHEAD,
    VERSION,
    WRAP,
    Deframer,
    Hello,
    Kind,
    encode_command,
)

_DATA_PREFIX = VERSION | Kind.DATA << 8
_WORTH_JOINING = 32  # frames
_BUFFERED_S = 30.0  # how much older than its arrival a frame might be


class FramedReader:
    """A `Reader` for the framed protocol. The stream begins after the first hello.

    `bits` and `volts_per_code`, if given, are what the hello must say.
    """

    start, stop = encode_command(Kind.START), encode_command(Kind.STOP)
    refusal = ""

    def __init__(
        self,
        inputs: Sequence[str],
        columns: Sequence[str] | None = None,
        *,
        bits: int | None = None,
        volts_per_code: ArrayLike | None = None,
    ) -> None:
        self._columns = Columns(inputs, columns, 1.0 if volts_per_code is None else volts_per_code)
        self._bits = bits
        self._stated_scale = None if volts_per_code is None else self._columns.volts_per_code
        self._deframer = Deframer()
        self._hello: Hello | None = None
        self._greeted = self._reopened = False
        self._next_header: int | None = None  # as one little-endian number, the counter on top
        self._heard = time.monotonic()

    @property
    def awaited(self) -> str:
        """What the board should send next."""
        return "data frame" if self._greeted else "hello frame"

    @property
    def row_size(self) -> int:
        """Bytes in a sample."""
        return len(self._columns) * (self._hello.dtype.itemsize if self._hello else 1)

    def restart(self) -> None:
        """Wait for a hello again, but keep the counter, which measures the outage."""
        self._deframer, self._greeted, self._reopened = Deframer(), False, True

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, once it has said hello."""
        if not (self._greeted and self._hello):
            return None
        return DeviceInfo(f"{self._hello.identity} on {port}", self._hello.sample_rate, live=True)

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return a block for each unbroken run of samples that `data` completes."""
        return self.take(self._deframer.feed(data))

    def take(self, frames: list[bytes]) -> list[RawBlock]:
        """The same for frames that are sound, each with its CRC."""
        blocks: list[RawBlock] = []
        parts: list[bytes] = []
        gaps: tuple[Gap, ...] = ()
        row_size = self.row_size
        for frame in self._joined(frames):
            count, spare = divmod(len(frame) - DATA_OVERHEAD, row_size)
            header = int.from_bytes(frame[: DATA_HEADER.size], "little")
            if header != self._next_header or spare or not self._greeted:
                if parts:
                    blocks.append(self._block(parts, gaps))
                    parts = []
                if header & 0xFFFF != _DATA_PREFIX or not self._greeted:
                    self._take_other(frame)
                    row_size, gaps = self.row_size, ()
                    continue
                if spare or count < 0:
                    raise InputError(
                        f"a data frame does not hold whole samples of {row_size} bytes, the size "
                        "that its hello frame states"
                    )
                gaps = self._gap_before(header)
            parts.append(frame[DATA_HEADER.size : -4])
            self._next_header = (header + count * WRAP) % WRAP**2
        if parts:
            blocks.append(self._block(parts, gaps))
        return blocks

    def _joined(self, frames: list[bytes]) -> Iterator[bytes]:
        """Pass frames on, making one of many small ones that follow on from each other."""
        for size, group in groupby(frames, len):
            alike = list(group)
            count, spare = divmod(size - DATA_OVERHEAD, self.row_size)
            if (
                len(alike) >= _WORTH_JOINING
                and count > 0
                and not spare
                and alike[0][1] == Kind.DATA
            ):
                table = np.frombuffer(b"".join(alike), np.uint8).reshape(-1, size)
                headers = table[:, : DATA_HEADER.size].view("<u8")[:, 0]
                if np.all(np.diff(headers) == count * WRAP):
                    rest = np.ascontiguousarray(table[1:, DATA_HEADER.size : -4]).data
                    alike = [b"".join([alike[0][:-4], rest, bytes(4)])]
            yield from alike

    def _block(self, parts: list[bytes], gaps: tuple[Gap, ...]) -> RawBlock:
        assert self._hello
        self._heard, self._reopened = time.monotonic(), False
        codes = np.frombuffer(b"".join(parts), self._hello.dtype).reshape(-1, len(self._columns))
        return RawBlock(self._columns.volts(codes), gaps=gaps)

    def _gap_before(self, header: int) -> tuple[Gap, ...]:
        assert self._hello
        if self._next_header is None:
            return ()
        skipped, other_run = divmod((header - self._next_header) % WRAP**2, WRAP)
        # A jump that the clock cannot explain is a reset; so long a silence could hide a wrap.
        possible = (time.monotonic() - self._heard + _BUFFERED_S) * self._hello.sample_rate
        silence = (time.monotonic() - self._heard) * self._hello.sample_rate
        if other_run or skipped > min(possible, WRAP / 2) or silence > WRAP / 2:
            return (Gap(Cause.DEVICE, None),)
        return (Gap(Cause.DEVICE if self._reopened else Cause.LINK, skipped),)

    def _take_other(self, frame: bytes) -> None:
        """Take a hello. Frames of kinds that later firmware may add are passed over."""
        if frame[0] != VERSION:
            raise InputError(f"it uses version {frame[0]} of the protocol; sradc reads {VERSION}")
        if frame[1] == Kind.HELLO:
            hello = Hello.parse(frame[:-4])
            if differences := self._differences(hello):
                raise InputError(f"its hello frame does not match: {'; '.join(differences)}")
            inputs, names = self._columns.inputs, self._columns.names
            self._columns = Columns(inputs, names, hello.volts_per_code, hello.offset)
            self._hello, self._greeted = hello, True

    def _differences(self, hello: Hello) -> list[str]:
        found, stated = [], self._stated_scale
        if len(hello.offset) != len(self._columns):
            found.append(
                f"it has {len(hello.offset)} ADCs and the bench file {len(self._columns)} "
                "(to use only some, name them all in source.columns)"
            )
        elif stated is not None and not np.allclose(stated, hello.volts_per_code, 1e-4, 0):
            theirs, ours = (", ".join(f"{x:g}" for x in s) for s in (hello.volts_per_code, stated))
            found.append(f"its volts per code are {theirs} and the bench file's {ours}")
        if self._bits not in (None, hello.bits):
            found.append(f"it has {hello.bits} bits and the bench file {self._bits}")
        if self._hello and self._hello.sample_rate != hello.sample_rate:
            found.append(
                f"its rate went from {self._hello.sample_rate:g} to {hello.sample_rate:g} Hz"
            )
        return found
