"""What every emulated generator has, and the SCPI that three of the families share."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from core.arrays import Floats
from sim_backend.emulators.generators.channel import OutputChannel
from sim_backend.emulators.scopes.scpi import (
    ILLEGAL,
    OUT_OF_RANGE,
    Parser,
    Reply,
    ScpiError,
    matches,
    whole_number,
)

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?)\s*(?:VPP|V|HZ|DEG|RAD)?")
_VPP_PER_VRMS = 2 * math.sqrt(2)


def number(argument: str) -> float:
    """Read a number, with or without its unit."""
    if not (found := _NUMBER.fullmatch(argument.strip().upper())):
        raise ScpiError(*ILLEGAL)
    return float(found[1])


def choice(argument: str, *choices: str) -> str:
    """The short form of the keyword that the argument is."""
    for each in choices:
        if matches(each, argument.strip()):
            return re.sub("[a-z]", "", each)
    raise ScpiError(*ILLEGAL)


def _spellings(pattern: str) -> list[str]:
    """A pattern with and without each of its parts in brackets, and its channel number."""
    if not (optional := re.search(r"\[([^][]*)\]", pattern)):
        return list({pattern, pattern.replace("#", "")})
    before, after = pattern[: optional.start()], pattern[optional.end() :]
    return _spellings(before + optional[1] + after) + _spellings(before + after)


class Instrument(ABC):
    """One generator. A family adds its commands in `define`.

    Attributes:
        data: The binary data that came with the present command.
    """

    identity: ClassVar[str]
    """With `{}` for the model."""
    default_model: ClassVar[str]
    switch_words: ClassVar[tuple[str, str]] = ("0", "1")
    reports_limits: ClassVar[bool] = True

    def __init__(self, model: str | None, channels: int) -> None:
        self.model, self._count, self.data = model or self.default_model, channels, b""
        self.reset()

    @abstractmethod
    def define(self) -> None:
        """Add the family's commands, with the settings that it has after a reset."""

    def reset(self) -> None:
        """Return to the settings that it has when switched on: 50 Ω, and the outputs off."""
        self.channels = {n: OutputChannel() for n in range(1, self._count + 1)}
        self.memory: dict[str, Floats] = {}
        self.parser = parser = Parser()
        parser.on("*IDN?", lambda: self.identity.format(self.model))
        parser.on("*RST", self.reset)
        parser.on("*CLS", parser.errors.clear)
        parser.on("*OPC?", lambda: "1")
        parser.on("*WAI", lambda: None)
        self.define()

    def answer(self, command: str, data: bytes) -> Reply:
        """Carry out a command."""
        self.data = data
        reply = self.parser.execute(command)
        for channel in self.channels.values():
            if channel.limited and self.reports_limits:
                self.parser.errors.append(OUT_OF_RANGE)
            channel.limited = False
        return reply

    def on(self, pattern: str, handler: Callable[..., Reply]) -> None:
        """Handle a channel's command. The handler gets the channel, and then any argument."""

        def call(number: int, *argument: str) -> Reply:
            if number not in self.channels:
                raise ScpiError(-114, "Header suffix out of range")
            return handler(self.channels[number], *argument)

        for spelling in _spellings(pattern):
            self.parser.on(spelling, call if "#" in spelling else partial(call, 1))

    def value(
        self,
        pattern: str,
        put: Callable[[OutputChannel, str], None],
        get: Callable[[OutputChannel], float | str],
    ) -> None:
        """Add a channel's setting and its query."""
        self.on(pattern, put)
        self.on(f"{pattern}?", lambda c: v if isinstance(v := get(c), str) else self.shown(v))

    def shown(self, value: float) -> str:
        """A number as the replies have it."""
        return f"{min(value, 9.9e37):+.15E}"

    def mode(self, pattern: str, name: str) -> None:
        """Add the switch of a modulation or a coupling."""

        def put(channel: OutputChannel, argument: str) -> None:
            (channel.modes.add if whole_number(argument) else channel.modes.discard)(name)

        self.value(pattern, put, lambda channel: self.switch_words[name in channel.modes])

    def worded_mode(self, pattern: str, name: str, plain: str, *others: str) -> None:
        """Add a mode that is switched on by any of the `others` keywords, and off by `plain`."""

        def put(channel: OutputChannel, argument: str) -> None:
            is_on = choice(argument, plain, *others) != choice(plain, plain)
            (channel.modes.add if is_on else channel.modes.discard)(name)

        words = [choice(word, word) for word in (plain, others[0])]
        self.value(pattern, put, lambda channel: words[name in channel.modes])

    def align(self, _: OutputChannel | None = None) -> None:
        """Put the channels in step."""
        for channel in self.channels.values():
            channel.slip = 0.0

    def next_error(self) -> str:
        """The oldest entry of the error queue, as `SYSTem:ERRor?` gives it."""
        code, text = self.parser.errors.popleft() if self.parser.errors else (0, "No error")
        return f'{code:+d},"{text}"'

    def points(self, dtype: str, lowest: float, highest: float, fewest: int, most: int) -> Floats:
        """The command's binary codes as values within ±1."""
        if len(self.data) % np.dtype(dtype).itemsize:
            raise ScpiError(-161, "Invalid block data")
        with np.errstate(invalid="ignore"):
            codes = np.frombuffer(self.data, dtype).astype(np.float64)
        return self.checked(2 * (codes - lowest) / (highest - lowest) - 1, fewest, most)

    def checked(self, points: Floats, fewest: int, most: int) -> Floats:
        """Refuse a waveform that is too short, too long, or not within ±1."""
        if not (fewest <= len(points) <= most and (np.abs(points) <= 1).all()):
            raise ScpiError(*OUT_OF_RANGE)
        return points

    def define_common(self, load: str) -> None:
        """Add output, load, frequency and levels as SCPI has them. `load` is that keyword."""

        def set_load(channel: OutputChannel, argument: str) -> None:
            channel.set_load(math.inf if matches("INFinity", argument) else number(argument))

        def per_unit(channel: OutputChannel) -> float:
            return _VPP_PER_VRMS if channel.unit == "VRMS" else 1.0

        def set_amplitude(channel: OutputChannel, argument: str) -> None:
            factor = 1.0 if argument.upper().endswith("VPP") else per_unit(channel)
            channel.set_vpp(factor * number(argument))

        self.parser.on("SYSTem:ERRor?", self.next_error)
        self.value(
            "OUTPut#[:STATe]",
            lambda c, state: setattr(c, "on", bool(whole_number(state))),
            lambda c: self.switch_words[c.on],
        )
        self.value(f"OUTPut#:{load}", set_load, lambda c: c.load)
        self.value(
            "OUTPut#:POLarity",
            lambda c, word: setattr(c, "inverted", choice(word, "NORMal", "INVerted") == "INV"),
            lambda c: "INV" if c.inverted else "NORM",
        )
        self.value(
            "[SOURce#:]FREQuency[:FIXed]",
            lambda c, hertz: c.set_frequency(number(hertz)),
            lambda c: c.frequency,
        )
        self.value("[SOURce#:]VOLTage[:AMPLitude]", set_amplitude, lambda c: c.vpp / per_unit(c))
        self.value(
            "[SOURce#:]VOLTage:OFFSet", lambda c, v: c.set_offset(number(v)), lambda c: c.offset
        )

    def define_unit(self) -> None:
        """Add the unit of amplitudes."""
        self.value(
            "[SOURce#:]VOLTage:UNIT",
            lambda c, unit: setattr(c, "unit", choice(unit, "VPP", "VRMS")),
            lambda c: c.unit,
        )
