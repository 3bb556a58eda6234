"""What every emulated scope has: channels, a memory, and an acquisition's states."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from core.arrays import Array, Floats
from sim_backend.emulators.scopes.scpi import (
    OUT_OF_RANGE,
    UNDEFINED,
    Parser,
    Reply,
    ScpiError,
    matches,
    whole_number,
)

State = Literal["stopped", "filling", "waiting"]

_FILL_S = 0.02  # from arming until a trigger can be taken


@dataclass(frozen=True, slots=True)
class Vertical:
    """A channel's setting: the voltage in the middle of its codes, and their whole span."""

    middle: float = 0.0
    span: float = 8.0


def envelope(values: Array) -> Array:
    """Each two values as their minimum and then their maximum."""
    paired = len(values) // 2 * 2
    return np.append(np.sort(values[:paired].reshape(-1, 2)), values[paired:])


class Scope(ABC):
    """One instrument. A family adds its commands in `define`.

    Attributes:
        record: Each connected channel's volts, from the last trigger.
        on_poll: Called whenever a client looks at the state; the bank triggers from it.
        records: How many it has taken since it was last armed.
        unknown: Queries that this firmware lacks, written as in `define`.
        wake_s: How long it is silent at the start of each connection.
    """

    identity: ClassVar[str]
    """With `{}` for the model."""
    default_model: ClassVar[str]
    data_query: ClassVar[str] = "WAVeform:DATA?"
    mode_setting: ClassVar[str] = "ACQuire:TYPE"
    trailer: ClassVar[bytes] = b"\n"

    def __init__(
        self, verticals: dict[int, Vertical], interval: float, length: int, model: str | None
    ) -> None:
        self.model, self.interval, self.length = model or self.default_model, interval, length
        self.verticals = {n: verticals.get(n, Vertical()) for n in range(1, max(4, *verticals) + 1)}
        self.record: dict[int, Floats] = {}
        self.on_poll: Callable[[], None] = lambda: None
        self.armed_at: float | None = None
        self.records, self.trigger_event, self.wake_s = 0, False, 0.0
        self.unknown: set[str] = set()
        self.reset()

    @abstractmethod
    def define(self, parser: Parser) -> None:
        """Add the family's commands, with the settings that it has after a reset."""

    def reset(self) -> None:
        """Return to the settings that it has when switched on."""
        self.shown, self.source, self.lingering = {1}, 1, False
        self.parser = parser = Parser()
        parser.on("*IDN?", lambda: self.identity.format(self.model))
        parser.on("*RST", self.reset)
        parser.on("*CLS", parser.errors.clear)
        parser.on("*OPC?", lambda: "1")
        self.define(parser)

    def answer(self, command: str) -> Reply:
        """Carry out a command."""
        if any(matches(query, command.strip().lstrip(":")) for query in self.unknown):
            self.parser.errors.append(UNDEFINED)
            return None
        return self.parser.execute(command)

    def arm(self) -> None:
        """Start one acquisition."""
        self.armed_at, self.lingering, self.records = time.monotonic(), True, 0

    def stop(self) -> None:
        """Give up waiting, as the Stop key does. The old record stays."""
        self.armed_at = None

    def trigger(self, record: dict[int, Floats]) -> None:
        """Keep these samples as the acquisition mode has it, and stop."""
        mode = self.parser.values[self.mode_setting].upper()
        for channel, volts in record.items():
            old = self.record.get(channel, volts)
            if mode.startswith("AVE") and len(old) == len(volts):
                record[channel] = (old + volts) / 2
            elif mode.startswith(("PEAK", "ENV")):
                record[channel] = envelope(volts)
        self.record, self.records, self.trigger_event = record, self.records + 1, True
        self.stop()

    def take_trigger_event(self) -> bool:
        """Whether it has triggered since this was last asked."""
        event, self.trigger_event = self.trigger_event, False
        return event

    @property
    def state(self) -> State:
        """Where the acquisition stands."""
        if self.armed_at is None:
            return "stopped"
        return "filling" if time.monotonic() - self.armed_at < _FILL_S else "waiting"

    def poll(self) -> State:
        """The state, as a client sees it when it asks."""
        self.on_poll()
        return self.state

    def poll_lingering(self) -> State:
        """The same, except that the first answer after arming is still "stopped"."""
        if self.lingering:
            self.lingering = False
            return "stopped"
        state = self.state  # before the trigger, so that a quick client sees it run
        self.on_poll()
        return state

    def channel(self, number: int) -> int:
        """Check a channel's number."""
        if number not in self.verticals:
            raise ScpiError(*OUT_OF_RANGE)
        return number

    def select(self, pattern: str, argument: str) -> None:
        """Choose the channel to transfer."""
        found = matches(pattern, argument)
        self.source = self.channel(int(found[1]) if found else 0)

    def switch(self, pattern: str) -> None:
        """Add the command that turns a channel on or off, and its query."""

        def set_it(number: int, argument: str) -> None:
            (self.shown.add if whole_number(argument) else self.shown.discard)(self.channel(number))

        self.parser.on(pattern, set_it)
        self.parser.on(f"{pattern}?", lambda number: str(int(self.channel(number) in self.shown)))

    def next_error(self) -> str:
        """The oldest entry of the error queue, as `SYSTem:ERRor?` gives it."""
        code, text = self.parser.errors.popleft() if self.parser.errors else (0, "No error")
        return f'{code:+d},"{text}"'

    def step(self, bits: int) -> float:
        """Volts per code of the source, sent in `bits`."""
        return self.verticals[self.source].span / (1 << bits)

    def codes(self, bits: int, sent_in: int, middle: float | None = None) -> Array:
        """The source's record as signed codes, converted with `bits` and left-justified.

        It is empty if the channel was off at the trigger.
        """
        volts = self.record.get(self.source, np.empty(0))
        volts = volts - (self.verticals[self.source].middle if middle is None else middle)
        bits = min(bits, sent_in)
        half = 2 ** (bits - 1)
        codes = np.clip(np.rint(np.nan_to_num(volts) / self.step(bits)), -half, half - 1)
        shifted: Array = codes.astype(np.int64) << (sent_in - bits)
        return shifted
