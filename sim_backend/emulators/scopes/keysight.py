"""An emulated Keysight InfiniiVision."""

from typing import ClassVar

import numpy as np

from core.arrays import Floats
from sim_backend.emulators.scopes import scpi
from sim_backend.emulators.scopes.front_end import Phase
from sim_backend.emulators.scopes.instrument import Instrument, thinned
from sim_backend.emulators.scopes.scpi import Handler, Waveform

_BITS = 12
_MEASUREMENT_POINTS = 62_500
_RUNNING, _OTHER_CONDITIONS = 8, 4096
_TYPES = ("NORM", "PEAK", "AVER", "HRES")


class Keysight(Instrument):
    """Starts with 1000 points of bytes, high byte first, and has codes for holes and clipping."""

    identities: ClassVar = {"DSO-X 3024T": "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,EMULATED,07.50"}
    options: ClassVar = {
        "ACQuire:TYPE": ("NORM", "NORMal|PEAK|AVERage|HRESolution"),
        "ACQuire:COUNt": ("8", "<n>"),
        "WAVeform:SOURce": ("CHAN1", "CHANnel#"),
        "WAVeform:FORMat": ("BYTE", "BYTE|WORD"),
        "WAVeform:UNSigned": ("1", "<bool>"),
        "WAVeform:BYTeorder": ("MSBF", "MSBFirst|LSBFirst"),
        "WAVeform:POINts": ("1000", "MAXimum|<n>"),
        "WAVeform:POINts:MODE": ("NORM", "NORMal|MAXimum|RAW"),
    }
    no_error = '+0,"No error"'
    _arm_event_unread = False

    def commands(self) -> dict[str, Handler]:
        return {
            "RUN": lambda _: self.front.enter(Phase.RUNNING),
            "STOP": lambda _: self.front.enter(Phase.STOPPED),
            "SINGle": self._single,
            "DIGitize": self._digitize,
            "AER?": self._arm_event,
            "OPERegister:CONDition?": self._condition,
            "WAVeform:POINts?": lambda _: str(len(self._transfer()[0])),
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
            "SYSTem:ERRor?": self.next_error,
        }

    def _single(self, _: str) -> None:
        self._arm_event_unread = True
        self.front.enter(Phase.ARMING)

    def _digitize(self, names: str) -> None:
        for name in filter(None, names.split(",")):
            self.channel(scpi.choose(name.strip(), "CHANnel#")).on = True
        self._single("")
        self.front.finish()

    def _arm_event(self, _: str) -> str:
        if self.front.poll() is Phase.ARMING:
            return "+0"
        event, self._arm_event_unread = self._arm_event_unread, False
        return f"{event:+d}"

    def _condition(self, _: str) -> str:
        return f"{_OTHER_CONDITIONS + _RUNNING * (self.front.poll() is not Phase.STOPPED):+d}"

    def _format(self) -> tuple[int, int]:
        """Bytes per code, and the code at the centre of the screen."""
        width = 2 if self.settings["WAVeform:FORMat"] == "WORD" else 1
        return width, int(self.settings["WAVeform:UNSigned"]) << (8 * width - 1)

    def _transfer(self) -> tuple[Floats, int]:
        volts, asked = self.source()[1], self.settings["WAVeform:POINts"]
        most = len(volts) if asked == "MAX" else int(asked)
        if self.settings["WAVeform:POINts:MODE"] == "NORM" or self.front.phase is not Phase.STOPPED:
            most = min(most, _MEASUREMENT_POINTS)
        return thinned(volts, most)

    def _preamble(self, _: str) -> str:
        channel, (width, middle) = self.source()[0], self._format()
        volts, stride = self._transfer()
        return (
            f"{width - 1:+d},{_TYPES.index(self.settings['ACQuire:TYPE']):+d},{len(volts):+d},+1,"
            f"{stride * self.front.interval:+.8E},{-self.duration / 2:+.8E},+0,"
            f"{channel.step(width):+.8E},{channel.centre:+.8E},{middle:+d}"
        )

    def _data(self, _: str) -> Waveform:
        channel, (width, middle), volts = self.source()[0], self._format(), self._transfer()[0]
        half = 1 << (8 * width - 1)
        codes = np.maximum(channel.codes(volts, _BITS, width) + half, 1)
        codes[volts >= channel.centre + channel.span / 2] = 2 * half - 1
        codes[np.isnan(volts)] = 0
        order = "<" if self.settings["WAVeform:BYTeorder"] == "LSBF" else ">"
        payload = (codes - half + middle).astype(f"{order}u{width}").tobytes()
        return Waveform(scpi.block(payload, 8) + b"\n")
