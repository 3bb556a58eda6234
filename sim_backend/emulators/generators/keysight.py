"""A Keysight 33500B or 33600A."""

import math

import numpy as np

from core.arrays import Floats
from sim_backend.emulators.generators.channel import SUMMED, OutputChannel
from sim_backend.emulators.generators.instrument import Instrument, choice, number
from sim_backend.emulators.scopes.scpi import ScpiError

_MOST_POINTS = 1 << 20


class EmulatedKeysightGenerator(Instrument):
    """Blocks are big-endian until swapped, a name can be stored once, and `APPLy` switches on."""

    identity = "Agilent Technologies,{},emulator,5.03-1.19-2.00-58-00"
    default_model = "33522B"

    def define(self) -> None:
        highest_rate = 160e6 if self.model.startswith("3351") else 250e6
        self.define_common("LOAD")
        self.define_unit()
        self.parser.setting("UNIT:ANGLe", "DEGree", "DEGree", "RADian")
        self.parser.setting("FORMat:BORDer", "NORMal", "NORMal", "SWAPped")
        for name in ("AM", "FM", "PM", "PWM", "FSKey", "BPSK", "SUM", "SWEep", "BURSt"):
            self.mode(f"[SOURce#:]{name}:STATe", name)
        for name in ("TRACk", "FREQuency:COUPle", "VOLTage:COUPle", "RATE:COUPle"):
            self.mode(f"[SOURce#:]{name}", name)
        self.worded_mode("[SOURce#:]COMBine:FEED", SUMMED, "NONE", "CH2", "CH1")
        self.worded_mode("[SOURce#:]FREQuency:MODE", "LIST", "CW", "LIST")
        self.worded_mode("OUTPut#:MODE", "GATed", "NORMal", "GATed")
        self.value(
            "[SOURce#:]FUNCtion",
            lambda c, name: setattr(c, "shape", choice(name, "SINusoid", "DC", "ARBitrary")),
            lambda c: c.shape,
        )
        self.value(
            "[SOURce#:]PHASe",
            lambda c, angle: setattr(c, "degrees", number(angle) * self._degrees_per_unit()),
            lambda c: c.degrees / self._degrees_per_unit(),
        )
        self.value("[SOURce#:]FUNCtion:ARBitrary", self._select, lambda c: f'"{c.name}"')
        self.value(
            "[SOURce#:]FUNCtion:ARBitrary:SRATe",
            lambda c, rate: c.set_sample_rate(number(rate), highest_rate),
            lambda c: c.sample_rate or 40e3,
        )
        self.on("[SOURce#:]APPLy:SINusoid", self._apply_sine)
        self.on("[SOURce#:]PHASe:SYNChronize", lambda c: None if c.shape == "ARB" else self.align())
        self.on("[SOURce#:]FUNCtion:ARBitrary:SYNChronize", self.align)
        self.on("[SOURce#:]DATA:VOLatile:CLEar", lambda c: self._stored(c).clear())
        self.on("[SOURce#:]DATA:ARBitrary", lambda c, text: self._store(c, text, 1.0))
        self.on("[SOURce#:]DATA:ARBitrary:DAC", lambda c, text: self._store(c, text, 32767.0))
        self._volatile: dict[int, dict[str, Floats]] = {}

    def _stored(self, channel: OutputChannel) -> dict[str, Floats]:
        return self._volatile.setdefault(id(channel), {})

    def _degrees_per_unit(self) -> float:
        return 1.0 if self.parser.values["UNIT:ANGLe"] == "DEGree" else math.degrees(1)

    def _apply_sine(self, channel: OutputChannel, arguments: str) -> None:
        channel.shape, channel.on = "SIN", True
        setters = (channel.set_frequency, channel.set_vpp, channel.set_offset)
        for put, argument in zip(setters, arguments.split(","), strict=False):
            put(number(argument))

    def _store(self, channel: OutputChannel, arguments: str, full_scale: float) -> None:
        name, *values = arguments.upper().split(",")
        if name in self._stored(channel):
            raise ScpiError(786, "Specified arb waveform already exists")
        if self.data:
            order = ">" if self.parser.values["FORMat:BORDer"] == "NORMal" else "<"
            dtype = order + ("f4" if full_scale == 1 else "i2")
            points = self.points(dtype, -full_scale, full_scale, 8, _MOST_POINTS)
        else:
            points = self.checked(np.array([*map(number, values)]) / full_scale, 8, _MOST_POINTS)
        self._stored(channel)[name] = points

    def _select(self, channel: OutputChannel, name: str) -> None:
        if (name := name.strip('"').upper()) not in self._stored(channel):
            raise ScpiError(785, "Specified arb waveform does not exist")
        channel.name, channel.points = name, self._stored(channel)[name]
