"""`[generator]`: the signal generator that drives the board's input."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from firmware_interface.visa.generators import DIALECTS
from hil.bench.sources.table import Seconds
from hil.bench.table import PositiveVolts, Table, one_of

_LEAST_GAIN = 1e-6
_MOST_GAIN = 1e6
_MOST_OHMS = 10e3  # the largest load that generators can be told of
_OHMS = re.compile(r"(\d+\.?\d*)\s*([km]?)\s*(?:ohms?|\u03c9)?")  # lower case, as it is matched
_HIGH_IMPEDANCE = ("high", "high-z", "highz", "hi-z")


def _as_list(channels: Any) -> Any:
    return channels if isinstance(channels, list) else [channels]


class GeneratorTable(Table):
    """A generator, and what lies between it and the board."""

    resource: str | None = Field(None, min_length=1)
    max_output: PositiveVolts
    dialect: str | None = None
    channels: Annotated[
        list[Annotated[int, Field(ge=1, le=2)]] | None, BeforeValidator(_as_list)
    ] = None
    load: float | None = None
    """Ohms, or None for a high impedance."""
    gain: float = 1.0
    reset: bool = True
    timeout: Seconds = 5.0
    backend: str = "@py"

    @property
    def ohms(self) -> float:
        """The load, which is infinite for a high impedance."""
        return self.load or math.inf

    def channels_for(self, *, real: bool) -> list[int]:
        """The generator's channel for the signal, or those for I and Q."""
        return self.channels or ([1] if real else [1, 2])

    @field_validator("dialect")
    @classmethod
    def _is_a_dialect(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name.lower(), DIALECTS)

    @field_validator("channels", mode="wrap")
    @classmethod
    def _are_distinct(cls, given: Any, check: Any) -> Any:
        channels = None if given is None else check(given)
        if channels is not None and (not channels or len(set(channels)) < len(channels)):
            raise ValueError(f"give one channel, or two different ones for I and Q, not {given}")
        return channels

    @field_validator("load", mode="before")
    @classmethod
    def _is_a_load(cls, given: Any) -> float | None:
        text = str(given).strip().lower()
        if given is None or text in _HIGH_IMPEDANCE:
            return None
        if match := _OHMS.fullmatch(text):
            ohms = float(match[1]) * {"": 1, "k": 1e3, "m": 1e6}[match[2]]
            if ohms >= 1:
                return ohms if ohms <= _MOST_OHMS else None
        raise ValueError(f'should be "high", or at least 1 ohm, like 50 or "50 ohm", not {given!r}')

    @field_validator("gain", mode="before")
    @classmethod
    def _may_be_in_decibels(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if match := re.fullmatch(r"([-+]?\d{1,3}(?:\.\d*)?)\s*dB", given.strip().replace("−", "-")):
            return 10 ** (float(match[1]) / 20)
        raise ValueError(
            f'should be a ratio of voltages, like 0.1, or like "-20 dB", not {given!r}'
        )

    @field_validator("gain")
    @classmethod
    def _is_a_possible_gain(cls, gain: float) -> float:
        if not _LEAST_GAIN <= abs(gain) <= _MOST_GAIN:
            raise ValueError(
                f"should be from {_LEAST_GAIN:g} to {_MOST_GAIN:g}, or negative if it inverts, "
                f"not {gain:g}"
            )
        return gain
