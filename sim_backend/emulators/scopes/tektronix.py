"""An emulated Tektronix MSO."""

from typing import ClassVar

from core.arrays import Floats
from sim_backend.emulators.scopes import scpi
from sim_backend.emulators.scopes.front_end import Phase
from sim_backend.emulators.scopes.instrument import Instrument
from sim_backend.emulators.scopes.scpi import CommandError, Handler, Reply, Waveform

_BITS = 12
_COMMAND_ERROR = 32
_ZERO_LEVEL = 25  # in byte codes; not zero, so that a client must use the whole formula
_STATES = {Phase.RUNNING: "AUTo", Phase.ARMING: "ARMed", Phase.READY: "REAdy"}
_TYPES = {"RIB": ">i", "RPB": ">u", "SRI": "<i", "SRP": "<u"}


class Tektronix(Instrument):
    """Starts with headers on and a short window, and tells of errors only after `*ESR?`."""

    identities: ClassVar = {"MSO46": "TEKTRONIX,MSO46,EMULATED,CF:91.1CT FV:2.0.3.950"}
    options: ClassVar = {
        "HEADer": ("1", "<bool>"),
        "VERBose": ("1", "<bool>"),
        "ACQuire:MODe": ("SAM", "SAMple|PEAKdetect|HIRes|AVErage|ENVelope"),
        "ACQuire:STOPAfter": ("RUNST", "RUNSTop|SEQuence"),
        "DATa:SOUrce": ("CH1", "CH#"),
        "DATa:ENCdg": ("RIB", "RIBinary|RPBinary|SRIbinary|SRPbinary"),
        "DATa:WIDth": ("1", "1|2"),
        "DATa:STARt": ("1", "<n>"),
        "DATa:STOP": ("1000", "<n>"),
    }
    source_header = "DATa:SOUrce"
    switch_header = "SELect:CH#"
    _events = ""

    def commands(self) -> dict[str, Handler]:
        return {
            "ACQuire:STATE": self._set_state,
            "ACQuire:STATE?": lambda _: str(int(self.front.poll() is not Phase.STOPPED)),
            "TRIGger:STATE?": self._trigger_state,
            "CH#:SCAle?": lambda number: f"{self.channel(number).span / 10.24:.4E}",
            "HORizontal:SCAle?": lambda _: f"{self.duration / 10:.4E}",
            "HORizontal:RECOrdlength?": lambda _: str(self.front.points),
            "WFMOutpre:NR_Pt?": lambda _: str(len(self._window())),
            "WFMOutpre:XINcr?": lambda _: f"{self.front.interval:.8E}",
            "WFMOutpre:XZEro?": lambda _: "0.0E+0",
            "WFMOutpre:PT_Off?": lambda _: str(self.front.points // 2),
            "WFMOutpre:YMUlt?": lambda _: f"{self.source()[0].step(self._width):.8E}",
            "WFMOutpre:YOFf?": lambda _: f"{self._middle + (_ZERO_LEVEL << 8 * self._width - 8)}",
            "WFMOutpre:YZEro?": self._zero,
            "CURVe?": self._curve,
            "*ESR?": self._event_status,
            "ALLEv?": self._all_events,
        }

    def dispatch(self, header: str, argument: str) -> tuple[str, Reply]:
        spelling, reply = super().dispatch(header, argument)
        if self.settings["HEADer"] == "1" and not spelling.startswith("*"):
            prefix = f":{self._spelt(spelling.removesuffix('?'))} "
            if isinstance(reply, str):
                reply = prefix + reply
            elif isinstance(reply, Waveform):
                reply = Waveform(prefix.encode() + reply.data)
        return spelling, reply

    @property
    def _width(self) -> int:
        return int(self.settings["DATa:WIDth"])

    @property
    def _middle(self) -> int:
        return ("u" in _TYPES[self.settings["DATa:ENCdg"]]) << (8 * self._width - 1)

    def _spelt(self, keyword: str) -> str:
        return keyword.upper() if self.settings["VERBose"] == "1" else scpi.short_form(keyword)

    def _set_state(self, argument: str) -> None:
        if scpi.choose(argument, "RUN|STOP|<bool>") in ("STOP", "0"):
            self.front.enter(Phase.STOPPED)
        else:
            single = self.settings["ACQuire:STOPAfter"] == "SEQ"
            self.front.enter(Phase.ARMING if single else Phase.RUNNING)

    def _trigger_state(self, _: str) -> str:
        return self._spelt(_STATES.get(self.front.poll(), "SAVe"))

    def _zero(self, _: str) -> str:
        channel = self.source()[0]
        return f"{channel.centre + _ZERO_LEVEL * channel.step(1):.8E}"

    def _window(self) -> Floats:
        if not len(volts := self.source()[1]):
            raise CommandError(2244, "Source waveform is not active")
        start, stop = sorted(int(self.settings[f"DATa:{end}"]) for end in ("STARt", "STOP"))
        return volts[max(start, 1) - 1 : stop]

    def _curve(self, _: str) -> Waveform:
        codes = self.source()[0].codes(self._window(), _BITS, self._width) + self._middle
        payload = codes.astype(f"{_TYPES[self.settings['DATa:ENCdg']]}{self._width}").tobytes()
        return Waveform(scpi.block(payload) + b"\n")

    def _event_status(self, _: str) -> str:
        self._events = ",".join(error.removeprefix("-") for error in self.errors)
        self.errors.clear()
        return str(_COMMAND_ERROR if self._events else 0)

    def _all_events(self, _: str) -> str:
        events, self._events = self._events, ""
        if self.errors and not events:
            return '1,"No events to report - new events pending *ESR?"'
        return events or '0,"No events to report - queue empty"'
