"""What every signal generator looks like: an instrument, another driver, or the simulator."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from core import InputError
from core.arrays import Array, Floats
from firmware_interface.device import DeviceError

_PEAK_UPSAMPLING = 32  # finds a peak within 0.12% at half the sample rate, and far closer below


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


def check_waveform(waveform: Waveform, most_points: float) -> None:
    """Raise `InputError` for a waveform that is not finite, or has more than `most_points`."""
    match waveform:
        case Sine(peak, frequency, level):
            numbers = np.array([peak, frequency, level])
        case Dc(level):
            numbers = np.array([level])
        case Arbitrary(numbers, sample_rate):
            if not (isinstance(numbers, np.ndarray) and numbers.ndim == 1 and numbers.size):
                raise InputError("an arbitrary waveform needs a one-dimensional array of samples")
            if len(numbers) > most_points:
                raise InputError(
                    f"the generator holds {most_points:,.0f} points, not {len(numbers):,}"
                )
            if not 0 < sample_rate < np.inf:
                raise InputError(f"a waveform's sample rate must be above 0, not {sample_rate:g}")
        case _:
            raise InputError(
                f"a waveform is a Sine, Dc or Arbitrary, not {type(waveform).__name__}"
            )
    if not np.isfinite(numbers).all():
        raise InputError(f"{waveform} holds a number that is not finite")


def upsampled(period: Floats, factor: int) -> Floats:
    """One period of a real, band-limited signal, with `factor` (2 or more) times the samples."""
    spectrum = np.fft.rfft(period.astype(np.float64))
    if len(period) % 2 == 0:
        spectrum[-1] /= 2  # on the finer grid this line is shared by two frequencies, ±
    return factor * np.fft.irfft(spectrum, factor * len(period))


def true_peak(waveform: Waveform) -> float:
    """Like `largest`, but also between the samples, where a generator's filter overshoots."""
    if not isinstance(waveform, Arbitrary):
        return waveform.largest
    parts = (part for part in (waveform.samples.real, waveform.samples.imag) if part.any())
    peaks = (float(np.abs(upsampled(part, _PEAK_UPSAMPLING)).max()) for part in parts)
    return max(peaks, default=0.0)


@dataclass(frozen=True, slots=True)
class GeneratorInfo:
    """What an open generator says of itself.

    Attributes:
        identity: Maker, model and the like. It is the instrument's text: never treat it as markup.
        most_points: The longest `Arbitrary` that it takes.
        highest_rate: The most points per second at which it plays one.
        warnings: What a user should know before trusting it with a board.
    """

    identity: str
    most_points: int = 8192
    highest_rate: float = math.inf
    warnings: tuple[str, ...] = ()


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
