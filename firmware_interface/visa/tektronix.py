"""Tektronix MSO 4, 5 and 6, and DPO and MDO."""

import re
from collections.abc import Sequence

import numpy as np

from firmware_interface.visa.dialect import MAX_POINTS, Dialect, ScopeTrace

_ERROR_BITS = 0b111100  # command, execution, device and query errors
_CLIPPED = 0x7F00  # the top code of 8 bits, in 16
_SERIES_2000 = re.compile(r"(DPO|MSO)2\d{3}")


class TektronixScope(Dialect):
    """Reads signed words. The preamble's order varies, so each field is asked for by name."""

    makers = ("TEKTRONIX",)

    def prepare(self, channels: Sequence[int]) -> None:
        recent = re.fullmatch(r"MSO\d\d[A-Z]*", self.model)
        turn_on = "DISplay:GLObal:CH{}:STATE ON" if recent else "SELect:CH{} ON"
        self.link.write("HEADer 0", *map(turn_on.format, channels))

    def check_mode(self) -> None:
        self.judge_mode(self.link.query("ACQuire:MODe?"))

    def arm(self) -> None:
        self.link.write("ACQuire:STATE 0", "ACQuire:STOPAfter SEQuence", "ACQuire:STATE 1")

    def has_started(self) -> bool:
        return True  # it carries out commands in order

    def awaits_trigger(self) -> bool:
        return self.link.query("TRIGger:STATE?").upper().startswith("REA")

    def has_stopped(self) -> bool:
        return self.link.number("ACQuire:STATE?") == 0

    def has_triggered(self) -> bool | None:
        count = self.ask_number("ACQuire:NUMACq?")  # since the acquisition was started
        return None if count is None else count > 0

    def read(self, channel: int) -> ScopeTrace:
        self.link.write(f"DATa:SOUrce CH{channel}")
        if _SERIES_2000.match(self.model):
            self._choose_samples()
        self.link.write(
            "DATa:ENCdg SRIbinary",
            "DATa:WIDth 2",
            "DATa:STARt 1",
            f"DATa:STOP {MAX_POINTS + 1}",  # it clamps this to the record
        )
        points, interval, step, reference, zero_v = (
            self.link.number(f"WFMOutpre:{field}?")
            for field in ("NR_Pt", "XINcr", "YMUlt", "YOFf", "YZEro")
        )
        if (self.ask("WFMOutpre:PT_Fmt?") or "").upper().startswith("ENV"):
            self.judge_mode("ENVelope")
        depth = self.ask_number("HORizontal:RECOrdlength?")
        self.check_length(points, interval, depth, "HORizontal:SAMPLERate?")
        codes = self.fetch_whole(points, "<i2", "CURVe?").astype(np.float64)
        return ScopeTrace((codes - reference) * step + zero_v, np.abs(codes) >= _CLIPPED, interval)

    def _choose_samples(self) -> None:
        """The 2000 series can also send a thinned record, or minima and maxima."""
        self.link.write("DATa:RESOlution FULL")
        offered = (self.ask("DATa:COMPosition:AVAILable?") or "").upper()
        if "ENV" in offered and "_YT" not in offered:
            self.judge_mode("PEAKdetect")
        only_composite = "COMPOSITE_YT" in offered and "SINGULAR_YT" not in offered
        self.link.write(f"DATa:COMPosition {'COMPOSITE_YT' if only_composite else 'SINGULAR_YT'}")

    def errors(self) -> list[str]:
        status = int(self.link.number("*ESR?"))
        return [self.link.query("ALLEv?")] if status & _ERROR_BITS else []
