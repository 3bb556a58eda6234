"""What a family of oscilloscopes must say in its own words. `scopes.py` does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from core import InputError
from core.arrays import Array, Bools, Floats
from firmware_interface.visa.link import Link

MAX_POINTS = 100_000_000
_MAX_ERRORS = 32


@dataclass(frozen=True, slots=True)
class Trace:
    """One channel of one acquisition: volts (NaN for a hole), and the sample interval, seconds."""

    volts: Floats
    clipped: Bools
    interval: float


class Dialect(ABC):
    """One scope. `model` is the second field of its identity, in capitals, without spaces."""

    makers: ClassVar[tuple[str, ...]]
    """Words in the first field of `*IDN?`, in capitals."""

    def __init__(self, link: Link, model: str) -> None:
        self.link, self.model = link, model

    @abstractmethod
    def prepare(self, channels: Sequence[int]) -> None:
        """Turn these channels on. Raise `InputError` for a model that cannot be used."""

    @abstractmethod
    def arm(self) -> None:
        """Start one acquisition."""

    def has_started(self) -> bool:
        """Whether `has_stopped` can no longer be speaking of the acquisition before."""
        return not self.has_stopped()

    @abstractmethod
    def awaits_trigger(self) -> bool:
        """Whether it would now take a trigger. Asked only once it has started."""

    @abstractmethod
    def has_stopped(self) -> bool:
        """Whether the acquisition is complete."""

    @abstractmethod
    def read(self, channel: int) -> Trace:
        """Fetch a channel's whole record. Transfer settings persist, so set them all."""

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while len(found) < _MAX_ERRORS:
            reply = self.link.query(":SYSTem:ERRor?")
            code = reply.partition(",")[0].lstrip("+-")
            if not code.isdecimal():
                raise self.link.error(":SYSTem:ERRor?", f"unexpected reply {reply[:80]!r}")
            if int(code) == 0:
                break
            found.append(reply)
        return found

    def fetch(self, points: float, dtype: str, piece: Callable[[int, int], bytes]) -> Array:
        """Collect a record's codes. `piece(done, left)` asks for more; it may return only some."""
        if not 0 < points <= MAX_POINTS:
            raise InputError(
                f"{self.link.address} has a record of {points:,.0f} points; "
                f"set its memory depth to between 1 and {MAX_POINTS:,}"
            )
        data, size, total = bytearray(), np.dtype(dtype).itemsize, int(points)
        while (done := len(data) // size) < total:
            part = piece(done, total - done)
            if not part or len(part) % size:
                raise self.link.error(
                    "reading a record", f"it ended at {done:,} of {total:,} points"
                )
            data += part
        return np.frombuffer(data, dtype)

    def fetch_whole(self, points: float, dtype: str, command: str) -> Array:
        """Collect a record's codes from one block."""
        size = np.dtype(dtype).itemsize
        return self.fetch(
            points, dtype, lambda done, left: b"" if done else self.link.block(command, left * size)
        )
