"""Rigol DS1000Z, MSO5000 and DHO."""

from core import InputError
from firmware_interface.visa.dialect import Dialect, Preamble, State

_BYTES_PER_QUERY = 250_000
_STATES = {"STOP": State.STOPPED, "WAIT": State.READY}


class Rigol(Dialect):
    """Unsigned words from the 12-bit DHO and bytes from the others, in windows."""

    makers = ("RIGOL",)
    models = r"(?:DS|MSO)1\d{3}Z|MSO5\d{3}|DHO\d"
    stale_stop_s = 1.0

    def prepare(self, channels: list[int]) -> None:
        self.link.write(":STOP", *(f":CHANnel{n}:DISPlay ON" for n in channels))
        self.refuse_peak_detect(":ACQuire:TYPE?")

    def arm(self) -> None:
        self.link.write(":SINGle")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIGger:STATus?").upper(), State.BUSY)

    def select(self, channel: int) -> Preamble:
        is_dho = self.model.startswith("DHO")
        self.link.write(
            f":WAVeform:SOURce CHANnel{channel}",
            ":WAVeform:MODE RAW",
            f":WAVeform:FORMat {'WORD' if is_dho else 'BYTE'}",
        )
        query = ":WAVeform:PREamble?"
        form, _, points, _, interval, _, _, gain, origin, reference = self.link.numbers(query, 10)
        if form != (1 if is_dho else 0):
            raise self.link.failure(query, f"the format is {form:g}, not the one that was set")
        offset = -(origin + reference) * gain  # The origin is in codes, unlike Keysight's.
        if is_dho:
            return Preamble(self._memory_depth(), interval, "<u2", gain, offset, (0x000F, 0xFFF0))
        return Preamble(int(points), interval, "u1", gain, offset, (0, 0xFF))

    def read(self, preamble: Preamble, start: int) -> bytes:
        count = min(preamble.points - start, _BYTES_PER_QUERY // preamble.width)
        self.link.write(f":WAVeform:STARt {start + 1}", f":WAVeform:STOP {start + count}")
        return self.link.block(":WAVeform:DATA?", count * preamble.width)

    def _memory_depth(self) -> int:
        """The record's length. A DHO's preamble may give that of the last window instead."""
        query = ":ACQuire:MDEPth?"
        if self.link.query(query).upper() == "AUTO":
            raise InputError(
                f"{self.link.address} does not tell the length of its record while its memory "
                "depth is Auto; choose a fixed depth"
            )
        return int(self.link.number(query))
