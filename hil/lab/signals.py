"""From a named stimulus to the waveform that a generator plays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.generator import Arbitrary, Dc, Sine, Waveform, true_peak
from hil.bench import Bench
from hil.formatting import si
from sim_backend.stimuli import BUILT_IN, make_stimulus

_POINTS = 8192  # of an upload; every generator holds this many
_CYCLES = 128  # of the band's edge in one period, which leaves 64 points for each
_RENDERED = 1 << 16  # one whole sweep of the chirp
_FILE_SAMPLES = 1024
_FILE_BAND = 0.4  # of the rate
_SECOND_TONE = -1.7  # as in the simulator's `two_tones`
_TWO_TONES_CYCLES = 10
_DEFAULT_BAND = 0.125  # of the rate
_RAISED = (0.45, 0.55)  # the swing and the level for an input that starts at zero


@dataclass(frozen=True, slots=True)
class Signal:
    """A stimulus with its peak in volts, and its frequency or bandwidth in Hz where it has one."""

    stimulus: str
    peak: float
    frequency: float | None = None
    bandwidth: float | None = None
    seed: int = 0

    @property
    def name(self) -> str:
        """That of the stimulus, without any folder."""
        return Path(self.stimulus).name

    def __str__(self) -> str:
        text = f"{self.name}, {si(self.peak, 'V')}"
        if self.frequency is not None:
            return f"{text} at {si(self.frequency, 'Hz', 4)}"
        return f"{text} within {si(self.bandwidth, 'Hz', 4)}" if self.bandwidth else text

    def tones(self, *, real: bool) -> tuple[float, ...]:
        """The frequencies of its tones, Hz; for a complex signal, with their signs."""
        if self.frequency is None:
            return ()
        factors = (1, _SECOND_TONE) if self.stimulus == "two_tones" else (1,)
        return tuple(abs(f * self.frequency) if real else f * self.frequency for f in factors)

    def for_bench(self, bench: Bench, rate: float) -> "Signal":
        """The same, with a bandwidth if it needs one. Refuse it if `rate` Hz cannot sample it."""
        signal = self
        if self.stimulus in BUILT_IN and self.frequency is None and self.bandwidth is None:
            signal = replace(self, bandwidth=bench.bandwidth or _DEFAULT_BAND * rate)
        highest = max(map(abs, (*signal.tones(real=True), signal.bandwidth or 0.0)))
        if highest >= rate / 2:
            raise InputError(
                f"{signal} reaches {si(highest, 'Hz', 4)}, and must stay below half the sample "
                f"rate, {si(rate / 2, 'Hz', 4)}"
            )
        return signal

    def waveform(self, bench: Bench, rate: float, most_points: int = _POINTS) -> Waveform:
        """What the board's input is to see, in volts. `rate` is the board's, Hz."""
        real, axes = bench.is_real, 1 if bench.is_real else 1 + 1j
        if self.stimulus == "dc":
            return Dc(self.peak * axes)
        swing, level = (1.0, 0.0) if bench.centered else _RAISED
        if self.stimulus == "tone":
            return Sine(swing * self.peak, self.tones(real=real)[0], level * self.peak * axes)
        points = min(_POINTS, most_points)
        shape, seconds = self._one_period(rate, points, real=real)
        shape = shape.real if real else shape
        if not (largest := true_peak(Arbitrary(shape, 1.0))):
            raise InputError(f"{self.stimulus} is silent in its first {_FILE_SAMPLES:,} samples")
        return Arbitrary(self.peak * (swing / largest * shape + level * axes), points / seconds)

    def _one_period(self, rate: float, points: int, *, real: bool) -> tuple[Array, float]:
        """Samples that join up at their ends, and the seconds that they last."""
        if self.frequency is not None:
            seconds = _TWO_TONES_CYCLES / abs(self.frequency)
            turns = np.outer(self.tones(real=real), np.arange(points) * seconds / points)
            return np.exp(2j * np.pi * turns).sum(axis=0), seconds
        if self.stimulus not in BUILT_IN:
            samples = make_stimulus(self.stimulus, real=real, loop=True).render(0, _FILE_SAMPLES)
            return _periodic(samples, int(_FILE_BAND * _FILE_SAMPLES), points), _FILE_SAMPLES / rate
        seconds = _CYCLES / (self.bandwidth or _DEFAULT_BAND * rate)
        stimulus = make_stimulus(
            self.stimulus, bandwidth=_CYCLES / _RENDERED, real=real, seed=self.seed
        )
        return _periodic(stimulus.render(0, _RENDERED), _CYCLES, points), seconds


def _periodic(samples: Array, harmonics: int, points: int) -> Array:
    """Keep that many harmonics of the samples' period, and sample those at `points` places."""
    harmonics = min(harmonics, (points - 1) // 2)
    kept, spectrum = np.arange(-harmonics, harmonics + 1), np.zeros(points, complex)
    spectrum[kept] = np.fft.fft(samples)[kept]
    return np.fft.ifft(spectrum)
