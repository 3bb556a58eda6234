"""Rigol DS1000Z, MSO5000 and DHO."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from core import InputError
from firmware_interface.visa.dialect import Dialect, Trace

_CHUNK_BYTES = 250_000
_DIVISIONS = 10


class Rigol(Dialect):
    """Reads words from the 12-bit series, and bytes from the others."""

    makers = ("RIGOL",)

    def prepare(self, channels: Sequence[int]) -> None:
        if re.match(r"DS1\d{3}[BCDE]", self.model):
            raise InputError(f"{self.link.address}: the {self.model} has an older command set")
        self._wide = self.model.startswith(("DHO", "HDO", "MHO"))
        self.link.write(*(f":CHANnel{channel}:DISPlay 1" for channel in channels))

    def arm(self) -> None:
        self.link.write(":SINGle")

    def awaits_trigger(self) -> bool:
        return self.link.query(":TRIGger:STATus?") == "WAIT"

    def has_stopped(self) -> bool:
        return self.link.query(":TRIGger:STATus?") == "STOP"

    def read(self, channel: int) -> Trace:
        size = 2 if self._wide else 1
        self.link.write(
            f":WAVeform:SOURce CHANnel{channel}",
            ":WAVeform:MODE RAW",
            f":WAVeform:FORMat {'WORD' if self._wide else 'BYTE'}",
        )
        preamble = self.link.numbers(":WAVeform:PREamble?", 10)
        _, _, points, _, interval, _, _, step, origin_code, reference = preamble

        def piece(done: int, left: int) -> bytes:
            count = min(left, _CHUNK_BYTES // size)
            self.link.write(f":WAVeform:STARt {done + 1}", f":WAVeform:STOP {done + count}")
            return self.link.block(":WAVeform:DATA?", count * size)

        codes = self.fetch(self._depth(interval) if self._wide else points, f"<u{size}", piece)
        edge = 15 if self._wide else 0  # 12 bits in 16
        clipped = (codes <= edge) | (codes >= np.iinfo(codes.dtype).max - edge)
        return Trace((codes - origin_code - reference) * step, clipped, interval)

    def _depth(self, interval: float) -> float:
        """The record's length. A DHO's preamble may give that of the last chunk instead."""
        with suppress(ValueError):  # it may be AUTO
            return float(self.link.query(":ACQuire:MDEPth?"))
        seconds = _DIVISIONS * self.link.number(":TIMebase:MAIN:SCALe?")
        return round(seconds / interval) if interval > 0 else 0
