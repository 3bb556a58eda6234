"""An emulated Siglent with the command set of the SDS2000X Plus and HD."""

import struct
from typing import ClassVar

from sim_backend.emulators.scopes import scpi
from sim_backend.emulators.scopes.front_end import Phase
from sim_backend.emulators.scopes.instrument import Instrument
from sim_backend.emulators.scopes.scpi import Handler, Waveform

_MOST_POINTS = 4096  # far below a real scope's, so that short records come in pieces too
_PROBE = 10.0
_CODES_PER_DIVISION = 30
_STATUS = {Phase.RUNNING: "Auto", Phase.ARMING: "Arm", Phase.READY: "Ready"}


class Siglent(Instrument):
    """Has a binary preamble, a ×10 probe, text before its blocks and two line feeds after them.

    The SDS2104X HD states the length of a block in words, and the SDS2204X HD sends fewer
    points than its limit. The SDS2104X Plus has 8 bits.
    """

    identities: ClassVar = {
        model: f"Siglent Technologies,{model},EMULATED,{firmware}"
        for model, firmware in {
            "SDS824X HD": "1.1.3.8",
            "SDS2104X HD": "1.2.2.5",
            "SDS2204X HD": "1.2.3.1",
            "SDS2104X Plus": "1.5.2R3",
        }.items()
    }
    options: ClassVar = {
        "ACQuire:TYPE": ("NORM", "NORMal|PEAK|AVERage|ERES"),
        "WAVeform:SOURce": ("C1", "C#"),
        "WAVeform:WIDTh": ("BYTE", "BYTE|WORD"),
        "WAVeform:STARt": ("0", "<n>"),
        "WAVeform:POINt": ("0", "<n>"),
        "WAVeform:INTerval": ("1", "<n>"),
    }
    switch_header = "CHANnel#:SWITch"

    def commands(self) -> dict[str, Handler]:
        return {
            "TRIGger:RUN": lambda _: self.front.enter(Phase.RUNNING),
            "TRIGger:STOP": lambda _: self.front.enter(Phase.STOPPED),
            "TRIGger:MODE": self._set_mode,
            "TRIGger:STATus?": lambda _: _STATUS.get(self.front.poll(), "Stop"),
            "TIMebase:SCALe?": lambda _: f"{self.duration / 10:.2E}",
            "CHANnel#:PROBe?": lambda _: f"{_PROBE:.2E}",
            "CHANnel#:SWITch?": lambda number: "ON" if self.channel(number).on else "OFF",
            "WAVeform:MAXPoint?": lambda _: str(_MOST_POINTS),
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
            "SYSTem:ERRor?": self.next_error,
        }

    @property
    def _width(self) -> int:
        return 2 if self.settings["WAVeform:WIDTh"] == "WORD" else 1

    @property
    def _is_hd(self) -> bool:
        return self.model.endswith("HD")

    def _set_mode(self, argument: str) -> None:
        single = scpi.choose(argument, "SINGle|AUTO|NORMal") == "SING"
        self.front.enter(Phase.STALE if single else Phase.RUNNING)

    def _preamble(self, _: str) -> bytes:
        descriptor, (channel, volts) = bytearray(346), self.source()
        if len(volts):
            per_division = _CODES_PER_DIVISION * channel.step(1) / _PROBE
            codes = _CODES_PER_DIVISION * (256 if self._is_hd else 1)
            stride = min(int(self.settings["WAVeform:INTerval"]), len(volts))
            descriptor[:8] = b"WAVEDESC"
            struct.pack_into("<2hi", descriptor, 32, self._width - 1, 0, len(descriptor))
            struct.pack_into("<i", descriptor, 116, len(volts))
            struct.pack_into("<i", descriptor, 136, stride)
            struct.pack_into("<3f", descriptor, 156, per_division, -channel.centre / _PROBE, codes)
            struct.pack_into("<h", descriptor, 172, 16 if self._is_hd else 8)
            struct.pack_into("<fd", descriptor, 176, self.front.interval, 0.0)
            struct.pack_into("<f", descriptor, 328, _PROBE)
        return scpi.block(bytes(descriptor), 9) + b"\n"

    def _data(self, _: str) -> Waveform:
        channel, volts = self.source()
        start, asked, stride = (
            int(self.settings[f"WAVeform:{name}"]) for name in ("STARt", "POINt", "INTerval")
        )
        most = _MOST_POINTS // 2 if self.model == "SDS2204X HD" else _MOST_POINTS
        volts = volts[start :: max(1, stride)][: min(asked or most, most)]
        codes = channel.codes(volts, 12 if self._is_hd else 8, self._width)
        stated = len(codes) if self.model == "SDS2104X HD" else None
        block = scpi.block(codes.astype(f"<i{self._width}").tobytes(), 9, stated)
        return Waveform(b"DAT2," + block + b"\n\n")
