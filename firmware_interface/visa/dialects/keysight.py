"""Keysight and Agilent InfiniiVision."""

from firmware_interface.visa.dialect import Dialect, Preamble, State

_RUNNING = 8
_WORD = 1


class Keysight(Dialect):
    """Unsigned words, the whole record in one block."""

    makers = ("KEYSIGHT", "AGILENT")
    # Infiniium has the same maker, but other format numbers and signed data.
    models = r"(?:[DM]SOX[1-6]|EDUX1|[DM]SO[567])\d{3}(?!\d)|HD3"
    _was_armed = False

    def prepare(self, channels: list[int]) -> None:
        self.link.write(":STOP", *(f":CHANnel{n}:DISPlay 1" for n in channels))
        self.link.query("*OPC?")
        self.refuse_peak_detect(":ACQuire:TYPE?")

    def arm(self) -> None:
        self.link.query(":AER?")  # Reading clears the last acquisition's arm event.
        self._was_armed = False
        self.link.write(":SINGle")

    def state(self) -> State:
        self._was_armed = self._was_armed or bool(self.link.number(":AER?"))
        if not self._was_armed:
            return State.BUSY
        running = int(self.link.number(":OPERegister:CONDition?")) & _RUNNING
        return State.READY if running else State.STOPPED

    def select(self, channel: int) -> Preamble:
        self.link.write(
            f":WAVeform:SOURce CHANnel{channel}",
            ":WAVeform:FORMat WORD",
            ":WAVeform:UNSigned 1",
            ":WAVeform:BYTeorder LSBFirst",
            ":WAVeform:POINts:MODE RAW",
            ":WAVeform:POINts MAXimum",
        )
        query = ":WAVeform:PREamble?"
        form, _, points, _, interval, _, _, gain, origin, reference = self.link.numbers(query, 10)
        if form != _WORD:
            raise self.link.failure(query, f"the format is {form:g}, not WORD")
        # Sources give 0x0001 and 0xFFFF, or 0x0100 and 0xFF00, as the clip codes.
        clips = 0x0100, 0xFF00
        return Preamble(int(points), interval, "<u2", gain, origin - reference * gain, clips, 0)

    def read(self, preamble: Preamble, start: int) -> bytes:
        if start:
            return b""  # There is no way to ask for the rest of a short block.
        return self.link.block(":WAVeform:DATA?", preamble.points * preamble.width)
