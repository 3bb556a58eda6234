"""Siglent scopes with the SDS2000X Plus command set."""

import re
import struct
from collections.abc import Sequence

import numpy as np

from core import InputError
from firmware_interface.visa.dialect import Dialect, ScopeTrace

_PREAMBLE_BYTES = 346
_FIELDS = {
    "width": ("<h", 32),
    "order": ("<h", 34),
    "points": ("<i", 116),
    "vdiv": ("<f", 156),
    "offset": ("<f", 160),
    "codes_per_div": ("<f", 164),
    "bits": ("<h", 172),
    "interval": ("<f", 176),
    "probe": ("<f", 328),
}
_OLDER = re.compile(r"SDS1\d{3}(X(?!HD)|[A-W])|SDS2\d{3}(X-E|X$|$)")
_DATA = ":WAVeform:DATA?"
_PROBED_POINTS = 10
_NEW_RECORD = 1  # in the INR register


class SiglentScope(Dialect):
    """Reads signed codes: words if the converter has more than 8 bits."""

    makers = ("SIGLENT",)

    def prepare(self, channels: Sequence[int]) -> None:
        if _OLDER.match(self.model):
            raise InputError(f"{self.link.address}: the {self.model} has an older command set")
        self.link.write(*(f":CHANnel{channel}:SWITch ON" for channel in channels))
        self._word_unit: int | None = None

    def arm(self) -> None:
        self.ask("INR?")  # reading clears it
        self.link.write(":TRIGger:MODE SINGle")

    def awaits_trigger(self) -> bool:
        return self.link.query(":TRIGger:STATus?") == "Ready"

    def has_stopped(self) -> bool:
        return self.link.query(":TRIGger:STATus?") in ("Stop", "FStop")

    def has_triggered(self) -> bool | None:
        events = self.ask_number("INR?")
        return None if events is None else bool(int(events) & _NEW_RECORD)

    def next_error(self) -> str | None:
        return self.link.optional(":SYSTem:ERRor?")  # some models never answer

    def read(self, channel: int) -> ScopeTrace:
        link = self.link
        link.write(f":WAVeform:SOURce C{channel}", ":WAVeform:STARt 0", ":WAVeform:POINt 0")
        link.write(":WAVeform:INTerval 1", ":WAVeform:WIDTh WORD")
        if (preamble := self._preamble())["bits"] <= 8:
            link.write(":WAVeform:WIDTh BYTE")
            preamble = self._preamble()
        # It changes some settings without an error, so they are read back.
        if not link.query(":WAVeform:SOURce?").endswith(f"C{channel}"):
            raise InputError(f"{link.address} has no channel {channel}")
        depth = self.ask_number(":ACQuire:POINts?")
        self.check_length(preamble["points"], preamble["interval"], depth, ":ACQuire:SRATe?")
        size = 2 if preamble["width"] else 1
        unit = self._unit_of_word_blocks() if size == 2 else 1

        def piece(done: int, left: int) -> bytes:
            link.write(f":WAVeform:STARt {done}")
            return link.block(_DATA, left * size, unit=unit)

        dtype = f"{'>' if preamble['order'] else '<'}i{size}"
        words = self.fetch(preamble["points"], dtype, piece) * (1.0 if size == 2 else 256.0)
        per_division = preamble["codes_per_div"]
        per_division *= 256 if per_division < 256 else 1  # it may be for bytes or for words
        volts = (words * (preamble["vdiv"] / per_division) - preamble["offset"]) * preamble["probe"]
        return ScopeTrace(volts, np.abs(words) >= 0x7F00, float(f"{preamble['interval']:.7g}"))

    def _preamble(self) -> dict[str, float]:
        data = self.link.block(":WAVeform:PREamble?", 4096)
        if len(data) >= _PREAMBLE_BYTES:
            found = {
                key: struct.unpack_from(form, data, at)[0] for key, (form, at) in _FIELDS.items()
            }
            if found["codes_per_div"] > 0:
                return found
        raise self.link.error(":WAVeform:PREamble?", "it describes no acquisition")

    def _unit_of_word_blocks(self) -> int:
        """Some firmware counts a block of words in samples; a short known one shows which."""
        if self._word_unit is None:
            self.link.write(f":WAVeform:POINt {_PROBED_POINTS}")
            stated = self.link.stated_length(_DATA, 2 * _PROBED_POINTS)
            self.link.write(":WAVeform:POINt 0")
            self._word_unit = 2 if stated == _PROBED_POINTS else 1
        return self._word_unit
