"""Tektronix MSO 4, 5 and 6, DPO and MDO."""

from firmware_interface.visa.dialect import Dialect, Preamble, State

_ERROR_BITS = 0b0011_1100  # query, device, execution and command errors
_BEYOND_ANY_RECORD = 1_000_000_000
_FIELDS = ("NR_Pt", "XINcr", "YMUlt", "YOFf", "YZEro")


class Tektronix(Dialect):
    """Signed words, the whole record in one block."""

    makers = ("TEKTRONIX",)
    models = r"MSO|DPO|MDO"

    def prepare(self, channels: list[int]) -> None:
        self.link.write("HEADer 0", "ACQuire:STATE 0", *(f"SELect:CH{n} ON" for n in channels))
        self.refuse_peak_detect("ACQuire:MODe?")

    def arm(self) -> None:
        self.link.write("ACQuire:STOPAfter SEQuence", "ACQuire:STATE 1")

    def state(self) -> State:
        if not self.link.number("ACQuire:STATE?"):
            return State.STOPPED
        ready = self.link.query("TRIGger:STATE?").upper().startswith("REA")
        return State.READY if ready else State.BUSY

    def select(self, channel: int) -> Preamble:
        self.link.write(
            f"DATa:SOUrce CH{channel}",
            "DATa:ENCdg SRIbinary",
            "DATa:WIDth 2",
            "DATa:STARt 1",
            f"DATa:STOP {_BEYOND_ANY_RECORD}",
        )
        # By name, since the order of the whole preamble varies with model and firmware.
        points, interval, gain, zero_code, zero = (
            self.link.number(f"WFMOutpre:{field}?") for field in _FIELDS
        )
        clips = -0x7F00, 0x7F00  # where an 8-bit converter ends
        return Preamble(int(points), interval, "<i2", gain, zero - zero_code * gain, clips)

    def read(self, preamble: Preamble, start: int) -> bytes:
        self.link.write(f"DATa:STARt {start + 1}")
        return self.link.block("CURVe?", (preamble.points - start) * preamble.width)

    def errors(self) -> list[str]:
        failed = int(self.link.number("*ESR?")) & _ERROR_BITS
        return [self.link.query("ALLEv?")] if failed else []
