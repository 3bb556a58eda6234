"""The edges of an ADC's output, which show its fold step and its offset."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Floats

LEAST_READINGS = 256

_BAND = 0.08  # of the output's width; the readings within this of an edge are counted
_OUTERMOST = 0.02  # the share of the readings among which an edge is looked for
_LEAST_AT_EDGE = 6
_LEAST_LEVELS = 8
_BEYOND = 0.2  # of the count just inside a sharp edge, at most, lies just outside it
_FLAT = 0.35  # and that count is at least this much of the next one inward
_WIDEST_HOLE = 0.1  # of the width


@dataclass(frozen=True, slots=True)
class Edges:
    """Where each of some outputs begins and ends, glitches aside.

    Attributes:
        low, high: Volts.
        filled: Whether the readings fill the space between and stop abruptly, as those of a
            folded signal do. So do those of a small sine, but not those of noise.
    """

    low: Floats
    high: Floats
    filled: np.ndarray

    @classmethod
    def of(cls, volts: Floats) -> "Edges":
        """Find them in (outputs, n) readings, which need not be consecutive or finite."""
        low, high, filled = zip(*map(_edges, volts), strict=True)
        return cls(np.array(low), np.array(high), np.array(filled))

    @property
    def width(self) -> Floats:
        """Volts. For an output that folds, it is the fold step."""
        return self.high - self.low

    def clipped(self, volts: Floats) -> Floats:
        """(outputs, n) readings, with those beyond an edge moved onto it."""
        return np.clip(volts, self.low[:, None], self.high[:, None])

    @property
    def zeros(self) -> tuple[Floats, Floats]:
        """What the outputs read for no input: if they fold at ± a threshold, and if from 0 up."""
        return (self.low + self.high) / 2, self.low


def _edges(readings: Floats) -> tuple[float, float, bool]:
    ranked = np.sort(readings[np.abs(readings) < 1e100])
    if len(ranked) < LEAST_READINGS:
        return np.nan, np.nan, False
    outer = int(_OUTERMOST * len(ranked))
    inner = ranked[outer // 4 : -outer // 4]
    gaps = np.diff(inner)
    gaps = gaps[gaps > 1e-9 * (inner[-1] - inner[0])]
    if len(gaps) < _LEAST_LEVELS - 1:
        return inner[0], inner[-1], False
    code = gaps.min()  # next to nothing, unless the readings are quantised
    band = max(_BAND * (inner[-1] - inner[0]), 1.5 * code)
    high, ends_high = _top_edge(ranked, outer, band)
    low, ends_low = _top_edge(-ranked[::-1], outer, band)
    whole = gaps.max() <= max(_WIDEST_HOLE * (high + low), 1.5 * code)
    return -low - code / 2, high + code / 2, ends_low and ends_high and whole


def _top_edge(ranked: Floats, outer: int, band: float) -> tuple[float, bool]:
    """The level above which the readings thin out most, and whether they do so abruptly."""
    levels = ranked[-outer:]
    counted = np.searchsorted(ranked, levels + band * np.arange(-2, 2)[:, None], "right")
    deeper, inside, outside = np.diff(counted, axis=0)
    best = int(np.argmax(np.sqrt(inside) - np.sqrt(outside)))
    abrupt = outside[best] <= _BEYOND * inside[best] and inside[best] >= _FLAT * deeper[best]
    return float(levels[best]), bool(abrupt and inside[best] >= _LEAST_AT_EDGE)


def are_copies(volts: Floats, axes: int, noise: float = 0.05) -> bool:
    """Whether finite (outputs, n) readings all show one signal of that many `axes`, unfolded.

    That holds if the signal leaves no more than the share `noise` of their variances.
    """
    varying = volts - volts.mean(axis=1, keepdims=True)
    varying /= np.linalg.norm(varying, axis=1, keepdims=True) + 1e-300
    powers = np.linalg.eigvalsh(varying @ varying.T)
    return bool(powers[:-axes].sum() <= noise * powers.sum())


def clipped_share(volts: Floats, flagged: Bools) -> float:
    """The share of readings piled up at an extreme, or there when the device flagged clipping."""
    levels, counts = np.unique(volts, return_counts=True)
    share = 0.0
    for end in (0, -1) if len(levels) > 1 else ():
        piled = counts[end] > max(0.02 * len(volts), 8 * np.median(counts))
        if piled or (flagged[volts == levels[end]].all() and counts[end] > 1):
            share += counts[end] / len(volts)
    return share
