"""One windowed spectrum, with its lines and a tone's figures, quickly enough for a live display.

`sradc measure` fits the tone instead, which is exact but takes a thousand times as long.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from core.arrays import Array, Floats

_KAISER_BETA = 16.0  # its leakage beyond the main lobe is about −115 dB
_LOBE = 6  # bins on each side of a line
_NEIGHBOURHOOD = 40  # bins on each side, whose median is the floor under a line
_PROMINENCE = 40.0  # over that floor; noise reaches it in one bin in 10¹²
_LARGEST_SPUR = 0.1  # of a tone's power; a stronger line is another tone
_MOST_LINES = 8


@dataclass(frozen=True, slots=True)
class Line:
    """A frequency in turns per sample, and its power, V²."""

    frequency: float
    power: float


@dataclass(frozen=True, slots=True)
class ToneFigures:
    """Powers, V²: the tone's, that of all else apart from DC, and that of the largest spur."""

    tone: float
    rest: float
    spur: float


@dataclass(frozen=True, eq=False)
class LiveSpectrum:
    """The spectrum of `size` samples.

    Attributes:
        power: V² of a line in the middle of each bin. A real signal's is one-sided, from 0 to half
            the rate; a complex one's starts at minus half the rate.
        zero: The bin of DC.
    """

    power: Floats
    zero: int
    size: int

    @classmethod
    def of(cls, values: Array) -> "LiveSpectrum":
        """For an even number of finite volts, real or complex."""
        size, windowed = len(values), values * _window(len(values))
        if np.iscomplexobj(values):
            return cls(np.fft.fftshift(np.abs(np.fft.fft(windowed)) ** 2), size // 2, size)
        power = np.abs(np.fft.rfft(windowed)) ** 2
        power[1:-1] *= 2
        return cls(power, 0, size)

    @cached_property
    def noise_bandwidth(self) -> float:
        """In bins."""
        return float(self.size * np.sum(_window(self.size) ** 2))

    @cached_property
    def lines(self) -> list[Line]:
        """The strongest lines that stand out from their neighbourhood, DC aside, in that order."""
        left, found = self._without_dc.copy(), []
        for _ in range(_MOST_LINES):
            peak = int(left.argmax())
            if left[peak] > _PROMINENCE * np.median(self.power[_around(peak, _NEIGHBOURHOOD)]):
                lobe = _around(peak, _LOBE)
                middle = np.average(lobe.start + np.arange(len(left[lobe])), weights=left[lobe])
                power = float(left[lobe].sum()) / self.noise_bandwidth
                found.append(Line(float(middle - self.zero) / self.size, power))
            left[_around(peak, _LOBE)] = 0
        return sorted(found, key=lambda line: -line.power)

    def tone_figures(self) -> ToneFigures | None:
        """None unless the signal is one tone, well apart from DC and from half the rate."""
        if not self.lines:
            return None
        tone, *others = self.lines
        cycles = round(tone.frequency * self.size)
        if not 2 * _LOBE < abs(cycles) < self.size // 2 - _LOBE:
            return None
        left = self._without_dc.copy()
        left[_around(self.zero + cycles, _LOBE)] = 0
        hidden = np.count_nonzero(left == 0) * np.median(left) / np.log(2)  # noise under the lobes
        rest = float(left.sum() + hidden) / self.noise_bandwidth
        spur = max([float(left.max())] + [line.power for line in others])
        is_tone = 0 < rest < tone.power and spur < _LARGEST_SPUR * tone.power
        return ToneFigures(tone.power, rest, spur) if is_tone else None

    def cycles_below(self, share: float) -> int:
        """The bins from DC within which that share of the power lies, the mean aside."""
        power = self._varying
        sides = np.bincount(np.abs(np.arange(len(power)) - self.zero), power)
        return int(np.searchsorted(np.cumsum(sides), share * power.sum()))

    @cached_property
    def _without_dc(self) -> Floats:
        power = self.power.copy()
        power[_around(self.zero, _LOBE)] = 0
        return power

    @cached_property
    def _varying(self) -> Floats:
        """Less the lobe that a constant would give. A slow signal keeps the rest of its own."""
        lobe = _around(self.zero, _LOBE)
        shape = _lobe_shape()[np.abs(np.arange(len(self.power))[lobe] - self.zero)]
        shape[1:] *= 1 if self.zero else 2
        power = self.power.copy()
        power[lobe] = np.maximum(power[lobe] - 1.01 * power[self.zero] * shape, 0)
        return power


@lru_cache(maxsize=8)
def _window(size: int) -> Floats:
    window: Floats = np.kaiser(size + 1, _KAISER_BETA)[:-1]
    window /= window.sum()
    return window


def _lobe_shape() -> Floats:
    shape: Floats = np.abs(np.fft.rfft(_window(256))[: _LOBE + 1]) ** 2
    return shape


def _around(middle: int, reach: int) -> slice:
    return slice(max(middle - reach, 0), middle + reach + 1)
