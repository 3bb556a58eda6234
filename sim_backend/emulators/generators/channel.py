"""One channel of an emulated generator: its settings, their limits, and the voltage they give."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from core.arrays import Floats
from sim_backend.generator import Voltage, constant, cosine, periodic

_SOURCE_OHMS = 50.0
_MOST_UNLOADED_V = 10.0
_LEAST_UNLOADED_VPP = 0.002
_HIGHEST_HZ = 30e6
_MODULATION_HZ = 100.0
_HARMONIC = 1 / 3  # of a sine's amplitude

SUMMED, HARMONICS = "summed", "harmonics"
"""The modes that add to the output: the other channel's signal, and a sine's second harmonic."""


def _share(ohms: float) -> float:
    """The part of the unloaded voltage that a load gets."""
    return 1 / (1 + _SOURCE_OHMS / ohms)


@dataclass
class OutputChannel:
    """Its voltages are those on the display, which hold only if the load is as declared.

    Attributes:
        shape: SIN, DC, or the name of an arbitrary waveform's function.
        points: That waveform, within ±1.
        sample_rate: At which they are played, Hz, or None for once per period of `frequency`.
        modes: The functions that are on. Any that does not add to the output modulates it.
        slip: How far it is out of step with the other channel, in turns.
        limited: Whether a setting has been cut down to its limit.
    """

    on: bool = False
    load: float = 50.0
    shape: str = "SIN"
    frequency: float = 1e3
    vpp: float = 0.1
    offset: float = 0.0
    degrees: float = 0.0
    unit: str = "VPP"
    inverted: bool = False
    points: Floats = field(default_factory=lambda: np.zeros(8))
    name: str = ""
    sample_rate: float | None = None
    modes: set[str] = field(default_factory=set)
    slip: float = 0.0
    limited: bool = False

    def set_load(self, ohms: float) -> None:
        """The output stays as it is, so the numbers on the display change."""
        ohms = ohms if math.isinf(ohms) else self._limit(ohms, 1, 1e4)
        factor, self.load = _share(ohms) / _share(self.load), ohms
        self.vpp, self.offset = factor * self.vpp, factor * self.offset

    def set_vpp(self, vpp: float) -> None:
        """Keep four digits, and only what the present offset leaves room for."""
        least = _LEAST_UNLOADED_VPP * _share(self.load)
        most = 2 * (_MOST_UNLOADED_V * _share(self.load) - abs(self.offset))
        self.vpp = self._limit(float(f"{vpp:.4g}"), least, max(least, most))

    def set_offset(self, volts: float) -> None:
        """Keep four digits, and only what the present amplitude leaves room for."""
        room = _MOST_UNLOADED_V * _share(self.load) - (self.shape != "DC") * self.vpp / 2
        self.offset = self._limit(float(f"{volts:.4g}"), -room, room)

    def set_frequency(self, hertz: float) -> None:
        """The channels lose step whenever one is retuned."""
        self.frequency = self._limit(round(hertz, 6), 1e-6, _HIGHEST_HZ)
        self.slip = (self.slip + 0.137) % 1

    def set_sample_rate(self, hertz: float, most: float) -> None:
        """Play point by point."""
        self.sample_rate = self._limit(hertz, 1e-6, most)
        self.slip = (self.slip + 0.137) % 1

    def sources(self, other: "OutputChannel | None") -> list["OutputChannel"]:
        """The plain channels whose outputs add up to this one's."""
        plain = replace(self, modes=self.modes - {SUMMED, HARMONICS})
        sources = [plain]
        if HARMONICS in self.modes and self.shape == "SIN":
            vpp = _HARMONIC * self.vpp
            sources.append(replace(plain, frequency=2 * self.frequency, vpp=vpp, offset=0.0))
        if SUMMED in self.modes and other:  # even if that one's own output is off
            sources.append(replace(other, on=self.on))
        return sources

    def peak(self, ohms: float) -> float:
        """The largest voltage that the settings can give across a real load."""
        reach = {"DC": 0.0, "SIN": 1.0}.get(self.shape, float(np.abs(self.points).max()))
        swing = reach * self.vpp / 2
        return self.on * (abs(self.offset) + swing) * _share(ohms) / _share(self.load)

    def voltage(self, ohms: float, *, slips: bool) -> Voltage:
        """The output across a real load. `slips` is for the channel that is not the clock's own."""
        scale = self.on * _share(ohms) / _share(self.load)
        if self.shape == "DC" or not self.on:
            return constant(scale * self.offset)
        peak, level = scale * self.vpp / (-2 if self.inverted else 2), scale * self.offset
        if self.shape == "SIN":
            frequency, shape = self.frequency, cosine(peak, self.frequency, -0.25, 0.0)
        else:
            rate = self.sample_rate or self.frequency * len(self.points)
            frequency, shape = rate / len(self.points), periodic(peak * self.points, rate)
        lead_s = (self.degrees / 360 + slips * self.slip) / frequency
        envelope = cosine(0.5, _MODULATION_HZ, 0.0, 0.5) if self.modes else constant(1.0)
        return lambda times: level + envelope(times) * shape(times + lead_s)

    def _limit(self, value: float, least: float, most: float) -> float:
        self.limited |= not least - 1e-9 <= value <= most + 1e-9
        return min(max(value, least), most)
