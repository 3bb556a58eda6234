"""An emulated Siglent SDS800X HD, or by its model an SDS2000X Plus."""

import struct
from contextlib import suppress

from sim_backend.emulators.scopes.scope import Scope
from sim_backend.emulators.scopes.scpi import Parser, ScpiError, block, matches

_STATES = {"stopped": "Stop", "filling": "Arm", "waiting": "Ready"}
_CODES_PER_DIVISION = 7680  # stated for bytes too
_PROBE = 10.0
_MAX_POINTS = 100_000


class EmulatedSiglentScope(Scope):
    """Its preamble is binary, and its blocks end in two line feeds.

    A "Plus" counts words in samples, sends fewer points than it says it can, and never answers
    `SYSTem:ERRor?`.
    """

    identity = "Siglent Technologies,{},emulator,3.8.12.1.1.3.8"
    default_model = "SDS824X HD"
    trailer = b"\n\n"

    def define(self, parser: Parser) -> None:
        self._is_plus = self.model.endswith("Plus")
        self.switch("CHANnel#:SWITch")
        parser.on("CHANnel#:PROBe?", lambda _: f"{_PROBE:.2E}")
        parser.on("TIMebase:SCALe?", lambda: f"{self.length * self.interval / 10:.2E}")
        parser.on("TRIGger:MODE", lambda mode: self.arm() if matches("SINGle", mode) else None)
        parser.on("ACQuire:SRATe?", lambda: f"{1 / self.interval:.2E}")
        parser.on("CHANnel#:COUPling?", lambda _: "DC")
        parser.on("TRIGger:TYPE?", lambda: "EDGE")
        parser.on("INR?", lambda: str(int(self.take_trigger_event())))
        parser.on("ACQuire:POINts?", lambda: f"{self.length:.2E}")
        parser.on("ACQuire:TYPE", self._set_mode)
        parser.on("ACQuire:TYPE?", lambda: parser.values["ACQuire:TYPE"])
        parser.values["ACQuire:TYPE"] = "NORMal"
        parser.on("TRIGger:STOP", self.stop)
        parser.on("TRIGger:STATus?", lambda: _STATES[self.poll_lingering()])
        if not self._is_plus:
            parser.on("SYSTem:ERRor?", lambda: self.next_error().removeprefix("+"))
        parser.on("WAVeform:SOURce", self._select_quietly)
        parser.on("WAVeform:SOURce?", lambda: f"C{self.source}")
        parser.setting("WAVeform:WIDTh", "BYTE", "BYTE", "WORD")
        parser.setting("WAVeform:STARt", 0)
        parser.setting("WAVeform:POINt", 0)
        parser.setting("WAVeform:INTerval", 1)
        parser.on("WAVeform:MAXPoint?", lambda: str(_MAX_POINTS))
        parser.on("WAVeform:PREamble?", self._preamble)
        parser.on("WAVeform:DATA?", self._data)

    def _set_mode(self, argument: str) -> None:
        word, comma, count = argument.partition(",")
        for mode in ("NORMal", "PEAK", "AVERage", "ERES"):
            if matches(mode, word):
                self.parser.values["ACQuire:TYPE"] = mode + comma + count

    def _select_quietly(self, argument: str) -> None:
        with suppress(ScpiError):
            self.select("C#", argument)

    def _size(self) -> int:
        return 2 if self.parser.values["WAVeform:WIDTh"] == "WORD" else 1

    def _preamble(self) -> bytes:
        data = bytearray(346)
        if self.source in self.record:
            volts_per_division = self.step(16) * _CODES_PER_DIVISION
            vertical = volts_per_division / _PROBE, -self.verticals[self.source].middle / _PROBE
            data[:8] = b"WAVEDESC"
            struct.pack_into("<hhi", data, 32, self._size() - 1, 0, len(data))
            struct.pack_into("<i", data, 60, self.length * self._size())
            struct.pack_into("<i", data, 116, self.length)
            struct.pack_into("<i", data, 136, self.parser.values["WAVeform:INTerval"])
            struct.pack_into("<fff", data, 156, *vertical, _CODES_PER_DIVISION)
            struct.pack_into("<h2xfd", data, 172, 10 if self._is_plus else 16, self.interval, 0)
            struct.pack_into("<f", data, 328, _PROBE)
        return block(bytes(data), 9)

    def _data(self) -> bytes:
        values, size = self.parser.values, self._size()
        most = min(values["WAVeform:POINt"] or _MAX_POINTS, _MAX_POINTS - 1000 * self._is_plus)
        codes = self.codes(10 if self._is_plus else 12, 8 * size)
        codes = codes[values["WAVeform:STARt"] :: max(1, values["WAVeform:INTerval"])][:most]
        payload = codes.astype(f"<i{size}").tobytes()
        return b"DAT2," + block(payload, 9, len(codes) if self._is_plus else None)
