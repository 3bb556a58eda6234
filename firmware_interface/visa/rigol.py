"""Rigol DS1000Z, MSO5000 and DHO."""

import re
from collections.abc import Sequence

import numpy as np

from core import InputError
from firmware_interface.device import DeviceError
from firmware_interface.visa.dialect import Dialect, NoRecordError, ScopeTrace

_CHUNK_BYTES = 250_000
_SCREEN_POINTS_PER_DIVISION = 100
_OLD_RECORD_S = 1.0  # a scope with an empty memory may not answer at all
_DEPTH = ":ACQuire:MDEPth?"
_RATE = ":ACQuire:SRATe?"
_SCALE = ":TIMebase:MAIN:SCALe?"


class RigolScope(Dialect):
    """Reads words from the 12-bit series, and bytes from the others."""

    makers = ("RIGOL",)

    def prepare(self, channels: Sequence[int]) -> None:
        if re.match(r"DS1\d{3}[BCDE]", self.model):
            raise InputError(f"{self.link.address}: the {self.model} has an older command set")
        self._wide = self.model.startswith(("DHO", "HDO", "MHO"))
        series = re.match(r"(?:DS|MSO)([124])\d{3}", self.model)
        self._divisions = 10 if not series else 12 if series[1] == "1" else 14
        self.link.write(*(f":CHANnel{channel}:DISPlay 1" for channel in channels))

    def arm(self) -> None:
        self.link.write(":SINGle")
        self._seen_triggered = False

    def awaits_trigger(self) -> bool:
        return self._status() == "WAIT"

    def has_stopped(self) -> bool:
        return self._status() == "STOP"

    def has_triggered(self) -> bool | None:
        return self._seen_triggered or None  # "TD" is brief, so missing it proves nothing

    def old_record(self, channels: Sequence[int], points: int) -> list[ScopeTrace]:
        traces = []
        try:
            with self.link.impatient(_OLD_RECORD_S):
                if not self.has_stopped():
                    self.link.write(":STOP")
                traces = [self._read(channel, points) for channel in channels]
        except (NoRecordError, InputError):
            pass  # the next record will be judged for itself
        except DeviceError:
            self.link.reopen()
        self.errors()
        return traces

    def read(self, channel: int) -> ScopeTrace:
        return self._read(channel, None)

    def _status(self) -> str:
        status = self.link.query(":TRIGger:STATus?")
        if status == "TD":
            self._seen_triggered = True
        return status

    def _read(self, channel: int, most: int | None) -> ScopeTrace:
        size = 2 if self._wide else 1
        self.link.write(
            f":WAVeform:SOURce CHANnel{channel}",
            ":WAVeform:MODE RAW",
            f":WAVeform:FORMat {'WORD' if self._wide else 'BYTE'}",
        )
        preamble = self.link.numbers(":WAVeform:PREamble?", 10)
        _, _, points, _, interval, _, _, step, origin_code, reference = preamble
        points, interval = self._extent(points, interval)

        def piece(done: int, left: int) -> bytes:
            count = min(left, _CHUNK_BYTES // size)
            self.link.write(f":WAVeform:STARt {done + 1}", f":WAVeform:STOP {done + count}")
            return self.link.block(":WAVeform:DATA?", count * size)

        codes = self.fetch(min(points, most or points), f"<u{size}", piece)
        edge = 15 if self._wide else 0  # 12 bits in 16
        clipped = (codes <= edge) | (codes >= np.iinfo(codes.dtype).max - edge)
        return ScopeTrace((codes - origin_code - reference) * step, clipped, interval)

    def _extent(self, points: float, interval: float) -> tuple[float, float]:
        """The record's length and sample interval, given those in the preamble.

        A DHO's preamble may describe the last chunk instead, and a DS1000Z's the screen.
        """
        if self._wide:
            reply = self.link.query(_DEPTH)
            depth = float(reply) if re.fullmatch(r"\d+\.?\d*([eE]\+?\d\d?)?", reply) else None
            return depth or self._span(self.link.number(_SCALE), interval), interval
        depth = self.ask_number(_DEPTH)  # it may be AUTO
        if points != self._divisions * _SCREEN_POINTS_PER_DIVISION:
            self.check_length(points, interval, depth, _RATE)
            return points, interval
        if rate := self.ask_number(_RATE):
            interval = 1 / rate
        if not depth and (scale := self.ask_number(_SCALE)):
            depth = self._span(scale, interval)
        if not depth:
            self.warnings.append(
                f"{self.link.address} does not report its memory depth, and the {points:,.0f} "
                "points that it offers may be only a part; set a fixed depth on it"
            )
        return depth or points, interval

    def _span(self, seconds_per_division: float, interval: float) -> int:
        """The samples that fill the screen's width."""
        return round(self._divisions * seconds_per_division / interval) if interval > 0 else 0
