"""Readings in memory, and reading them as a device."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from core.arrays import Array, Floats
from firmware_interface import DeviceInfo, RawBlock
from firmware_interface.pacing import block_size_for


@dataclass(frozen=True, eq=False)
class Capture:
    """Consecutive readings of a bench's inputs, as `simulate` returns them.

    Attributes:
        volts: (ADCs, n), in the order of the bench file.
        sample_rate: Hz, or None if it is not known.
        truth: (n,) the input itself, volts, where it is known.
        name: What to call it in messages and plots.
        simulated: How many samples `simulate` made, whether or not it kept them.
    """

    volts: Floats = field(repr=False)
    sample_rate: float | None = None
    truth: Array | None = field(default=None, repr=False)
    name: str = "the array"
    simulated: int = 0

    @property
    def times(self) -> Floats:
        """(n,) seconds from the first sample; without a `sample_rate`, the samples' indices."""
        return np.arange(self.volts.shape[1]) / (self.sample_rate or 1.0)


class CaptureDevice:
    """A `Device` that gives the readings of a `Capture`."""

    def __init__(self, capture: Capture) -> None:
        self._capture = capture

    def open(self) -> DeviceInfo:
        return DeviceInfo(self._capture.name, self._capture.sample_rate, live=False)

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        whole = RawBlock(self._capture.volts, truth=self._capture.truth)
        size = block_size_for(None, paced=False)
        for start in range(0, whole.count, size):
            if stop.is_set():
                return
            yield whole[start : start + size]

    def close(self) -> None:
        """There is nothing to let go of."""
