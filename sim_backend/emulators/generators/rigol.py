"""A Rigol DG1000Z, DG800, DG900 or DG4000, as its model says."""

from functools import partial

import numpy as np

from core.arrays import Floats
from sim_backend.emulators.generators.channel import HARMONICS, OutputChannel
from sim_backend.emulators.generators.instrument import Instrument, choice, number
from sim_backend.emulators.scopes.scpi import ScpiError

_PACKET_POINTS = 8192


class EmulatedRigolGenerator(Instrument):
    """Replies have seven digits, levels are limited silently, and in DC the offset reads 0."""

    identity = "Rigol Technologies,{},emulator,03.01.12"
    default_model = "DG1062Z"
    switch_words = ("OFF", "ON")
    reports_limits = False

    def shown(self, value: float) -> str:
        return f"{min(value, 9.9e37):.6E}"

    def define(self) -> None:
        self._highest_rate = 30e6 if self.model.startswith("DG8") else 60e6
        self.define_common("IMPedance")
        self.define_common("LOAD")
        self.define_unit()
        for name in ("MOD", "SWEep", "BURSt", "SUM", "TRACK"):
            self.mode(f"[SOURce#:]{name}[:STATe]", name)
        self.mode("[SOURce#:]HARMonic[:STATe]", HARMONICS)
        self.worded_mode("OUTPut#:MODE", "GATed", "NORMal", "GATed")
        self.mode("COUPling[:STATe]", "COUPling")
        self.on("[SOURce#:]VOLTage:OFFSet?", lambda c: self.shown(c.offset * (c.shape != "DC")))
        self.value(
            "[SOURce#:]PHASe", lambda c, a: setattr(c, "degrees", number(a)), lambda c: c.degrees
        )
        self.on("[SOURce#:]PHASe:INITiate", self._align)
        self.on("[SOURce#:]FUNCtion?", lambda c: c.shape)
        self.on("[SOURce#:]APPLy?", self._describe)
        self.on("[SOURce#:]APPLy:SINusoid", partial(self._apply, "SIN"))
        self.on("[SOURce#:]APPLy:DC", partial(self._apply, "DC"))
        self._packets: list[Floats] = []
        self._current = self.channels[1]
        if self.model.startswith("DG4"):
            self.on("[SOURce#:]APPLy:USER", partial(self._apply, "USER"))
            self.parser.on("DATA", self._store_text)
            return
        is_dg800 = self.model.startswith(("DG2", "DG8", "DG9"))
        function, shape = ("SEQuence", "SEQ") if is_dg800 else ("ARBitrary", "USER")
        codes = ("<i2", -32768, 32767) if is_dg800 else ("<u2", 0, 16383)
        self.on(f"[SOURce#:]APPLy:{function}", partial(self._apply, shape, by_rate=True))
        self.on("[SOURce#:][TRACe:]DATA:DAC16", partial(self._store_packet, codes))
        self.value(
            f"[SOURce#:]FUNCtion:{function}:SRATe",
            lambda c, rate: c.set_sample_rate(number(rate), self._highest_rate),
            lambda c: c.sample_rate or 20e6,
        )

    def _align(self, _: OutputChannel) -> None:
        if any(channel.modes for channel in self.channels.values()):
            raise ScpiError(-221, "Settings conflict")
        self.align()

    def _apply(
        self, shape: str, channel: OutputChannel, text: str = "", by_rate: bool = False
    ) -> None:
        values = [number(each) for each in text.split(",") if each]
        channel.shape, self._current = shape, channel
        setters = [
            partial(channel.set_sample_rate, most=self._highest_rate)
            if by_rate
            else channel.set_frequency,
            channel.set_vpp,
            channel.set_offset,
            partial(setattr, channel, "degrees"),
        ]
        for place, (put, value) in enumerate(zip(setters, values, strict=False)):
            if shape != "DC" or place == 2:  # in DC the first two only hold their places
                put(value)

    def _describe(self, channel: OutputChannel) -> str:
        values = [
            *map(self.shown, (channel.frequency, channel.vpp, channel.offset, channel.degrees))
        ]
        if channel.shape == "DC":
            values = ["DEF", "DEF", values[2]]
        return f'"{channel.shape},{",".join(values)}"'

    def _store_packet(self, codes: tuple[str, int, int], channel: OutputChannel, text: str) -> None:
        flag = choice([*text.split(","), ""][1], "CON", "END")
        self._packets.append(self.points(*codes, 8, _PACKET_POINTS))
        if flag == "END":
            channel.points, self._packets = np.concatenate(self._packets), []

    def _store_text(self, text: str) -> None:
        self._current.points = self.checked(np.array([*map(number, text.split(",")[1:])]), 2, 16384)
