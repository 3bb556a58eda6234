"""Turning messages that may be lost or repeated into a stream whose every gap is stated."""

import time

import numpy as np

from firmware_interface import Cause, Gap
from firmware_interface.device import missing_samples
from hil.mqtt.messages import SamplesHeader
from hil.stream.results import ResultBlock


class Continuity:
    """Follows one stream. A client that joins late starts where it joined, without a gap."""

    def __init__(self, stream: str) -> None:
        self.stream = stream
        self._sequence = -1
        self._next_sample: int | None = None
        self._burst, self._sample_rate = 0, 1.0

    def expect(self, next_sample: int | None) -> None:
        """Note where the stream stands, unless that is known already."""
        if self._next_sample is None:
            self._next_sample = next_sample

    def accept(self, header: SamplesHeader, block: ResultBlock) -> ResultBlock | None:
        """Return the block with any loss on the way added to its gaps; None for a duplicate."""
        if header.sequence <= self._sequence:
            return None
        if self._next_sample is not None:
            unseen = block.first_sample - missing_samples(block.gaps) - self._next_sample
            if unseen > 0:
                block = block.after((Gap(Cause.TRANSPORT, unseen), *block.gaps))
        self._sequence, self._next_sample = header.sequence, block.next_sample
        self._burst, self._sample_rate = block.burst, block.sample_rate
        return block

    def finish(self, length: int | None, sample_rate: float | None) -> ResultBlock | None:
        """Return an empty block with a gap, unless all of a stream of `length` samples came."""
        if length is None or self._next_sample is None:
            missing, end = None, length or self._next_sample or 0
        elif length > self._next_sample:
            missing, end = length - self._next_sample, length
        else:
            return None
        nothing = np.empty(0, np.complex64), np.empty(0, np.float32), np.empty(0, np.uint8)
        rate, gap = sample_rate or self._sample_rate, Gap(Cause.TRANSPORT, missing)
        return ResultBlock(*nothing, end, rate, time.time(), self._burst, (gap,))
