"""A Siglent SDG2000X, or an SDG1000X if its model says so."""

import math
from collections.abc import Callable
from functools import partial

from sim_backend.emulators.generators.channel import HARMONICS, SUMMED, OutputChannel
from sim_backend.emulators.generators.instrument import Instrument, choice, number
from sim_backend.emulators.scopes.scpi import UNDEFINED, ScpiError

_HIGHEST_RATE = 75e6


def _pairs(arguments: str) -> list[tuple[str, str]]:
    words = [word.strip() for word in arguments.split(",")]
    return [(key.upper(), value) for key, value in zip(words[::2], words[1::2], strict=False)]


class EmulatedSiglentGenerator(Instrument):
    """It limits values and ignores unknown keys with no error. Replies have headers and units."""

    identity = "Siglent Technologies,{},emulator,2.01.01.39R7"
    default_model = "SDG2122X"
    reports_limits = False

    def define(self) -> None:
        self._is_sdg1000, self._phase_mode = self.model.startswith("SDG1"), "INDEPENDENT"
        self._couplings = dict.fromkeys(("TRACE", "FCOUP", "PCOUP", "ACOUP"), "OFF")
        self._define("OUTP", self._set_output, self._output)
        self._define("BSWV", self._set_wave, self._wave)
        self._define("ARWV", self._select, lambda c: f"NAME,{c.name}.bin")
        for mode in ("MDWV", "SWWV", "BTWV", "NOISE_ADD"):
            self._define(mode, partial(self._set_mode, mode), partial(self._mode, mode))
        self._define("HARM", self._set_harmonics, self._harmonics)
        self._define(
            "CMBN",
            lambda c, state: self._set_mode(SUMMED, c, f"STATE,{state}"),
            lambda c: "ON" if SUMMED in c.modes else "OFF",
        )
        self.on("C#:WVDT", self._store)
        self.parser.on("COUP", lambda text: self._couplings.update(_pairs(text.upper())))
        self.parser.on("COUP?", lambda: "COUP " + ",".join(map(",".join, self._couplings.items())))
        self.parser.on("MODE", self._set_phase_mode)
        self.parser.on("MODE?", lambda: f"MODE {self._phase_mode}")
        self.parser.on("EQPHASE", self.align)
        if not self._is_sdg1000:
            self._define("SRATE", self._set_rate, self._rate)
            self.parser.on("SYSTem:ERRor?", lambda: '0,"No error"')

    def _define(
        self,
        header: str,
        put: Callable[[OutputChannel, str], None],
        get: Callable[[OutputChannel], str],
    ) -> None:
        def with_header(channel: OutputChannel) -> str:
            return f"C{1 if channel is self.channels[1] else 2}:{header} {get(channel)}"

        self.value(f"C#:{header}", put, with_header)

    def _set_phase_mode(self, mode: str) -> None:
        modes = {"PHASELOCKED": "PHASE-LOCKED", "INDEPENDENT": "INDEPENDENT"}
        self._phase_mode = modes.get(mode.upper(), self._phase_mode)

    def _set_mode(self, mode: str, channel: OutputChannel, arguments: str) -> None:
        if state := dict(_pairs(arguments.upper())).get("STATE"):
            (channel.modes.add if state == "ON" else channel.modes.discard)(mode)

    def _mode(self, mode: str, channel: OutputChannel) -> str:
        return f"STATE,{'ON' if mode in channel.modes else 'OFF'}"

    def _set_harmonics(self, channel: OutputChannel, arguments: str) -> None:
        if channel.shape == "SIN":
            self._set_mode(HARMONICS, channel, arguments.upper().replace("HARMSTATE", "STATE"))

    def _harmonics(self, channel: OutputChannel) -> str:
        if channel.shape != "SIN":
            raise ScpiError(*UNDEFINED)
        return ",HARMSTATE,ON,HARMORDER,2" if HARMONICS in channel.modes else "HARMSTATE,OFF"

    def _set_output(self, channel: OutputChannel, arguments: str) -> None:
        state, _, rest = arguments.upper().partition(",")
        if state in ("ON", "OFF"):
            channel.on, arguments = state == "ON", rest
        for key, value in _pairs(arguments.upper()):
            if key == "LOAD":
                channel.set_load(math.inf if value == "HZ" else number(value))
            elif key == "PLRT":
                channel.inverted = value == "INVT"

    def _output(self, channel: OutputChannel) -> str:
        load = "HZ" if math.isinf(channel.load) else f"{channel.load:g}"
        polarity = "INVT" if channel.inverted else "NOR"
        return f"{'ON' if channel.on else 'OFF'},LOAD,{load},PLRT,{polarity}"

    def _set_wave(self, channel: OutputChannel, arguments: str) -> None:
        setters = {"FRQ": channel.set_frequency, "AMP": channel.set_vpp, "OFST": channel.set_offset}
        for key, value in _pairs(arguments):
            if key == "WVTP":
                channel.shape = choice(value, "SINe", "DC", "ARB")
            elif key == "PHSE":
                channel.degrees = number(value) % 360
            elif key in setters:
                setters[key](number(value))

    def _wave(self, channel: OutputChannel) -> str:
        if channel.shape == "DC":
            return f"WVTP,DC,OFST,{channel.offset:g}V"
        return (
            f"WVTP,{'SINE' if channel.shape == 'SIN' else 'ARB'},FRQ,{channel.frequency:.10g}HZ,"
            f"PERI,{1 / channel.frequency:g}S,AMP,{channel.vpp:g}V,OFST,{channel.offset:g}V,"
            f"PHSE,{channel.degrees:g}"
        )

    def _store(self, channel: OutputChannel, arguments: str) -> None:
        keys, most = dict(_pairs(arguments)), 16384 if self._is_sdg1000 else 1 << 20
        self.memory[keys.get("WVNM", "")] = self.points("<i2", -32768, 32767, 2, most)
        names = {"FREQ": "FRQ", "AMPL": "AMP", "OFST": "OFST", "PHASE": "PHSE"}
        self._set_wave(channel, ",".join(f"{names[k]},{keys[k]}" for k in names if k in keys))

    def _select(self, channel: OutputChannel, arguments: str) -> None:
        if (name := dict(_pairs(arguments)).get("NAME", "").strip('"')) in self.memory:
            channel.shape, channel.name, channel.points = "ARB", name, self.memory[name]

    def _set_rate(self, channel: OutputChannel, arguments: str) -> None:
        for key, value in _pairs(arguments.upper()):
            if key == "MODE":
                channel.sample_rate = 1e6 if value == "TARB" else None
            elif key == "VALUE" and channel.sample_rate:
                channel.set_sample_rate(number(value), _HIGHEST_RATE)

    def _rate(self, channel: OutputChannel) -> str:
        rate = channel.sample_rate
        return f"MODE,TARB,VALUE,{rate:.10g}Sa/s" if rate else "MODE,DDS"
