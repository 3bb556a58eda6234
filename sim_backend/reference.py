"""A conventional converter that sees the input unfolded."""

from dataclasses import dataclass, field

import numpy as np

from core.arrays import Array, Floats


@dataclass
class ReferenceModel:
    """It has one output for a real signal, and two for a complex one.

    Attributes:
        axes: The number of outputs.
        limit: It covers inputs within ± this, volts, and with `bits` it clips beyond.
        gain, offset: Its reading is gain·input + offset, volts.
        delay: Samples. `SimulatedDevice` applies it, as it has the stimulus.
        noise: Volts rms, at its output.
        bits: Over all that it covers, or None for no quantisation.
    """

    axes: int
    limit: float
    gain: float = 1.0
    offset: float = 0.0
    delay: float = 0.0
    noise: float = 0.0
    bits: int | None = None
    seed: int = 0
    _rng: np.random.Generator = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng([self.seed, 4])

    @property
    def width(self) -> float:
        """From its lowest reading to its highest, volts."""
        return 2 * self.limit * abs(self.gain)

    def convert(self, signal: Array) -> Floats:
        """Return the (axes, n) readings, volts, for the next n samples of the input, volts."""
        noise = self.noise * self._rng.standard_normal((len(signal), self.axes)).T
        volts: Floats = self.gain * np.array([signal.real, signal.imag])[: self.axes] + noise
        if self.bits is not None:
            half = 2 ** (self.bits - 1)
            codes = np.clip(np.floor(volts / self.width * 2 * half), -half, half - 1)
            volts = (codes + 0.5) * self.width / (2 * half)
        return volts + self.offset
