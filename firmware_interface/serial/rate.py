"""Measuring the rate at which a board really delivers samples."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from firmware_interface.device import Device

MEASURING_S = 2.0
"""How long to read a board for its rate."""

_SETTLING_S = 0.25  # what comes first may have waited in a buffer
_SHORTEST_S = 1.0  # over less, the delays of USB and the scheduler matter
_FEWEST_ARRIVALS = 5  # with fewer, one late read decides
_KEPT_ARRIVALS = 500  # ten seconds of reads
_TOLERANCE = 0.1  # well above the error of any board's oscillator
_BITS_PER_BYTE = 10  # with the start and stop bits
_FULL_LINE = (0.8, 1.1)  # shares of the baud rate; above them it is USB, which ignores that rate


@dataclass(frozen=True, slots=True)
class Delivery:
    """What a board was seen to send.

    Attributes:
        rate: Samples a second by this computer's clock, those in counted gaps included.
        uncertainty: The share by which uneven arrival may have changed `rate`.
        baud: A serial port's setting.
        load: The share of `baud` that the bytes took.
    """

    rate: float
    uncertainty: float
    baud: int | None
    load: float

    @property
    def fills_the_line(self) -> bool:
        """Whether the baud rate is what limits the board."""
        return _FULL_LINE[0] < self.load < _FULL_LINE[1]

    def problem(self, stated: float) -> str:
        """Say what to do if the rate is far from the `stated` one, Hz; else return nothing."""
        allowed = 1 + _TOLERANCE + self.uncertainty
        if stated / allowed <= self.rate <= stated * allowed:
            return ""
        found = f"the board sends {_rounded(self.rate)} samples a second, not {_rounded(stated)}"
        correct = "correct sample_rate (with the framed protocol, in the firmware's hello frame)"
        if self.rate > stated:
            return f"{found}: {correct}, or the board's timer"
        if self.baud and self.fills_the_line:
            needed = _rounded(self.baud * self.load * stated / self.rate)
            return (
                f"{found}, and that fills the line at {self.baud} baud: raise baud above "
                f"{needed} on the board and in the bench file, or sample more slowly and {correct}"
            )
        line = " and that its baud rate is high enough" if self.baud else ""
        return f"{found}: {correct}, or check the board's timer{line}"


@runtime_checkable
class Streaming(Device, Protocol):
    """A device that sends without a pause, by its own clock."""

    def delivery(self) -> Delivery | None:
        """How fast samples have come lately, or None if it is too early to tell."""

    def gap_advice(self) -> str:
        """What to do about gaps."""


class RateMeter:
    """Finds a rate from the times at which samples arrive.

    Buffers and a busy computer can make samples late, but never early. So the rate is the slope
    of the line that rests on top of the count over time, touching it at the promptest arrivals.
    """

    def __init__(self, baud: int | None = None) -> None:
        self._baud = baud
        self._arrivals: deque[tuple[float, int, int]] = deque(maxlen=_KEPT_ARRIVALS)
        self._samples = self._bytes = 0
        self._first = math.inf

    def add(self, seconds: float, samples: int, size: int = 0) -> None:
        """Count a read of `size` bytes that ended at the time `seconds`."""
        self._samples, self._bytes = self._samples + samples, self._bytes + size
        if samples:
            self._first = min(self._first, seconds)
            if seconds - self._first >= _SETTLING_S:
                self._arrivals.append((seconds, self._samples, self._bytes))

    def delivery(self) -> Delivery | None:
        """The result for the latest arrivals, or None if they are too few."""
        if len(self._arrivals) < _FEWEST_ARRIVALS:
            return None
        arrivals = np.array(list(self._arrivals), np.float64)  # another thread may be adding
        seconds, samples, sizes = (arrivals - arrivals[0]).T
        if seconds[-1] < _SHORTEST_S:
            return None
        # Of the chords across the middle, the one that is earliest there rests on top.
        half = len(seconds) // 2
        left, right = slice(None, half), slice(half, None)
        periods = (seconds[right] - seconds[left, None]) / (samples[right] - samples[left, None])
        middle = samples[half - 1 : half + 1].mean()
        times = seconds[left, None] + periods * (middle - samples[left, None])
        period, time = periods.flat[times.argmin()], times.min()
        if period <= 0:  # all in one tick of a coarse clock
            return None
        lateness = seconds - time - period * (samples - middle)
        uncertainty = 2 * lateness.mean() / seconds[-1]
        load = _BITS_PER_BYTE * sizes[-1] / samples[-1] / period / (self._baud or math.inf)
        return Delivery(float(1 / period), float(uncertainty), self._baud, float(load))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"
