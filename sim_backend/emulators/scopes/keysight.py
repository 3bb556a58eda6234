"""An emulated Keysight InfiniiVision."""

import time

import numpy as np

from sim_backend.emulators.scopes.scope import Scope
from sim_backend.emulators.scopes.scpi import Parser, block

_RUNNING, _OTHER_BIT = 8, 4096
_KINDS = ("NORMal", "PEAK", "AVERage", "HRESolution")
_SERIES_2000_WAKE_S = 10.0


class EmulatedKeysightScope(Scope):
    """After a reset it sends 1,000 bytes, and words with the most significant byte first.

    A DSO-X 2000 is slow to give its first reply.
    """

    identity = "KEYSIGHT TECHNOLOGIES,{},emulator,07.50"
    default_model = "DSO-X 3034T"

    def define(self, parser: Parser) -> None:
        self._free_running = True
        self.wake_s = _SERIES_2000_WAKE_S if self.model.startswith("DSO-X 2") else 0.0
        self.switch("CHANnel#:DISPlay")
        parser.on("SINGle", self._single)
        parser.on("STOP", self._stop)
        parser.on("RUN", lambda: setattr(self, "_free_running", True))
        parser.on("DIGitize", self._digitize)
        parser.on("AER?", self._take_armed_event)
        parser.on("TER?", lambda: f"{self.take_trigger_event():+d}")
        parser.on("ACQuire:POINts?", lambda: str(self.length))
        parser.on("ACQuire:SRATe?", lambda: f"{1 / self.interval:+.2E}")
        parser.on("OPERegister:CONDition?", self._condition)
        parser.on("SYSTem:ERRor?", self.next_error)
        parser.setting("ACQuire:TYPE", "NORMal", *_KINDS)
        parser.setting("WAVeform:FORMat", "BYTE", "BYTE", "WORD")
        parser.setting("WAVeform:UNSigned", 1)
        parser.setting("WAVeform:BYTeorder", "MSBFirst", "MSBFirst", "LSBFirst")
        parser.setting("WAVeform:POINts:MODE", "NORMal", "NORMal", "MAXimum", "RAW")
        parser.setting("WAVeform:POINts", 1000, "MAXimum")
        parser.on("WAVeform:POINts?", lambda: str(len(range(0, self.length, self._stride()))))
        parser.on("WAVeform:SOURce", lambda argument: self.select("CHANnel#", argument))
        parser.on("WAVeform:PREamble?", self._preamble)
        parser.on("WAVeform:DATA?", self._data)

    def _stop(self) -> None:
        self._free_running = self.lingering = False
        self.stop()

    def _single(self) -> None:
        self._free_running = False
        self.arm()

    def _digitize(self, *_channels: str) -> None:
        self._single()
        deadline = time.monotonic() + 2
        while self.poll() != "stopped" and time.monotonic() < deadline:
            time.sleep(0.005)

    def _take_armed_event(self) -> str:
        armed = self.lingering and self.state != "filling"
        self.lingering &= not armed
        return str(int(armed))

    def _condition(self) -> str:
        return str(_OTHER_BIT | _RUNNING * (self._free_running or self.poll() != "stopped"))

    def _stride(self) -> int:
        values = self.parser.values
        wanted = (
            self.length if values["WAVeform:POINts"] == "MAXimum" else values["WAVeform:POINts"]
        )
        if values["WAVeform:POINts:MODE"] == "NORMal":
            wanted = min(wanted, 62_500)
        return max(1, self.length // max(1, int(wanted)))

    def _bits(self) -> int:
        return 16 if self.parser.values["WAVeform:FORMat"] == "WORD" else 8

    def _preamble(self) -> str:
        values, bits, stride = self.parser.values, self._bits(), self._stride()
        kind, points = _KINDS.index(values["ACQuire:TYPE"]), len(range(0, self.length, stride))
        timing = f"{self.interval * stride:+.8E},{-self.interval * self.length / 2:+.8E},+0"
        reference = 2 ** (bits - 1) * bool(values["WAVeform:UNSigned"])
        scaling = f"{self.step(bits):+.8E},{self.verticals[self.source].middle:+.8E},{reference:+d}"
        return f"{bits // 16:+d},{kind:+d},{points:+d},+1,{timing},{scaling}"

    def _data(self) -> bytes:
        values, bits = self.parser.values, self._bits()
        half, codes = 2 ** (bits - 1), self.codes(12, bits)
        codes = np.where(
            codes == half - 2 ** max(0, bits - 12), half - 1, np.maximum(codes, 1 - half)
        )
        codes[np.isnan(self.record.get(self.source, np.empty(0)))] = -half  # a hole
        order = "<" if values["WAVeform:BYTeorder"] == "LSBFirst" else ">"
        codes = codes[:: self._stride()] + half * bool(values["WAVeform:UNSigned"])
        return block(codes.astype(f"{order}u{bits // 8}").tobytes(), 8)
