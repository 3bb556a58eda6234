"""The grammar of SCPI: short and long forms, settings, blocks and errors."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias


class CommandError(Exception):
    """A command was refused, with a code and a text for the error queue."""


UNDEFINED_HEADER = -113, "Undefined header"
SETTINGS_CONFLICT = -221, "Settings conflict"
ILLEGAL_VALUE = -224, "Illegal parameter value"


@dataclass(frozen=True, slots=True)
class Waveform:
    """A reply with samples in it, trailer included. Faults spoil only these."""

    data: bytes


Reply: TypeAlias = str | bytes | Waveform | None
Handler: TypeAlias = Callable[[str], Reply]
"""Takes the argument or, for a header with a channel in it, the channel's number."""


def short_form(keyword: str) -> str:
    """The capitals that a keyword starts with."""
    return re.sub("[a-z]+", "", keyword)


@cache
def pattern(spelling: str) -> re.Pattern[str]:
    """Match the short or long form of each keyword. A `#` captures a number."""
    optional_tails = re.sub("[a-z]+", r"(?:\g<0>)?", re.sub(r"[*?]", r"\\\g<0>", spelling))
    return re.compile(":?" + optional_tails.replace("#", r"(\d{1,3})"), re.I | re.ASCII)


def switch(argument: str) -> bool:
    """Read a Boolean argument."""
    if argument.upper() not in ("0", "1", "OFF", "ON"):
        raise CommandError(*ILLEGAL_VALUE)
    return argument.upper() in ("1", "ON")


def choose(argument: str, choices: str) -> str:
    """Return the short form of the choice that the argument names.

    Choices lie between bars; `<n>` stands for a whole number and `<bool>` for a switch.
    """
    for choice in choices.split("|"):
        if choice == "<bool>":
            return str(int(switch(argument)))
        if choice == "<n>":
            if re.fullmatch(r"\+?[0-9]{1,12}", argument):
                return str(int(argument))
        elif match := pattern(choice).fullmatch(argument):
            return short_form(choice).replace("#", "".join(match.groups()))
    raise CommandError(*ILLEGAL_VALUE)


def block(payload: bytes, digits: int = 0, stated: int | None = None) -> bytes:
    """An IEEE 488.2 block whose length, true unless `stated`, has at least `digits` digits."""
    length = str(len(payload) if stated is None else stated).zfill(digits)
    return f"#{len(length)}{length}".encode() + payload
