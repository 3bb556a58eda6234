"""What a family of generators must say in its own words. `instrument.py` keeps the order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from firmware_interface.visa.generators.settings import SMALL_VPP, Setting
from firmware_interface.visa.link import Link

_MAX_ERRORS = 32
_HIGH_OHMS = 1e6  # a high impedance reads back as about 9.9e37
_RESET_S = 10.0  # beyond the timeout; some models take several seconds
_STORING_BYTES_PER_S = 20e3  # a generous allowance for taking in an upload
# How far a setting may be rounded, relative and absolute. Voltages are kept to four digits, and
# some replies have only seven.
_ROUNDING = {"V": (1e-3, 6e-4), "Hz": (1e-6, 1e-6), "°": (0.0, 0.1), "Ω": (0.0, 0.6)}

OFF = ("OFF", "0")
NORMAL = ("NORM", "NORMAL")
FIXED = ("CW", "FIX", "FIXED")


class GeneratorDialect(ABC):
    """One generator. The defaults are the SCPI that most families share.

    Args:
        model: The second field of its identity, in capitals, without spaces.
        channels: The one that is used, or those for I and Q.
    """

    makers: ClassVar[tuple[str, ...]]
    """Words in the first field of `*IDN?`, in capitals."""
    family: ClassVar[str]
    """A pattern for the start of the models that are generators. Makers also build supplies."""
    listed: ClassVar[str]
    """A pattern for the models that this command set was written for."""
    different: ClassVar[Mapping[str, str]] = {}
    """Patterns for the models that are known not to obey it, each with the reason."""
    plain: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Settings that can alter the output, with `{}` for the channel, and the replies that show
    that they do not. The first is the one that is sent. A model may lack some."""
    load_header: ClassVar[str] = "OUTP{}:IMP"
    has_units = True

    def __init__(self, link: Link, model: str, channels: Sequence[int]) -> None:
        self.link, self.model, self.channels = link, model, channels
        self._uploaded = 0

    @property
    @abstractmethod
    def most_points(self) -> int:
        """The longest waveform that it takes."""

    @property
    def highest_rate(self) -> float:
        """Points per second. A model that skips points as needed has no limit."""
        return math.inf

    @abstractmethod
    def set_waveform(self, channel: int, setting: Setting) -> None:
        """Send the setting. The output is off, and the load is set."""

    @abstractmethod
    def confirm_waveform(self, channel: int, setting: Setting) -> None:
        """Read every part of the setting back, and pass it to `expect` or `expect_word`."""

    @abstractmethod
    def align(self, settings: Sequence[Setting]) -> None:
        """Restart both channels at the same moment."""

    def output_header(self, channel: int) -> str:
        """The command that switches an output, and with `?` asks for its state."""
        return f"OUTP{channel}"

    def is_on(self, channel: int) -> bool | None:
        """Whether an output is on, or None if this model lacks the channel."""
        reply = self.link.optional(f"{self.output_header(channel)}?")
        return None if reply is None else self._state_in(reply) not in OFF

    def reset(self) -> None:
        """Return every setting of every channel to the maker's default."""
        self.link.write("*RST")
        self.wait(_RESET_S)

    def switch(self, channel: int, *, on: bool) -> None:
        """Switch an output, without waiting for any reply."""
        self.link.write(f"{self.output_header(channel)} {'ON' if on else 'OFF'}")

    def confirm_switch(self, channel: int, *, on: bool) -> None:
        """Raise `DeviceError` unless the output is in that state."""
        state = self._state_in(self.link.query(f"{self.output_header(channel)}?"))
        self.expect_word(channel, "output", state, *(("ON", "1") if on else OFF))

    def _state_in(self, reply: str) -> str:
        return reply.upper()

    def make_plain(self, channel: int) -> None:
        """Switch off whatever can alter the output: modulation, summing, inversion and the like."""
        self.link.write(*(f"{name.format(channel)} {fit[0]}" for name, fit in self.plain.items()))

    def confirm_plain(self, channel: int) -> None:
        """Read back what `make_plain` has set, as far as the model knows it."""
        for name, fit in self.plain.items():
            header = name.format(channel)
            # A Rigol answers for its coupling with a list, such as FREQ:OFF,PHASE:OFF,AMPL:OFF.
            for state in (self.link.optional(f"{header}?") or fit[0]).split(","):
                self.expect_word(channel, header, state.rpartition(":")[2], *fit)

    def set_load(self, channel: int, ohms: float) -> None:
        """Say what load the voltages are meant for, and that amplitudes are peak to peak."""
        load = "INF" if math.isinf(ohms) else f"{ohms:g}"
        self.link.write(f"{self.load_header.format(channel)} {load}")
        if self.has_units:
            self.link.write(f"SOUR{channel}:VOLT:UNIT VPP")

    def confirm_load(self, channel: int, ohms: float) -> None:
        """Read back what `set_load` has set."""
        query = f"{self.load_header.format(channel)}?"
        reply = self.link.query(query)
        found = math.inf if reply.upper().startswith("INF") else self.to_number(query, reply)
        self.expect(channel, "load", math.inf if found > _HIGH_OHMS else found, ohms, "Ω")
        if self.has_units:
            self.expect_word(channel, "unit", self.link.query(f"SOUR{channel}:VOLT:UNIT?"), "VPP")

    def shrink(self, channel: int) -> None:
        """Make the old levels small, since they would limit the new settings."""
        self.link.write(f"SOUR{channel}:VOLT:OFFS 0", f"SOUR{channel}:VOLT {SMALL_VPP}")

    def set_levels(self, channel: int, setting: Setting) -> None:
        """Send the amplitude and the offset."""
        if setting.shape != "dc":
            self.link.write(f"SOUR{channel}:VOLT {setting.vpp:.9g}")
        self.link.write(f"SOUR{channel}:VOLT:OFFS {setting.offset:.9g}")

    def confirm_levels(self, channel: int, setting: Setting) -> None:
        """Read back what `set_levels` has set."""
        number = self.link.number
        if setting.shape != "dc":
            self.expect(channel, "amplitude", number(f"SOUR{channel}:VOLT?"), setting.vpp, "V")
        self.expect(channel, "offset", number(f"SOUR{channel}:VOLT:OFFS?"), setting.offset, "V")

    def upload(self, header: str, data: bytes, *, as_block: bool = True) -> None:
        """Send binary data, as a definite-length block or bare."""
        length = f"#{len(str(len(data)))}{len(data)}" if as_block else ""
        self._uploaded += len(data)
        self.link.write_bytes(header + length, data, len(data) / _STORING_BYTES_PER_S)

    def wait(self, extra_s: float = 0.0) -> None:
        """Return once all commands have been carried out, which may take `extra_s` longer."""
        extra, self._uploaded = extra_s + self._uploaded / _STORING_BYTES_PER_S, 0
        if (reply := self.link.query("*OPC?", extra)).split()[-1].lstrip("+") != "1":
            raise self.link.error("*OPC?", f"unexpected reply {reply[:80]!r}")

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found = []
        for _ in range(_MAX_ERRORS):
            reply = self.link.query("SYST:ERR?")
            if not (code := self.to_number("SYST:ERR?", reply.partition(",")[0])):
                break
            if not -899 <= code <= -500:  # these are events, such as "power on"
                found.append(reply[:120])
        return found

    def to_number(self, query: str, text: str) -> float:
        """Read a number in the reply to `query`."""
        try:
            return float(text)
        except ValueError:
            raise self.link.error(query, f"expected a number, got {text[:80]!r}") from None

    def expect(self, channel: int, name: str, found: float, asked: float, unit: str) -> None:
        """Raise `DeviceError` unless a number that was read back is the one that was sent."""
        relative, absolute = _ROUNDING[unit]
        if unit == "°":
            found = asked + (found - asked + 180) % 360 - 180
        if not math.isclose(found, asked, rel_tol=relative, abs_tol=absolute):
            shown = [
                "high" if math.isinf(each) else f"{each:.9g} {unit}" for each in (found, asked)
            ]
            raise self.link.error(
                f"channel {channel}",
                f"its {name} reads back as {shown[0]}, not {shown[1]}; "
                "the generator has limited or ignored the setting",
            )

    def expect_word(self, channel: int, name: str, found: str, *allowed: str) -> None:
        """Raise `DeviceError` unless a word that was read back is one of those allowed."""
        if found.strip('" ').upper() not in (word.strip('"') for word in allowed):
            problem = f"its {name} reads back as {found[:80]!r}, not {allowed[0]}"
            raise self.link.error(f"channel {channel}", problem)
