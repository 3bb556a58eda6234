"""What a family of oscilloscopes must say in its own words. `scopes.py` does the rest.

A family gives its `makers`, `prepare`, `arm`, `awaits_trigger`, `has_stopped` and `read`, and
`has_triggered` or else `old_record`. `read` calls `check_length`, and `fetch` or `fetch_whole`.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from core import InputError
from core.arrays import Array, Bools, Floats
from firmware_interface.device import DeviceError
from firmware_interface.visa.link import Link

MAX_POINTS = 100_000_000
_MAX_ERRORS = 32
_WHOLE_RECORD = 0.99  # of the stated length; scopes round it, and trim a record's ends
_RATE_TOLERANCE = 0.02  # a stated sample rate may have only three digits

# Acquisition modes, by the start of each maker's word for them.
_PLAIN_MODES = ("NORM", "SAM")
_REFUSED_MODES = {"AVE": "average", "PEAK": "peak-detect", "ENV": "envelope"}
_SMOOTHING_MODES = ("HRES", "HIR", "ERES")


class NoRecordError(DeviceError):
    """The scope has stopped, but its memory is empty."""


@dataclass(frozen=True, slots=True)
class ScopeTrace:
    """One channel of one acquisition: volts (NaN for a hole), and the sample interval, seconds."""

    volts: Floats
    clipped: Bools
    interval: float


class Dialect(ABC):
    """One scope. `model` is the second field of its identity, in capitals, without spaces.

    Attributes:
        warnings: What the user should know. The caller takes them away.
    """

    makers: ClassVar[tuple[str, ...]]
    """Words in the first field of `*IDN?`, in capitals."""

    def __init__(self, link: Link, model: str) -> None:
        self.link, self.model = link, model
        self.warnings: list[str] = []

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
        """Whether it is no longer acquiring. It may have stopped without a trigger."""

    def has_triggered(self) -> bool | None:
        """Whether it took a record since `arm`, or None if it cannot tell."""
        return None

    def old_record(self, channels: Sequence[int], points: int) -> list[ScopeTrace]:
        """The start of what its memory holds, from a scope that cannot tell if it triggered."""
        return []

    def check_mode(self) -> None:
        """Ask for the acquisition mode, and pass it to `judge_mode`."""
        self.judge_mode(self.ask(":ACQuire:TYPE?"))

    @abstractmethod
    def read(self, channel: int) -> ScopeTrace:
        """Fetch a channel's whole record. Transfer settings persist, so set them all."""

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while len(found) < _MAX_ERRORS and (reply := self.next_error()) is not None:
            code = reply.partition(",")[0].lstrip("+-")
            if not code.isdecimal():
                raise self.link.error(":SYSTem:ERRor?", f"unexpected reply {reply[:80]!r}")
            if int(code) == 0:
                break
            found.append(reply)
        return found

    def next_error(self) -> str | None:
        """The oldest entry of the error queue, or None if there is no queue."""
        return self.link.query(":SYSTem:ERRor?")

    def check_errors(self) -> None:
        """Raise `DeviceError` if the error queue holds anything."""
        if errors := self.errors():
            raise self.link.error("reading a record", f"it reports {'; '.join(errors)}")

    def ask(self, query: str) -> str | None:
        """The reply to a query that not every model knows, or None. That leaves no error."""
        if query in self.link.answers:
            return self.link.optional(query)
        self.check_errors()
        reply = self.link.optional(query)
        self.errors()
        return reply

    def ask_number(self, query: str) -> float | None:
        """Like `ask`, for a number. It may follow a header, or end in k or M."""
        found = re.fullmatch(
            r"(?:\S+ )?(\+?\d+\.?\d*(?:[eE][-+]?\d+)?)([kKM]?)", self.ask(query) or ""
        )
        if not found or not math.isfinite(number := float(found[1])):
            return None
        return number * {"": 1, "K": 1e3, "M": 1e6}[found[2].upper()]

    def judge_mode(self, mode: str | None) -> None:
        """Refuse a mode whose points are not samples. Folded signals cannot be averaged."""
        address, word = self.link.address, (mode or "").upper()
        for start, name in _REFUSED_MODES.items():
            if word.startswith(start):
                raise InputError(
                    f"{address} is in {name} mode, whose points are not samples of the folded "
                    "signal; set its acquisition mode to normal (sample)"
                )
        if word.startswith(_SMOOTHING_MODES):
            self.warnings.append(
                f"{address} is in high-resolution mode, which averages across folds, so samples "
                "near a fold may be wrong; set its acquisition mode to normal (sample)"
            )
        elif not word.startswith(_PLAIN_MODES):
            said = (
                f"gives its acquisition mode as {mode[:40]!r}"
                if mode
                else "does not report its acquisition mode"
            )
            self.warnings.append(f"{address} {said}; make sure that it acquires in normal mode")

    def check_length(
        self, points: float, interval: float, depth: float | None, rate_query: str
    ) -> None:
        """Compare the `points` on offer with the `depth` that the scope says it acquired.

        A part of the record gets a warning. One that may have been thinned out is refused.
        """
        if not depth or not 0 < points < _WHOLE_RECORD * depth:
            return
        problem = f"{self.link.address} offers {points:,.0f} points of a record of {depth:,.0f}"
        rate = self.ask_number(rate_query)
        if not rate or rate * interval > 1 + _RATE_TOLERANCE:
            raise InputError(
                f"{problem}, so they may not be consecutive samples; "
                "turn off zoom and roll mode, or choose a smaller memory depth"
            )
        self.warnings.append(f"{problem}; the rest is not read")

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
            if not part and not done:
                raise NoRecordError(
                    f"{self.link.address}: reading a record: the scope has no record"
                )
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
