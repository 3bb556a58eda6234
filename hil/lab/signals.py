"""From a named stimulus to the waveform that a generator plays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.generator import Arbitrary, Dc, GeneratorInfo, Sine, Waveform, true_peak
from hil.bench import Bench
from hil.formatting import si
from sim_backend.stimuli import BUILT_IN, make_stimulus

_POINTS = 8192  # of an upload; every generator holds this many
_CYCLES = 128  # of the band's edge in one period, which leaves 64 points for each
_FEWEST_PER_CYCLE = 2.5  # points; with fewer, no generator's filter restores the waveform
_RENDERED = 1 << 16  # one whole sweep of the chirp
_FILE_SAMPLES = 1024
_FILE_BAND = 0.4  # of the rate
_SECOND_TONE = -1.7  # as in the simulator's `two_tones`
_TWO_TONES_CYCLES = 10
_DEFAULT_BAND = 0.125  # of the rate
_RAISED = (0.45, 0.55)  # the swing and the level for an input that starts at zero
_ANY_GENERATOR = GeneratorInfo("", _POINTS)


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

    def sine(self, bench: Bench) -> Sine:
        """The waveform of a tone."""
        swing, level = _swing_and_level(bench)
        return Sine(swing * self.peak, self.tones(real=bench.is_real)[0], level * self.peak)

    def waveform(
        self, bench: Bench, rate: float, generator: GeneratorInfo = _ANY_GENERATOR
    ) -> Waveform:
        """What the board's input is to see, in volts. `rate` is the board's, Hz."""
        if self.stimulus == "dc":
            return Dc(self.peak * (1 if bench.is_real else 1 + 1j))
        if self.stimulus == "tone":
            return self.sine(bench)
        seconds, cycles = self._period(rate)
        playable = generator.highest_rate * seconds
        if playable < _FEWEST_PER_CYCLE * cycles:
            raise InputError(
                f"{self} needs {si(_FEWEST_PER_CYCLE * cycles / seconds, 'S/s')} from the "
                f"generator, which plays at most {si(generator.highest_rate, 'S/s')}; lower its "
                "frequency or bandwidth"
            )
        points = int(min(_POINTS, generator.most_points, playable))
        shape = self._one_period(cycles, points, real=bench.is_real)
        shape = shape.real if bench.is_real else shape
        if not (largest := true_peak(Arbitrary(shape, 1.0))):
            raise InputError(f"{self.stimulus} is silent in its first {_FILE_SAMPLES:,} samples")
        swing, level = _swing_and_level(bench)
        return Arbitrary(self.peak * (swing / largest * shape + level), points / seconds)

    def _period(self, rate: float) -> tuple[float, int]:
        """The seconds that an upload lasts, and the cycles of its highest frequency in them."""
        if self.frequency is not None:
            return _TWO_TONES_CYCLES / abs(self.frequency), round(-_SECOND_TONE * _TWO_TONES_CYCLES)
        if self.stimulus not in BUILT_IN:
            return _FILE_SAMPLES / rate, int(_FILE_BAND * _FILE_SAMPLES)
        return _CYCLES / (self.bandwidth or _DEFAULT_BAND * rate), _CYCLES

    def _one_period(self, cycles: int, points: int, *, real: bool) -> Array:
        """Samples that join up at their ends."""
        if self.frequency is not None:
            each = _TWO_TONES_CYCLES * np.array(self.tones(real=real)) / abs(self.frequency)
            return np.asarray(
                np.exp(2j * np.pi * np.outer(each, np.arange(points) / points)).sum(axis=0)
            )
        if self.stimulus not in BUILT_IN:
            samples = make_stimulus(self.stimulus, real=real, loop=True).render(0, _FILE_SAMPLES)
            return _periodic(samples, cycles, points)
        stimulus = make_stimulus(
            self.stimulus, bandwidth=cycles / _RENDERED, real=real, seed=self.seed
        )
        return _periodic(stimulus.render(0, _RENDERED), cycles, points)


def _swing_and_level(bench: Bench) -> tuple[float, complex]:
    """As shares of the peak."""
    swing, level = (1.0, 0.0) if bench.centered else _RAISED
    return swing, level * (1 if bench.is_real else 1 + 1j)


def _periodic(samples: Array, harmonics: int, points: int) -> Array:
    """Keep that many harmonics of the samples' period, and sample those at `points` places."""
    harmonics = min(harmonics, (points - 1) // 2)
    kept, spectrum = np.arange(-harmonics, harmonics + 1), np.zeros(points, complex)
    spectrum[kept] = np.fft.fft(samples)[kept]
    return np.fft.ifft(spectrum)
