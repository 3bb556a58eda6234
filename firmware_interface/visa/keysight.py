"""Keysight and Agilent InfiniiVision."""

import re
from collections.abc import Sequence

import numpy as np

from core import InputError
from firmware_interface.visa.dialect import Dialect, ScopeTrace

_RUNNING = 8
_MODES = {0: "NORMal", 1: "PEAK", 2: "AVERage", 3: "HRESolution"}
_HOLE, _CLIPPED_LOW, _CLIPPED_HIGH = 0, 0x0100, 0xFF00  # wide enough for every series' codes
_INFINIIUM = re.compile(r"DSA|[DM]SO-?(S|V|Z|[89]\d{3}|X-?9\d{4})|UXR|MXR|EXR|548\d\d")


class KeysightScope(Dialect):
    """Reads unsigned words."""

    makers = ("KEYSIGHT", "AGILENT")

    def prepare(self, channels: Sequence[int]) -> None:
        if _INFINIIUM.match(self.model):
            raise InputError(
                f"{self.link.address} is an Infiniium; only InfiniiVision is supported"
            )
        self.link.write(*(f":CHANnel{channel}:DISPlay 1" for channel in channels))

    def arm(self) -> None:
        self.link.write(":STOP")
        self.link.query("*OPC?")
        self.link.query(":AER?")  # reading clears it
        self.ask(":TER?")  # likewise
        self.link.write(":SINGle")
        self._armed = False

    def has_started(self) -> bool:
        self._armed = self._armed or self.link.number(":AER?") == 1
        return self._armed

    def awaits_trigger(self) -> bool:
        return self.has_started()

    def has_stopped(self) -> bool:
        return not int(self.link.number(":OPERegister:CONDition?")) & _RUNNING

    def has_triggered(self) -> bool | None:
        event = self.ask_number(":TER?")
        return None if event is None else event > 0

    def check_mode(self) -> None:
        """Each record's preamble tells the mode."""

    def read(self, channel: int) -> ScopeTrace:
        self.link.write(
            f":WAVeform:SOURce CHANnel{channel}",
            ":WAVeform:FORMat WORD",
            ":WAVeform:UNSigned 1",
            ":WAVeform:BYTeorder LSBFirst",
            ":WAVeform:POINts:MODE RAW",
            ":WAVeform:POINts MAXimum",
        )
        preamble = self.link.numbers(":WAVeform:PREamble?", 10)
        _, kind, points, _, interval, _, _, step, origin_v, reference = preamble
        self.judge_mode(_MODES.get(int(kind), f"type {kind:g}"))
        self.check_length(points, interval, self.ask_number(":ACQuire:POINts?"), ":ACQuire:SRATe?")
        codes = self.fetch_whole(points, "<u2", ":WAVeform:DATA?")
        volts = np.where(codes == _HOLE, np.nan, (codes - reference) * step + origin_v)
        clipped = (codes != _HOLE) & ((codes <= _CLIPPED_LOW) | (codes >= _CLIPPED_HIGH))
        return ScopeTrace(volts, clipped, interval)
