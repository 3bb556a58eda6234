"""An emulated Rigol DHO, or by its model a DS1000Z."""

from sim_backend.emulators.scopes.scope import Scope
from sim_backend.emulators.scopes.scpi import OUT_OF_RANGE, Parser, block

_STATES = {"stopped": "STOP", "filling": "RUN", "waiting": "WAIT"}
_MODES = ("NORMal", "MAXimum", "RAW")
_SCREEN_POINTS, _MAX_BYTES = 1000, 250_000


class EmulatedRigolScope(Scope):
    """Its "STOP" lingers, it sends the screen unless asked for memory, and chunks are limited.

    The preamble of a DS1054Z states the screen's 1,200 points whatever the memory holds.
    """

    identity = "RIGOL TECHNOLOGIES,{},emulator,00.01.02"
    default_model = "DHO924"
    shows_triggered = True
    """Whether a client catches the brief "TD"."""

    def define(self, parser: Parser) -> None:
        self._is_dho = self.model.startswith("DHO")
        divisions = 12 if self.model.startswith("DS1") else 10
        self.switch("CHANnel#:DISPlay")
        parser.on("SINGle", self.arm)
        parser.on("STOP", self.stop)
        parser.on("TRIGger:STATus?", self._status)
        parser.on("SYSTem:ERRor?", lambda: self.next_error().removeprefix("+"))
        parser.on("ACQuire:MDEPth?", lambda: f"{self.length:.8E}" if self._is_dho else "AUTO")
        parser.on("TIMebase:MAIN:SCALe?", lambda: f"{self.length * self.interval / divisions:.8E}")
        parser.on("ACQuire:SRATe?", lambda: f"{1 / self.interval:e}")
        parser.setting("ACQuire:TYPE", "NORMal", "NORMal", "AVERages", "PEAK", "HRESolution")
        parser.setting("WAVeform:MODE", "NORMal", *_MODES)
        parser.setting("WAVeform:FORMat", "BYTE", "BYTE", "WORD")
        parser.setting("WAVeform:STARt", 1)
        parser.setting("WAVeform:STOP", self.length)
        parser.on("WAVeform:SOURce", lambda argument: self.select("CHANnel#", argument))
        parser.on("WAVeform:PREamble?", self._preamble)
        parser.on("WAVeform:DATA?", self._data)

    def _status(self) -> str:
        if self.take_trigger_event() and self.records and self.shows_triggered:
            return "TD"
        return _STATES[self.poll_lingering()]

    def _stride(self) -> int:
        raw = self.parser.values["WAVeform:MODE"] != "NORMal"
        return 1 if raw else max(1, self.length // _SCREEN_POINTS)

    def _scaling(self) -> tuple[int, float, int, int]:
        """The bits sent, the volts per code, and the origin and the reference in codes."""
        wide = self._is_dho and self.parser.values["WAVeform:FORMat"] == "WORD"
        bits = 16 if wide else 8
        origin = round(-self.verticals[self.source].middle / self.step(bits))
        return bits, self.step(bits), origin, 2 ** (bits - 1)

    def _preamble(self) -> str:
        values, (_, step, origin, reference) = self.parser.values, self._scaling()
        points = len(range(0, self.length, self._stride()))
        if self._is_dho:  # it gives the length of the current chunk
            points = min(points, values["WAVeform:STOP"] - values["WAVeform:STARt"] + 1)
        elif self.model == "DS1054Z":
            points = 1200
        kinds = (
            f"{int(values['WAVeform:FORMat'] == 'WORD')},{_MODES.index(values['WAVeform:MODE'])}"
        )
        timing = (
            f"{self.interval * self._stride():e},{-self.interval * self.length / 2:e},0.000000E-12"
        )
        return f"{kinds},{points},1,{timing},{step:e},{origin},{reference}"

    def _data(self) -> bytes:
        values, (bits, step, origin, reference) = self.parser.values, self._scaling()
        size = 2 if values["WAVeform:FORMat"] == "WORD" else 1
        codes = (self.codes(12, bits, middle=-origin * step) + reference)[:: self._stride()]
        codes = codes[max(0, values["WAVeform:STARt"] - 1) : values["WAVeform:STOP"]]
        if len(codes) * size > _MAX_BYTES or (self._stride() == 1 and self.state != "stopped"):
            self.parser.errors.append(OUT_OF_RANGE)
            return block(b"", 9)
        return block(codes.astype(f"<u{size}").tobytes(), 9)
