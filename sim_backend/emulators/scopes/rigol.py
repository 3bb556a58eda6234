"""An emulated Rigol DHO, DS1000Z or MSO5000."""

from typing import ClassVar

from core.arrays import Floats
from sim_backend.emulators.scopes import scpi
from sim_backend.emulators.scopes.front_end import Phase
from sim_backend.emulators.scopes.instrument import Instrument, thinned
from sim_backend.emulators.scopes.scpi import Handler, Waveform

_DS1000Z_BYTES_PER_QUERY = 250_000
_STATUS = {Phase.RUNNING: "AUTO", Phase.ARMING: "RUN", Phase.READY: "WAIT"}


class Rigol(Instrument):
    """Starts with screen points, shows its old stop after arming, and gives its origin in codes."""

    identities: ClassVar = {
        model: f"RIGOL TECHNOLOGIES,{model},EMULATED,00.01.02"
        for model in ("DHO924", "DS1104Z", "MSO5074")
    }
    options: ClassVar = {
        "ACQuire:TYPE": ("NORM", "NORMal|PEAK|AVERages|HRESolution"),
        "WAVeform:SOURce": ("CHAN1", "CHANnel#"),
        "WAVeform:MODE": ("NORM", "NORMal|MAXimum|RAW"),
        "WAVeform:FORMat": ("BYTE", "BYTE|WORD"),
        "WAVeform:STARt": ("1", "<n>"),
        "WAVeform:STOP": ("1000", "<n>"),
    }
    automatic_depth = False
    _last_window = 0

    def commands(self) -> dict[str, Handler]:
        return {
            "RUN": lambda _: self.front.enter(Phase.RUNNING),
            "STOP": lambda _: self.front.enter(Phase.STOPPED),
            "SINGle": lambda _: self.front.enter(Phase.STALE),
            "TRIGger:STATus?": lambda _: _STATUS.get(self.front.poll(), "STOP"),
            "ACQuire:MDEPth?": lambda _: "AUTO" if self.automatic_depth else str(self.front.points),
            "ACQuire:SRATe?": lambda _: f"{1 / self.front.interval:.6E}",
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
            "SYSTem:ERRor?": self.next_error,
        }

    @property
    def _is_dho(self) -> bool:
        return self.model.startswith("DHO")

    def _format(self) -> tuple[int, int, int]:
        """Bytes per code as sent, bytes of them that are used, and the middle code."""
        width = 2 if self.settings["WAVeform:FORMat"] == "WORD" else 1
        if self._is_dho:
            return width, width, 1 << (8 * width - 1)
        return width, 1, 127 if self.model == "DS1104Z" else 128

    def _transfer(self) -> tuple[Floats, int]:
        volts = self.source()[1]
        if self.settings["WAVeform:MODE"] == "NORM":
            return thinned(volts, 1200 if self.model == "DS1104Z" else 1000)
        return volts, 1

    def _preamble(self, _: str) -> str:
        channel, (width, used, middle) = self.source()[0], self._format()
        volts, stride = self._transfer()
        points = self._last_window if self._is_dho and self._last_window else len(volts)
        mode = ("NORM", "MAX", "RAW").index(self.settings["WAVeform:MODE"])
        return (
            f"{width - 1},{mode},{points},1,{stride * self.front.interval:.6E},"
            f"{-self.duration / 2:.6E},0.000000E-12,{channel.step(used):.6E},"
            f"{round(-channel.centre / channel.step(used))},{middle}"
        )

    def _data(self, _: str) -> Waveform:
        width, used, middle = self._format()
        start, stop = (int(self.settings[f"WAVeform:{end}"]) for end in ("STARt", "STOP"))
        volts = self._transfer()[0][max(start, 1) - 1 : stop]
        too_long = self.model == "DS1104Z" and len(volts) * width > _DS1000Z_BYTES_PER_QUERY
        moving = self.front.phase not in (Phase.STOPPED, Phase.STALE)
        if too_long or (moving and self.settings["WAVeform:MODE"] == "RAW"):
            self.errors.append('{},"{}"'.format(*scpi.SETTINGS_CONFLICT))
            volts = volts[:0]
        self._last_window = len(volts)
        codes = self.source()[0].codes(volts, 12, used)
        # The top code stands for clipping even where the middle one is 127.
        codes[codes == (1 << (8 * used - 1)) - 1] += (1 << (8 * used - 1)) - middle
        payload = (codes + middle).clip(0).astype(f"<u{width}").tobytes()
        return Waveform(scpi.block(payload, 9) + b"\n")
