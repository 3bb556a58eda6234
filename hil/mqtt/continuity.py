"""Turning messages that may be lost or repeated into a stream whose every gap is stated."""

import numpy as np

from firmware_interface import Cause, Gap
from firmware_interface.device import missing_samples
from hil.mqtt.messages import SamplesHeader, Status
from hil.stream.results import ResultBlock


class Continuity:
    """Follows one stream. A client that joins late starts where it joined, without a gap."""

    def __init__(self, stream: str) -> None:
        self.stream = stream
        self._sequence = -1
        self._next_sample: int | None = None

    def expect(self, status: Status) -> None:
        """Note where the stream stands, from a status that was heard as it was sent."""
        if self._next_sample is None:
            self._next_sample = status.next_sample

    def accept(self, header: SamplesHeader, block: ResultBlock) -> ResultBlock | None:
        """Return the block with any loss on the way added to its gaps; None for a duplicate."""
        if header.sequence <= self._sequence:
            return None
        if self._next_sample is not None:
            unseen = block.first_sample - missing_samples(block.gaps) - self._next_sample
            if unseen > 0:
                block = block.after((Gap(Cause.TRANSPORT, unseen), *block.gaps))
        self._sequence, self._next_sample = header.sequence, block.next_sample
        return block

    def finish(self, status: Status, sample_rate: float) -> ResultBlock | None:
        """Return an empty block with a gap, if the stream's last samples never came."""
        if self._next_sample is None or (status.next_sample or 0) <= self._next_sample:
            return None
        end = status.next_sample or 0
        gap, self._next_sample = Gap(Cause.TRANSPORT, end - self._next_sample), end
        nothing = np.empty(0, np.complex64), np.empty(0, np.float32), np.empty(0, np.uint8)
        return ResultBlock(*nothing, end, sample_rate, status.time, gaps=(gap,))
