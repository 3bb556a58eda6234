"""A perfect signal generator, and the cables from any generator to the simulated board."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Floats
from firmware_interface.generator import Arbitrary, Dc, GeneratorInfo, Sine, Waveform, upsampled
from sim_backend.device import SimulatedDevice

Voltage = Callable[[Floats], Floats]
"""What one channel puts out: volts at each time, in seconds."""

_MOST_POINTS = 1 << 16
# A polynomial through six points of a 16 times finer grid errs by under 1e-6 at any frequency.
_UPSAMPLING = 16
_NODES = range(-2, 4)


def constant(level: float) -> Voltage:
    """`level` volts at all times."""
    return lambda times: np.full(len(times), level)


def cosine(peak: float, frequency: float, turns: float, level: float) -> Voltage:
    """`level` + `peak`·cos(2π·(`frequency`·t + `turns`)); volts and Hz."""
    return lambda times: level + peak * np.cos(2 * np.pi * ((frequency * times + turns) % 1))


def periodic(samples: Floats, sample_rate: float) -> Voltage:
    """The band-limited signal through one period of `samples`, volts, at `sample_rate` Hz."""
    fine = upsampled(samples, _UPSAMPLING)

    def voltage(times: Floats) -> Floats:
        whole, fraction = np.divmod(times * (sample_rate * _UPSAMPLING) % len(fine), 1)
        before, volts = whole.astype(np.int64), np.zeros(len(times))
        for node in _NODES:
            factors = [(fraction - other) / (node - other) for other in _NODES if other != node]
            volts += np.prod(factors, axis=0) * fine[(before + node) % len(fine)]
        return volts

    return voltage


@dataclass(frozen=True, slots=True)
class _Cables:
    """A `Stimulus` in volts: one channel's output, or two as I and Q."""

    outputs: Sequence[Voltage]
    board_rate: float
    name: str = "a generator's output"
    length: None = None
    sample_rate: None = None

    def render(self, start: int, count: int) -> Array:
        times = np.arange(start, start + count) / self.board_rate
        first, *second = (output(times) for output in self.outputs)
        return first + 1j * second[0] if second else first


def connect(simulator: SimulatedDevice, outputs: Sequence[Voltage], gain: float) -> None:
    """From its next block on, the simulator's input is `gain` times these: one, or I and Q."""
    simulator.change(_Cables(outputs, simulator.sample_rate), simulator.adcs, gain)


class SimulatedGenerator:
    """A `Generator` wired to a simulator's input. Once open, it replaces the stimulus.

    Args:
        simulator: The board.
        gain: Of an amplifier or attenuator between the two.
    """

    def __init__(self, simulator: SimulatedDevice, gain: float = 1.0) -> None:
        self._simulator, self._gain = simulator, gain

    def open(self) -> GeneratorInfo:
        """Start with 0 V at the board."""
        self.off()
        return GeneratorInfo("simulated generator", _MOST_POINTS)

    def apply(self, waveform: Waveform) -> None:
        """Put this out. A real-valued board gets its real part."""
        parts = (0,) if self._simulator.adcs.real else (0, 1)
        connect(self._simulator, [_voltage(waveform, part) for part in parts], self._gain)

    def off(self) -> None:
        """Leave 0 V at the board."""
        self.apply(Dc(0.0))

    def close(self) -> None:
        """There is nothing to let go of."""


def _voltage(waveform: Waveform, part: int) -> Voltage:
    """The waveform's I, for part 0, or its Q."""
    match waveform:
        case Sine(peak, frequency, level):
            return cosine(peak, frequency, -part / 4, (level.real, level.imag)[part])
        case Dc(level):
            return constant((level.real, level.imag)[part])
        case Arbitrary(samples, sample_rate):
            return periodic((samples.real, samples.imag)[part], sample_rate)
