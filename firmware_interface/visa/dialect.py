"""What the acquisition routine needs to know of a family of scopes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from core import InputError
from core.arrays import Array, Bools, Floats
from firmware_interface.visa.link import Link

_MOST_ERRORS = 32


class State(Enum):
    """How far a single acquisition has come."""

    BUSY = auto()
    """Filling its memory, before or after the trigger."""
    READY = auto()
    """Waiting for a trigger."""
    STOPPED = auto()


@dataclass(frozen=True, slots=True)
class Preamble:
    """How to read one channel's record: volts = code × `gain` + `offset`.

    Attributes:
        points: The length of the whole record.
        interval: Seconds between samples.
        dtype: The type of a code, as numpy writes it.
        gain: Volts per code.
        offset: Volts at code 0.
        clips: Codes at or beyond these two are clipped.
        hole: The code that stands for no reading, if there is one.
    """

    points: int
    interval: float
    dtype: str
    gain: float
    offset: float
    clips: tuple[int, int]
    hole: int | None = None

    @property
    def width(self) -> int:
        """Bytes per code."""
        return np.dtype(self.dtype).itemsize

    def convert(self, codes: Array) -> tuple[Floats, Bools]:
        """Return the volts, NaN at holes, and which of them are clipped."""
        volts = codes.astype(np.float64) * self.gain + self.offset
        clipped = (codes <= self.clips[0]) | (codes >= self.clips[1])
        if self.hole is not None:
            holes = codes == self.hole
            volts[holes], clipped[holes] = np.nan, False
        return volts, clipped


class Dialect(ABC):
    """The commands of one family, for one connection.

    Attributes:
        makers: Words, one of which is in the maker's field of `*IDN?`.
        models: A pattern for the start of the models, without spaces and hyphens, that it suits.
        stale_stop_s: How long after arming the scope may still report its previous stop.
    """

    makers: ClassVar[tuple[str, ...]]
    models: ClassVar[str]
    stale_stop_s: ClassVar[float] = 0.0

    def __init__(self, link: Link, model: str) -> None:
        self.link, self.model = link, model

    @abstractmethod
    def prepare(self, channels: list[int]) -> None:
        """Stop the scope and turn these channels on."""

    @abstractmethod
    def arm(self) -> None:
        """Start a single acquisition, without waiting for it."""

    @abstractmethod
    def state(self) -> State:
        """Ask how far the acquisition has come."""

    @abstractmethod
    def select(self, channel: int) -> Preamble:
        """Choose a channel and set every transfer setting, since they persist."""

    @abstractmethod
    def read(self, preamble: Preamble, start: int) -> bytes:
        """Return codes of the chosen channel from sample `start` (from 0), as many as come."""

    def errors(self) -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            reply = self.link.query(":SYSTem:ERRor?")
            if reply.partition(",")[0].strip() in ("0", "+0"):
                break
            errors.append(reply)
        return errors

    def refuse_peak_detect(self, query: str) -> None:
        """Refuse records of minima and maxima, given the query for the acquisition mode."""
        if self.link.query(query).upper().startswith(("PEAK", "ENV")):
            raise InputError(
                f"{self.link.address} is in peak-detect or envelope mode, which records "
                "extremes and not samples; set its acquisition mode to normal"
            )
