"""Tektronix AFG1000, AFG3000 and AFG31000."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from firmware_interface.visa.generators.dialect import FIXED, NORMAL, OFF, GeneratorDialect
from firmware_interface.visa.generators.settings import Setting
from firmware_interface.visa.link import Link

_MODULATIONS = ("AM", "FM", "PM", "PWM", "FSK", "BURS")
_HIGHEST_CODE = 16382


class TektronixGenerator(GeneratorDialect):
    """A phase without a suffix is in radians, in commands and in replies."""

    makers = ("TEKTRONIX",)
    family = "AFG"
    listed = r"AFG(1|3|31)\d\d\d[BC]?"
    plain: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "SOUR{}:FREQ:CONC": OFF,
        "SOUR{}:VOLT:CONC": OFF,
        "SOUR{}:COMB:FEED": ('""',),
        **{f"SOUR{{}}:{name}:STAT": OFF for name in _MODULATIONS},
        "SOUR{}:FREQ:MODE": FIXED,
        "OUTP{}:POL": NORMAL,
    }

    def __init__(self, link: Link, model: str, channels: Sequence[int]) -> None:
        super().__init__(link, model, channels)
        self._is_afg1000 = model.startswith("AFG1")
        self.has_units = not self._is_afg1000

    @property
    def most_points(self) -> int:
        return 8192 if self._is_afg1000 else 16384  # more would slow an AFG3000's clock

    def output_header(self, channel: int) -> str:
        return f"OUTP{channel}:STAT"

    def set_waveform(self, channel: int, setting: Setting) -> None:
        source, write, setting = f"SOUR{channel}", self.link.write, self._playable(setting)
        function = self._function(channel, setting)
        self.shrink(channel)
        if setting.shape == "arbitrary":
            memory = "EMEM" if function == "USER1" else function
            self.upload(f"DATA:DATA {memory},", setting.codes(0, _HIGHEST_CODE, ">u2"))
            self.wait()
            if function != memory:
                write(f"DATA:COPY {function},{memory}")
        write(f"{source}:FUNC {function}")
        if setting.shape != "dc":
            degrees = setting.degrees - 360 * (setting.degrees > 180)
            write(f"{source}:FREQ {setting.frequency:.15g}", f"{source}:PHAS:ADJ {degrees:g}DEG")
        self.set_levels(channel, setting)

    def confirm_waveform(self, channel: int, setting: Setting) -> None:
        source, number, setting = f"SOUR{channel}", self.link.number, self._playable(setting)
        function = self.link.query(f"{source}:FUNC?")
        sent = self._function(channel, setting)
        # An AFG31000 calls its first edit memory EMEM in replies.
        self.expect_word(channel, "function", function, sent, sent.replace("EMEM1", "EMEM"))
        if setting.shape != "dc":
            self.expect(channel, "frequency", number(f"{source}:FREQ?"), setting.frequency, "Hz")
            degrees = math.degrees(number(f"{source}:PHAS:ADJ?"))
            self.expect(channel, "phase", degrees, setting.degrees, "°")
        self.confirm_levels(channel, setting)

    def align(self, settings: Sequence[Setting]) -> None:
        self.link.write("SOUR1:PHAS:INIT")

    def errors(self) -> list[str]:
        self.link.query("*ESR?")  # until then the queue looks empty
        return super().errors()

    def _playable(self, setting: Setting) -> Setting:
        """An AFG1000 ignores the offset in DC, so it plays a flat waveform instead."""
        is_ignored = self._is_afg1000 and setting.shape == "dc"
        return replace(setting, shape="arbitrary") if is_ignored else setting

    def _function(self, channel: int, setting: Setting) -> str:
        if setting.shape != "arbitrary":
            return "SIN" if setting.shape == "sine" else "DC"
        if re.match(r"AFG31\d{3}", self.model):
            return f"EMEM{channel}"
        # The others have one edit memory, which the last channel keeps.
        return "EMEM" if channel == self.channels[-1] else "USER1"
