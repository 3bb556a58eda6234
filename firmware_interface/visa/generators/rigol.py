"""Rigol DG800, DG900, DG1000Z and DG4000."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from firmware_interface.visa.generators.dialect import NORMAL, OFF, GeneratorDialect
from firmware_interface.visa.generators.settings import Setting

_PACKET_BYTES = 2 * 8192  # twice as many are documented, but have been seen to fail
_MODES = ("TRACK", "MOD", "SWE:STAT", "BURS", "SUM", "HARM")
_SHAPES = {"sine": ("SIN",), "dc": ("DC",), "arbitrary": ("USER", "ARB", "SEQ")}


class RigolGenerator(GeneratorDialect):
    """The series agree on sines and DC. Each has its own way to upload."""

    makers = ("RIGOL",)
    family = "DG"
    listed = r"DG[89]\d\d|DG1\d\d\dZ|DG4\d\d\d"
    different: ClassVar[Mapping[str, str]] = {
        r"DG\d+PRO": "the Pro series have another command set",
        r"DG10[0-2]\d[AU]?": "the DG1000 series without a Z has another command set",
    }
    plain: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "COUP": OFF,
        **{f"SOUR{{}}:{name}": OFF for name in _MODES},
        "OUTP{}:MODE": NORMAL,
        "OUTP{}:POL": NORMAL,
    }

    @property
    def most_points(self) -> int:
        return 16384

    @property
    def highest_rate(self) -> float:
        if self._series == "DG4000":
            return math.inf
        return 30e6 if self.model.startswith("DG8") else 60e6

    @property
    def _series(self) -> str:
        if self.model.startswith("DG4"):
            return "DG4000"
        return "DG800" if re.match(r"DG([89]|2\d)\d\d(?!\d)", self.model) else "DG1000Z"

    def set_waveform(self, channel: int, setting: Setting) -> None:
        source, write = f":SOUR{channel}", self.link.write
        levels = f"{setting.vpp:.9g},{setting.offset:.9g}"
        self.shrink(channel)
        if setting.shape == "dc":
            write(f"{source}:APPL:DC 1,1,{setting.offset:.9g}")
        elif setting.shape == "sine":
            write(f"{source}:APPL:SIN {setting.frequency:.15g},{levels},{setting.degrees:g}")
        elif self._series == "DG4000":
            write(f"{source}:APPL:USER {setting.frequency:.15g},{levels},0")
            text = ",".join(f"{point:.5f}" for point in setting.points)
            self.upload(":DATA VOLATILE,", text.encode(), as_block=False)
        elif self._series == "DG800":
            write(f"{source}:PHAS 0", f"{source}:APPL:SEQ")
            self._upload_packets(source, setting.codes(-32767, 32767, "<i2"))
            write(f"{source}:FUNC:SEQ:SRAT {setting.sample_rate:.15g}")
            self.set_levels(channel, setting)
        else:
            write(f"{source}:PHAS 0")
            self._upload_packets(source, setting.codes(0, 16383, "<u2"))
            write(f"{source}:APPL:ARB {setting.sample_rate:.15g},{levels}")

    def confirm_waveform(self, channel: int, setting: Setting) -> None:
        query = f":SOUR{channel}:APPL?"
        shape, frequency, _, offset, phase, *_ = [
            *self.link.query(query).strip('"').split(","),
            *[""] * 4,
        ]
        self.expect_word(channel, "function", shape, *_SHAPES[setting.shape])
        if setting.shape == "dc":  # the offset's own query would give 0
            self.expect(channel, "level", self.to_number(query, offset), setting.offset, "V")
            return
        if setting.shape == "sine" or self._series == "DG4000":
            found = self.to_number(query, frequency)
            self.expect(channel, "frequency", found, setting.frequency, "Hz")
            self.expect(channel, "phase", self.to_number(query, phase), setting.degrees, "°")
        else:
            mode = "SEQ" if self._series == "DG800" else "ARB"
            rate = self.link.number(f":SOUR{channel}:FUNC:{mode}:SRAT?")
            self.expect(channel, "sample rate", rate, setting.sample_rate, "Hz")
        self.confirm_levels(channel, setting)

    def align(self, settings: Sequence[Setting]) -> None:
        self.link.write(":SOUR1:PHAS:INIT")

    def _upload_packets(self, source: str, data: bytes) -> None:
        # Packets of equal size, because a last one of fewer than 8 points would be refused.
        packets = -(-len(data) // _PACKET_BYTES)
        size = 2 * -(-len(data) // (2 * packets))
        for start in range(0, len(data), size):
            flag = "CON" if start + size < len(data) else "END"
            self.upload(f"{source}:TRAC:DATA:DAC16 VOLATILE,{flag},", data[start : start + size])
            self.wait()
