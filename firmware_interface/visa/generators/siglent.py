"""Siglent SDG1000X, SDG2000X and SDG6000X."""

import math
import time
from collections.abc import Sequence

from firmware_interface.visa.generators.dialect import GeneratorDialect
from firmware_interface.visa.generators.settings import SMALL_VPP, Setting

_TYPES = {"sine": "SINE", "dc": "DC", "arbitrary": "ARB"}
_MODES = ("MDWV", "SWWV", "BTWV")
_ADDITIONS = {"HARM": "HARMSTATE,", "NOISE_ADD": "STATE,", "CMBN": ""}  # each with its switch's key
_COUPLINGS = ("TRACE", "FCOUP", "PCOUP", "ACOUP")
_UPLOAD_PAUSE_S = 0.1  # the data has no length, so on a socket only a pause ends it


class SiglentGenerator(GeneratorDialect):
    """It limits and ignores settings without an error, so only reading back tells."""

    makers = ("SIGLENT",)
    family = "SDG"
    listed = r"SDG[126]\d\d\dX"

    @property
    def most_points(self) -> int:
        return 16384

    @property
    def _plays_point_by_point(self) -> bool:
        return not self.model.startswith(("SDG1", "SDG5", "SDG8"))

    @property
    def highest_rate(self) -> float:
        if not self._plays_point_by_point:
            return math.inf
        return 300e6 if self.model.startswith("SDG6") else 75e6

    def output_header(self, channel: int) -> str:
        return f"C{channel}:OUTP"

    def _state_in(self, reply: str) -> str:
        return _words(reply)[0]

    def make_plain(self, channel: int) -> None:
        self.link.write(*(f"COUP {coupling},OFF" for coupling in _COUPLINGS))
        self.link.write(*(f"C{channel}:{mode} STATE,OFF" for mode in _MODES))
        # Only a sine has harmonics. With another shape, their command is unknown.
        self.link.write(f"C{channel}:OUTP PLRT,NOR", f"C{channel}:BSWV WVTP,SINE")
        self.link.write(*(f"C{channel}:{name} {key}OFF" for name, key in _ADDITIONS.items()))
        if len(self.channels) > 1:  # firmware differs in the spelling that it takes
            self.link.write("MODE PHASELOCKED", "MODE PHASE-LOCKED")

    def confirm_plain(self, channel: int) -> None:
        for mode in _MODES:
            state = self._ask(f"C{channel}:{mode}?").get("STATE", "")
            self.expect_word(channel, mode, state, "OFF")
        for name in _ADDITIONS:
            is_on = "ON" in _words(self.link.optional(f"C{channel}:{name}?") or "")
            self.expect_word(channel, name, "ON" if is_on else "OFF", "OFF")
        couplings = _pairs(_words(self.link.optional("COUP?") or ""))
        for coupling in _COUPLINGS:
            self.expect_word(channel, f"coupling {coupling}", couplings.get(coupling, "OFF"), "OFF")
        self.expect_word(channel, "polarity", self._output(channel).get("PLRT", ""), "NOR")
        if len(self.channels) > 1 and (reply := self.link.optional("MODE?")):
            self.expect_word(channel, "phase mode", _words(reply)[0], "PHASE-LOCKED", "PHASELOCKED")

    def set_load(self, channel: int, ohms: float) -> None:
        self.link.write(f"C{channel}:OUTP LOAD,{'HZ' if math.isinf(ohms) else f'{ohms:g}'}")

    def confirm_load(self, channel: int, ohms: float) -> None:
        load = self._output(channel).get("LOAD", "")
        found = math.inf if load == "HZ" else self.to_number(f"C{channel}:OUTP?", load)
        self.expect(channel, "load", found, ohms, "Ω")

    def set_waveform(self, channel: int, setting: Setting) -> None:
        wave, write = f"C{channel}:BSWV", self.link.write
        write(f"{wave} WVTP,SINE,OFST,0,AMP,{SMALL_VPP},PHSE,0")  # old levels limit new ones
        if setting.shape == "dc":
            write(f"{wave} WVTP,DC,OFST,{setting.offset:.9g}")
            return
        if setting.shape == "arbitrary":
            codes = setting.codes(-32767, 32767, "<i2")
            self.upload(f"C{channel}:WVDT WVNM,sradc{channel},WAVEDATA,", codes, as_block=False)
            time.sleep(_UPLOAD_PAUSE_S)
            self.wait()
            write(f"C{channel}:ARWV NAME,sradc{channel}")
        if setting.shape == "arbitrary" and self._plays_point_by_point:
            write(
                f"C{channel}:SRATE MODE,TARB", f"C{channel}:SRATE VALUE,{setting.sample_rate:.15g}"
            )
        else:
            write(f"{wave} FRQ,{setting.frequency:.15g},PHSE,{setting.degrees:g}")
        write(f"{wave} AMP,{setting.vpp:.9g},OFST,{setting.offset:.9g}")

    def confirm_waveform(self, channel: int, setting: Setting) -> None:
        def expect(name: str, key: str, asked: float, unit: str) -> None:
            found = self.to_number(query, values.get(key, "").rstrip("VHZSA/"))
            self.expect(channel, name, found, asked, unit)

        values = self._ask(query := f"C{channel}:BSWV?")
        self.expect_word(channel, "function", values.get("WVTP", ""), _TYPES[setting.shape])
        expect("offset", "OFST", setting.offset, "V")
        if setting.shape == "dc":
            return
        expect("amplitude", "AMP", setting.vpp, "V")
        if setting.shape == "arbitrary":
            name = self._ask(f"C{channel}:ARWV?").get("NAME", "").removesuffix(".BIN")
            self.expect_word(channel, "waveform", name, f"SRADC{channel}")
        if setting.shape == "arbitrary" and self._plays_point_by_point:
            values = self._ask(query := f"C{channel}:SRATE?")
            self.expect_word(channel, "playback", values.get("MODE", ""), "TARB")
            expect("sample rate", "VALUE", setting.sample_rate, "Hz")
        else:
            expect("frequency", "FRQ", setting.frequency, "Hz")
            expect("phase", "PHSE", setting.degrees, "°")

    def align(self, settings: Sequence[Setting]) -> None:
        self.link.write("EQPHASE")

    def errors(self) -> list[str]:
        return []  # some models have no queue, and others put false errors in it

    def _ask(self, query: str) -> dict[str, str]:
        return _pairs(_words(self.link.query(query)))

    def _output(self, channel: int) -> dict[str, str]:
        return _pairs(_words(self.link.query(f"C{channel}:OUTP?"))[1:])


def _words(reply: str) -> list[str]:
    """The values of a reply such as `C1:BSWV WVTP,SINE,FRQ,1000HZ`, whose header may be off."""
    first, *rest = (word.strip() for word in reply.upper().split(","))
    return [first.rpartition(" ")[2], *rest]


def _pairs(words: list[str]) -> dict[str, str]:
    return dict(zip(words[::2], words[1::2], strict=False))
