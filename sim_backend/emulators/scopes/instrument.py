"""What emulated scopes of every family have in common."""

from abc import ABC, abstractmethod
from collections import deque
from typing import ClassVar

import numpy as np

from core.arrays import Floats
from sim_backend.emulators.scopes import scpi
from sim_backend.emulators.scopes.front_end import Channel, FrontEnd, Phase
from sim_backend.emulators.scopes.scpi import CommandError, Handler, Reply

_ERROR_QUEUE_LENGTH = 30


class Instrument(ABC):
    """A command interpreter over a front end. Its settings outlast a connection.

    Attributes:
        identities: The reply to `*IDN?` of each model. The first is the default.
        options: For each plain setting, its value after a reset and its choices.
        source_header: The setting that names the channel to transfer.
        switch_header: The command that turns channel `#` on or off.
        no_error: The reply from an empty error queue.
    """

    identities: ClassVar[dict[str, str]]
    options: ClassVar[dict[str, tuple[str, str]]]
    source_header: ClassVar[str] = "WAVeform:SOURce"
    switch_header: ClassVar[str] = "CHANnel#:DISPlay"
    no_error: ClassVar[str] = '0,"No error"'

    def __init__(self, front: FrontEnd, model: str) -> None:
        self.front, self.model, self.identity = front, model, self.identities[model]
        self.errors: deque[str] = deque(maxlen=_ERROR_QUEUE_LENGTH)
        self._handlers: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*RST": lambda _: self.reset(),
            "*CLS": lambda _: self.errors.clear(),
            # With no trigger to be had it stays silent, as a blocked scope does.
            "*OPC?": lambda _: "1" if front.finish() else None,
            f"{self.switch_header}?": lambda number: str(int(self.channel(number).on)),
        } | self.commands()
        self.reset()

    @abstractmethod
    def commands(self) -> dict[str, Handler]:
        """The family's commands, other than plain settings."""

    def reset(self) -> None:
        """Go back to the state at power-on."""
        self.settings = {header: default for header, (default, _) in self.options.items()}
        for number, channel in self.front.channels.items():
            channel.on = number == 1
        self.front.record = {}
        self.front.enter(Phase.RUNNING)

    def execute(self, command: str) -> Reply:
        """Carry out one command. One that is refused goes to the error queue, unanswered."""
        header, _, argument = command.strip().partition(" ")
        self.front.catch_up()
        try:
            return self.dispatch(header, argument.strip())[1]
        except CommandError as error:
            self.errors.append('{},"{}"'.format(*error.args))
            return None

    def dispatch(self, header: str, argument: str) -> tuple[str, Reply]:
        """Return the command's full spelling and its reply."""
        for spelling, handler in self._handlers.items():
            if match := scpi.pattern(spelling).fullmatch(header):
                number = "".join(match.groups())
                return spelling.replace("#", number), handler(number or argument)
        if match := scpi.pattern(self.switch_header).fullmatch(header):
            self.channel(match[1]).on = scpi.switch(argument)
            return self.switch_header, None
        for spelling, (_, choices) in self.options.items():
            if scpi.pattern(spelling).fullmatch(header.removesuffix("?")):
                if header.endswith("?"):
                    return spelling, self.settings[spelling]
                value = scpi.choose(argument, choices)
                if spelling == self.source_header:
                    self.channel(value)
                self.settings[spelling] = value
                return spelling, None
        raise CommandError(*scpi.UNDEFINED_HEADER)

    def next_error(self, _: str) -> str:
        """Take the oldest entry from the error queue."""
        return self.errors.popleft() if self.errors else self.no_error

    def channel(self, name: str) -> Channel:
        """The channel whose number a name ends in."""
        if (number := _number_in(name)) not in self.front.channels:
            raise CommandError(*scpi.ILLEGAL_VALUE)
        return self.front.channels[number]

    def source(self) -> tuple[Channel, Floats]:
        """The channel to transfer and its volts, of which there are none unless it was on."""
        name = self.settings[self.source_header]
        return self.channel(name), self.front.record.get(_number_in(name), np.empty(0))

    @property
    def duration(self) -> float:
        """The length of a record, seconds."""
        return self.front.points * self.front.interval


def thinned(volts: Floats, most: int) -> tuple[Floats, int]:
    """At most `most` evenly spaced samples, as for the screen, and their stride."""
    stride = max(1, -(-len(volts) // max(1, most)))
    return volts[::stride], stride


def _number_in(name: str) -> int:
    return int(name.lstrip("CHAN"))
