"""An emulated Tektronix MSO."""

from core.arrays import Array
from sim_backend.emulators.scopes.scope import Scope, envelope
from sim_backend.emulators.scopes.scpi import UNDEFINED, Parser, Reply, block, whole_number

_STATES = {"stopped": "SAVE", "filling": "ARMED", "waiting": "READY"}
_ENCODINGS = {"RIBinary": ">i", "SRIbinary": "<i", "RPBinary": ">u", "SRPbinary": "<u"}
_COMPOSITIONS = ("COMPOSITE_YT", "COMPOSITE_ENV", "SINGULAR_YT")
_COMMAND_ERROR, _EXECUTION_ERROR = 32, 16
_OFFSET_CODES = 25  # of 8 bits; older models state one
_REDUCED_POINTS = 1250


class EmulatedTektronixScope(Scope):
    """Replies repeat the command until `HEADer 0`, and errors are events behind `*ESR?`.

    A DPO2000 or MSO2000 sends a thinned envelope until it is told otherwise.
    """

    identity = "TEKTRONIX,{},emulator,CF:91.1CT FV:2.0.3.950"
    default_model = "MSO58"
    data_query = "CURVe?"
    mode_setting = "ACQuire:MODe"

    def define(self, parser: Parser) -> None:
        self._events = ""
        self.switch("DISplay:GLObal:CH#:STATE")
        self.switch("SELect:CH#")
        parser.setting("HEADer", 1)
        parser.setting("VERBose", 1)
        parser.on("*ESR?", self._event_status)
        parser.on("ALLEv?", lambda: self._events or '0,"No events to report - queue empty"')
        parser.setting(
            "ACQuire:MODe", "SAMple", "SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope"
        )
        parser.on("ACQuire:NUMACq?", lambda: str(self.records))
        parser.on("HORizontal:RECOrdlength?", lambda: str(self.length))
        parser.on("WFMOutpre:PT_Fmt?", lambda: "ENV" if self._sends_envelope() else "Y")
        if self.model.startswith(("DPO20", "MSO20")):
            parser.setting("DATa:RESOlution", "REDUced", "FULL", "REDUced")
            parser.setting("DATa:COMPosition", "COMPOSITE_ENV", *_COMPOSITIONS)
            parser.on("DATa:COMPosition:AVAILable?", lambda: ",".join(_COMPOSITIONS))
        parser.setting("ACQuire:STOPAfter", "RUNSTop", "RUNSTop", "SEQuence")
        parser.on("ACQuire:STATE", self._set_state)
        parser.on("ACQuire:STATE?", lambda: str(int(self.poll() != "stopped")))
        parser.on("TRIGger:STATE?", lambda: _STATES[self.poll()])
        parser.on("DATa:SOUrce", lambda argument: self.select("CH#", argument))
        parser.setting("DATa:ENCdg", "RIBinary", *_ENCODINGS)
        parser.setting("DATa:WIDth", 1)
        parser.setting("DATa:STARt", 1)
        parser.setting("DATa:STOP", 1000)
        parser.on(
            "WFMOutpre:NR_Pt?",
            lambda: str(len(range(0, self.length, self._stride())[self._window()])),
        )
        parser.on("WFMOutpre:XINcr?", lambda: f"{self.interval * self._stride():.8E}")
        parser.on("WFMOutpre:XZEro?", lambda: "0.0E+0")
        parser.on("WFMOutpre:PT_Off?", lambda: str(self.length // 2))
        parser.on("WFMOutpre:YMUlt?", lambda: f"{self.step(self._bits()):.8E}")
        parser.on("WFMOutpre:YOFf?", lambda: f"{self._offset() + self._unsigned_zero():.4E}")
        parser.on("WFMOutpre:YZEro?", lambda: f"{self._zero():.8E}")
        parser.on("CH#:SCAle?", lambda n: f"{self.verticals[self.channel(n)].span / 10.24:.4E}")
        parser.on("CH#:OFFSet?", lambda n: f"{self.verticals[self.channel(n)].middle:.4E}")
        parser.on("HORizontal:SCAle?", lambda: f"{self.length * self.interval / 10:.4E}")
        parser.on("HORizontal:SAMPLERate?", lambda: f"{1 / self.interval:.4E}")
        parser.on("CH#:COUPling?", lambda _: "DC")
        parser.on("TRIGger:A:TYPe?", lambda: "EDGE")
        parser.on("CURVe?", self._data)

    def answer(self, command: str) -> Reply:
        reply, header = super().answer(command), command.strip().lstrip(":").upper()
        if reply is None or not self.parser.values["HEADer"] or header.startswith("*"):
            return reply
        name = f":{header.removesuffix('?')} "
        return name.encode() + reply if isinstance(reply, bytes) else name + reply

    def _set_state(self, argument: str) -> None:
        run = {"RUN": "1", "STOP": "0"}.get(argument.upper(), argument)
        (self.arm if whole_number(run) else self.stop)()

    def _event_status(self) -> str:
        errors = list(self.parser.errors)
        self.parser.errors.clear()
        self._events = ",".join(f'{-code},"{text}"' for code, text in errors)
        return str(sum({_COMMAND_ERROR if e == UNDEFINED else _EXECUTION_ERROR for e in errors}))

    def _stride(self) -> int:
        reduced = self.parser.values.get("DATa:RESOlution") == "REDUced"
        return max(1, self.length // _REDUCED_POINTS) if reduced else 1

    def _sends_envelope(self) -> bool:
        return self.parser.values.get("DATa:COMPosition") == "COMPOSITE_ENV"

    def _points(self) -> Array:
        codes = self.codes(12, self._bits())[:: self._stride()]
        return envelope(codes) if self._sends_envelope() else codes

    def _window(self) -> slice:
        return slice(max(0, self.parser.values["DATa:STARt"] - 1), self.parser.values["DATa:STOP"])

    def _bits(self) -> int:
        return 16 if self.parser.values["DATa:WIDth"] == 2 else 8

    def _offset(self) -> int:
        return _OFFSET_CODES << (self._bits() - 8)

    def _unsigned_zero(self) -> int:
        return _ENCODINGS[self.parser.values["DATa:ENCdg"]].endswith("u") << (self._bits() - 1)

    def _zero(self) -> float:
        return self.verticals[self.source].middle + self._offset() * self.step(self._bits())

    def _data(self) -> bytes:
        codes = self._points()[self._window()] + self._unsigned_zero()
        dtype = f"{_ENCODINGS[self.parser.values['DATa:ENCdg']]}{self._bits() // 8}"
        return block(codes.astype(dtype).tobytes())
