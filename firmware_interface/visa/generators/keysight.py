"""Keysight 33500B and 33600A."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from firmware_interface.visa.generators.dialect import FIXED, NORMAL, OFF, GeneratorDialect
from firmware_interface.visa.generators.settings import Setting

_FUNCTIONS = {"sine": "SIN", "dc": "DC", "arbitrary": "ARB"}
_MODULATIONS = ("AM", "FM", "PM", "PWM", "FSK", "BPSK", "SUM", "SWE", "BURS")


class KeysightGenerator(GeneratorDialect):
    """It is never sent `APPLy`, which would switch the output on."""

    makers = ("KEYSIGHT", "AGILENT")
    family = "33[56]"
    listed = r"335\d\dB|336\d\dA"
    different: ClassVar[Mapping[str, str]] = {"33502A": "it is an amplifier"}
    plain: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "SOUR{}:TRAC": OFF,
        "SOUR{}:FREQ:COUP": OFF,
        "SOUR{}:VOLT:COUP": OFF,
        "SOUR{}:RATE:COUP": OFF,
        "SOUR{}:COMB:FEED": ("NONE",),
        **{f"SOUR{{}}:{name}:STAT": OFF for name in _MODULATIONS},
        "SOUR{}:FREQ:MODE": FIXED,
        "OUTP{}:MODE": NORMAL,
        "OUTP{}:POL": NORMAL,
    }
    load_header = "OUTP{}:LOAD"

    @property
    def most_points(self) -> int:
        return 1 << 16  # it holds more, but is slow to take them

    @property
    def highest_rate(self) -> float:
        return 660e6 if self.model.startswith("336") else 160e6  # of each series' slowest model

    def make_plain(self, channel: int) -> None:
        super().make_plain(channel)
        # Leaving another function can queue a harmless conflict, so that is done here.
        self.link.write("UNIT:ANGL DEG", f"SOUR{channel}:FUNC SIN", f"SOUR{channel}:PHAS 0")

    def set_waveform(self, channel: int, setting: Setting) -> None:
        source, write = f"SOUR{channel}", self.link.write
        self.shrink(channel)
        if setting.shape == "arbitrary":
            write(f"{source}:DATA:VOL:CLE", "FORM:BORD SWAP")
            self.upload(
                f"{source}:DATA:ARB SRADC{channel},", setting.points.astype("<f4").tobytes()
            )
            self.wait()
            write(f"{source}:FUNC:ARB SRADC{channel}")
            write(f"{source}:FUNC:ARB:SRAT {setting.sample_rate:.15g}")
        write(f"{source}:FUNC {_FUNCTIONS[setting.shape]}")
        if setting.shape == "sine":
            write(f"{source}:FREQ {setting.frequency:.15g}", f"{source}:PHAS {setting.degrees:g}")
        self.set_levels(channel, setting)

    def confirm_waveform(self, channel: int, setting: Setting) -> None:
        source, query, number = f"SOUR{channel}", self.link.query, self.link.number
        self.expect_word(channel, "function", query(f"{source}:FUNC?"), _FUNCTIONS[setting.shape])
        if setting.shape == "sine":
            self.expect(channel, "frequency", number(f"{source}:FREQ?"), setting.frequency, "Hz")
            self.expect_word(channel, "unit of angle", query("UNIT:ANGL?"), "DEG")
            self.expect(channel, "phase", number(f"{source}:PHAS?"), setting.degrees, "°")
        elif setting.shape == "arbitrary":
            self.expect_word(channel, "waveform", query(f"{source}:FUNC:ARB?"), f"SRADC{channel}")
            rate = number(f"{source}:FUNC:ARB:SRAT?")
            self.expect(channel, "sample rate", rate, setting.sample_rate, "Hz")
        self.confirm_levels(channel, setting)

    def align(self, settings: Sequence[Setting]) -> None:
        self.link.write("FUNC:ARB:SYNC" if settings[0].shape == "arbitrary" else "PHAS:SYNC")
