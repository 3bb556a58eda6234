"""What every signal generator looks like: an instrument, another driver, or the simulator."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from core.arrays import Array
from firmware_interface.device import DeviceError


class OutputStillOn(DeviceError):
    """It could not be confirmed that a generator's outputs are off."""


@dataclass(frozen=True, slots=True)
class Sine:
    """`level` + `peak`·cos(2π·`frequency`·t) on one channel; volts and Hz.

    On two channels it is `level` + `peak`·exp(2πi·`frequency`·t); the frequency may be negative.
    """

    peak: float
    frequency: float
    level: complex = 0.0

    @property
    def largest(self) -> float:
        """The largest voltage on any channel."""
        return abs(self.peak) + max(abs(self.level.real), abs(self.level.imag))

    def scaled(self, factor: float) -> Sine:
        """The same, that many times as large."""
        return replace(self, peak=factor * self.peak, level=factor * self.level)


@dataclass(frozen=True, slots=True)
class Dc:
    """A constant `level`, volts. On two channels, I and Q are its parts."""

    level: complex

    @property
    def largest(self) -> float:
        """The largest voltage on any channel."""
        return max(abs(self.level.real), abs(self.level.imag))

    def scaled(self, factor: float) -> Dc:
        """The same, that many times as large."""
        return Dc(factor * self.level)


@dataclass(frozen=True, slots=True, eq=False)
class Arbitrary:
    """One period of `samples`, volts, played at `sample_rate` Hz without end."""

    samples: Array = field(repr=False)
    sample_rate: float

    @property
    def largest(self) -> float:
        """The largest voltage on any channel."""
        return float(max(np.abs(self.samples.real).max(), np.abs(self.samples.imag).max()))

    def scaled(self, factor: float) -> Arbitrary:
        """The same, that many times as large."""
        return replace(self, samples=factor * self.samples)


Waveform = Sine | Dc | Arbitrary


@dataclass(frozen=True, slots=True)
class GeneratorInfo:
    """What an open generator says of itself.

    Attributes:
        identity: Maker, model and the like. It is the instrument's text: never treat it as markup.
        most_points: The longest `Arbitrary` that it takes.
    """

    identity: str
    most_points: int = 8192


class Generator(Protocol):
    """Drives a real signal on one channel, or I and Q on two. One thread at a time may use it."""

    def open(self) -> GeneratorInfo:
        """Connect, with the outputs off. Raise `DeviceError` if that fails."""

    def apply(self, waveform: Waveform) -> None:
        """Put this out. Raise `DeviceError`, with the outputs off, unless it is set as asked."""

    def off(self) -> None:
        """Switch the outputs off. Raise `OutputStillOn` if that cannot be confirmed."""

    def close(self) -> None:
        """Let go of the instrument. Safe to call twice."""
