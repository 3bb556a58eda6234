"""Just enough SCPI: long and short keywords, settings, and an error queue."""

import re
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

UNDEFINED = (-113, "Undefined header")
ILLEGAL = (-224, "Illegal parameter value")
OUT_OF_RANGE = (-222, "Data out of range")

Reply = str | bytes | None


class ScpiError(Exception):
    """A command failed. The arguments are its code and its text, for the error queue."""


class Parser:
    """Patterns are written as manuals write them, with `#` for a number: `CHANnel#:DISPlay?`."""

    def __init__(self) -> None:
        self.errors: deque[tuple[int, str]] = deque(maxlen=30)
        self.values: dict[str, Any] = {}
        self._handlers: dict[str, Callable[..., Reply]] = {}

    def on(self, pattern: str, handler: Callable[..., Reply]) -> None:
        """Handle a command. The handler gets the header's numbers, then any argument."""
        self._handlers[pattern] = handler

    def setting(self, pattern: str, default: Any, *choices: str) -> None:
        """Add a value that can be set and asked for: one of `choices`, or else a whole number."""

        def set_it(argument: str) -> None:
            chosen = next((choice for choice in choices if matches(choice, argument)), None)
            if chosen is None and not isinstance(default, int):
                raise ScpiError(*ILLEGAL)
            self.values[pattern] = chosen or whole_number(argument)

        self.values[pattern] = default
        self.on(pattern, set_it)
        self.on(f"{pattern}?", lambda: re.sub("[a-z]", "", str(self.values[pattern])))

    def execute(self, command: str) -> Reply:
        """Carry out one command. One that fails gives no reply, as on a real instrument."""
        header, _, argument = command.strip().lstrip(":").partition(" ")
        try:
            for pattern, handler in self._handlers.items():
                if found := matches(pattern, header):
                    arguments = [argument.strip()] if argument else []
                    try:
                        return handler(*map(int, found.groups()), *arguments)
                    except TypeError:  # an argument too many, or too few
                        raise ScpiError(*ILLEGAL) from None
            raise ScpiError(*UNDEFINED)
        except ScpiError as error:
            self.errors.append(error.args)
            return None


def matches(pattern: str, text: str) -> re.Match[str] | None:
    """Match a header or a keyword in its long or its short form."""
    return _compiled(pattern).fullmatch(text)


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    optional = re.sub("[a-z]+", lambda tail: f"(?:{tail[0]})?", re.escape(pattern))
    return re.compile(optional.replace(r"\#", r"(\d{1,3})"), re.IGNORECASE)


def whole_number(argument: str) -> int:
    """Read a number, or ON or OFF."""
    with suppress(ValueError, OverflowError):
        return int(float({"ON": "1", "OFF": "0"}.get(argument.upper(), argument)))
    raise ScpiError(*ILLEGAL)


def block(payload: bytes, digits: int | None = None, length: int | None = None) -> bytes:
    """A definite-length block, whose header says `length` if that is given."""
    stated = str(len(payload) if length is None else length).zfill(digits or 0)
    return f"#{len(stated)}{stated}".encode() + payload
