"""A Tektronix AFG31000, AFG3000 or AFG1000, as its model says."""

import math
import re

from sim_backend.emulators.generators.channel import OutputChannel
from sim_backend.emulators.generators.instrument import Instrument, choice, number
from sim_backend.emulators.scopes.scpi import ILLEGAL, ScpiError

_USER_MEMORIES = ("USER1", "USER2", "USER3", "USER4")


def _name(argument: str, *choices: str) -> str:
    """Like `choice`, where EMEM1 is another name for EMEM."""
    return choice(argument, *choices).replace("EMEM1", "EMEM")


class EmulatedTektronixGenerator(Instrument):
    """A bare phase is radians, errors show only after `*ESR?`, and events share their queue."""

    identity = "TEKTRONIX,{},emulator,SCPI:99.0 FV:1.6.1"
    default_model = "AFG31052"

    def define(self) -> None:
        self._is_afg1000 = self.model.startswith("AFG1")
        has_two = re.match(r"AFG31\d{3}", self.model)
        self._edit_memories = ("EMEMory", "EMEMory1", "EMEMory2") if has_two else ("EMEMory",)
        self._readable = 0
        self.define_common("IMPedance")
        if not self._is_afg1000:
            self.define_unit()
        for name in ("AM", "FM", "PM", "PWM", "FSKey", "BURSt"):
            self.mode(f"[SOURce#:]{name}:STATe", name)
        for name in ("FREQuency:CONCurrent", "VOLTage:CONCurrent"):
            self.mode(f"[SOURce#:]{name}[:STATe]", name)
        self.worded_mode("[SOURce#:]FREQuency:MODE", "SWE", "CW", "SWEep")
        self.worded_mode("[SOURce#:]COMBine:FEED", "NOISe", '""', '"NOISe"', '"EXTernal"')
        self.value("[SOURce#:]FUNCtion[:SHAPe]", self._select, lambda c: c.shape)
        self.value("[SOURce#:]PHASe[:ADJust]", self._set_phase, lambda c: math.radians(c.degrees))
        self.on("[SOURce#:]VOLTage:OFFSet", self._set_offset)
        self.on("[SOURce#:]PHASe:INITiate", self.align)
        self.parser.on("DATA:DATA", self._store)
        self.parser.on("DATA:COPY", self._copy)
        self.parser.on("*ESR?", self._event_status)
        self.parser.errors.append((-500, "Power on"))

    def next_error(self) -> str:
        if not (self._readable or self._is_afg1000):
            return '0,"No error"'
        self._readable = max(0, self._readable - 1)
        return super().next_error()

    def _event_status(self) -> str:
        self._readable = len(self.parser.errors)
        return "16" if self._readable else "0"

    def _set_phase(self, channel: OutputChannel, angle: str) -> None:
        in_degrees = angle.upper().endswith("DEG")
        degrees = number(angle) if in_degrees else math.degrees(number(angle))
        channel.degrees, channel.limited = min(max(degrees, -180), 180), abs(degrees) > 180.001

    def _set_offset(self, channel: OutputChannel, volts: str) -> None:
        if not (self._is_afg1000 and channel.shape == "DC"):
            channel.set_offset(number(volts))

    def _select(self, channel: OutputChannel, name: str) -> None:
        channel.shape = _name(name, "SINusoid", "DC", *self._edit_memories, *_USER_MEMORIES)
        self._play_memories()

    def _store(self, arguments: str) -> None:
        name = _name(arguments.partition(",")[0], *self._edit_memories)
        self.memory[name] = self.points(">u2", 0, 16383, 2, 8192 if self._is_afg1000 else 131072)
        self._play_memories()

    def _copy(self, arguments: str) -> None:
        target, _, source = arguments.partition(",")
        if (source := _name(source, *self._edit_memories)) not in self.memory:
            raise ScpiError(*ILLEGAL)
        self.memory[choice(target, *_USER_MEMORIES)] = self.memory[source]
        self._play_memories()

    def _play_memories(self) -> None:
        """A channel follows its memory, even if the upload was meant for the other one."""
        for channel in self.channels.values():
            channel.points = self.memory.get(channel.shape, channel.points)
