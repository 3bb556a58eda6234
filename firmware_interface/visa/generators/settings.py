"""From a waveform to the settings of each channel, in a generator's own terms."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from core.arrays import Floats
from firmware_interface.generator import Arbitrary, Dc, Sine, Waveform

SMALL_VPP = 0.05  # every model takes it, into any load and at any frequency
_FEWEST_POINTS = 32  # a 33600A's limit; the others take fewer
_FLAT_V = 1e-6  # a smaller swing is rounding error


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """What one channel is to put out.

    Attributes:
        offset: Volts. For DC it is the level.
        vpp: Volts, peak to peak.
        frequency: Hz, of a sine or of the whole period of `points`.
        degrees: The phase of a sine, from 0 to 360; 90 makes it a cosine.
        points: One period, within ±1.
    """

    shape: Literal["sine", "dc", "arbitrary"]
    offset: float
    vpp: float = SMALL_VPP
    frequency: float = 1e3
    degrees: float = 0.0
    points: Floats = field(default_factory=lambda: np.zeros(_FEWEST_POINTS), repr=False)

    @property
    def sample_rate(self) -> float:
        """Points per second."""
        return self.frequency * len(self.points)

    def codes(self, lowest: int, highest: int, dtype: str) -> bytes:
        """The points as a DAC's codes."""
        codes = lowest + (self.points + 1) / 2 * (highest - lowest)
        return np.rint(codes).astype(dtype).tobytes()


def setting_for(waveform: Waveform, part: int) -> Setting:
    """The setting for a real signal or for I, which is part 0, or for Q."""
    match waveform:
        case Dc(level):
            return Setting("dc", float((level.real, level.imag)[part]))
        case Sine(peak, frequency, level) if not (peak and frequency):
            return setting_for(Dc(level + peak), part)
        case Sine(peak, frequency, level):
            degrees = (90, 0 if frequency > 0 else 180)[part] + (180 if peak < 0 else 0)
            offset = float((level.real, level.imag)[part])
            return Setting("sine", offset, 2 * abs(peak), abs(frequency), degrees % 360)
        case Arbitrary(samples, sample_rate):
            volts = np.asarray((samples.real, samples.imag)[part], np.float64)
            volts = np.tile(volts, -(-_FEWEST_POINTS // len(volts)))
            middle, swing = float(volts.max() + volts.min()) / 2, float(np.ptp(volts))
            if swing < _FLAT_V:
                return Setting("dc", middle)
            vpp = max(swing, SMALL_VPP)
            points = np.clip(2 * (volts - middle) / vpp, -1, 1)
            return Setting("arbitrary", middle, vpp, sample_rate / len(volts), points=points)
