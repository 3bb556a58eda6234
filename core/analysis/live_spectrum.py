"""One windowed spectrum, with its lines and a tone's figures, quickly enough for a live display.

`sradc measure` fits the tone instead, which is exact but takes a thousand times as long.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.analysis.spectrum import kaiser_window, one_sided, windowed_power
from core.arrays import Array, Floats

_KAISER_BETA = 16.0  # its leakage beyond the main lobe is about −115 dB
_LOBE = 6  # bins on each side of a line
_NEIGHBOURHOOD = 40  # bins on each side, whose median is the floor under a line
_PROMINENCE = 40.0  # over that floor; noise reaches it in one bin in 10¹²
_LARGEST_SPUR = 0.1  # of a tone's power; a stronger line is another tone
_MOST_LINES = 8
_FLOOR_BINS = 1024  # enough for the median of the noise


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
        size, power = len(values), windowed_power(values, _KAISER_BETA)
        if np.iscomplexobj(values):
            return cls(np.fft.fftshift(power), size // 2, size)
        return cls(one_sided(power)[: size // 2 + 1], 0, size)

    @cached_property
    def noise_bandwidth(self) -> float:
        """In bins."""
        return float(self.size * np.sum(kaiser_window(self.size, _KAISER_BETA) ** 2))

    @cached_property
    def lines(self) -> list[Line]:
        """The strongest lines that stand out from their neighbourhood, DC aside, in that order."""
        left, found = self._without_dc.copy(), []
        for _ in range(_MOST_LINES):
            peak = int(left.argmax())
            bins = np.arange(peak - _LOBE, peak + _LOBE + 1)
            if not self.zero:  # only a complex signal's spectrum goes round at half the rate
                bins = bins[(bins >= 0) & (bins < len(left))]
            lobe = bins % len(left)
            if left[peak] > _PROMINENCE * np.median(self.power[_around(peak, _NEIGHBOURHOOD)]):
                middle = np.average(bins, weights=left[lobe]) % self.size
                power = float(left[lobe].sum()) / self.noise_bandwidth
                found.append(Line(float(middle - self.zero) / self.size, power))
            left[lobe] = 0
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
        floor = np.median(left[:: 1 + len(left) // _FLOOR_BINS]) / np.log(2)
        hidden = np.count_nonzero(left == 0) * floor  # the noise under the two lobes
        rest = float(left.sum() + hidden) / self.noise_bandwidth
        spur = max([float(left.max())] + [line.power for line in others])
        is_tone = 0 < rest < tone.power and spur < _LARGEST_SPUR * tone.power
        return ToneFigures(tone.power, rest, spur) if is_tone else None

    def cycles_below(self, share: float) -> int:
        """The bins from DC within which that share of the power lies, the mean aside."""
        return int(np.searchsorted(self._power_within, share * self._power_within[-1]))

    @cached_property
    def _without_dc(self) -> Floats:
        power = self.power.copy()
        power[_around(self.zero, _LOBE)] = 0
        return power

    @cached_property
    def _power_within(self) -> Floats:
        """Of each number of bins from DC, less the lobe that a constant would give."""
        sides = self.power[self.zero :].copy()
        if self.zero:
            sides[1:] += self.power[self.zero - 1 : 0 : -1]
        constant = 2.02 * sides[0] * windowed_power(np.ones(256), _KAISER_BETA)[: _LOBE + 1]
        sides[: _LOBE + 1] = np.maximum(sides[: _LOBE + 1] - constant, 0)
        return np.cumsum(sides)


def _around(middle: int, reach: int) -> slice:
    return slice(max(middle - reach, 0), middle + reach + 1)
