"""Recording the results that a client receives."""

from collections.abc import Callable, Iterable
from pathlib import Path

from firmware_interface import Cause
from firmware_interface.device import missing_samples
from hil.mqtt.messages import Meta
from hil.storage.sigmf import RESULT_SUFFIXES, files_of
from hil.storage.writers import ResultRecording
from hil.stream.results import ResultBlock

_ON_THE_WAY = {Cause.BROKER, Cause.TRANSPORT, Cause.OVERRUN}


class ReceivedRecording:
    """Its `files` are made when the first block comes.

    Attributes:
        count, lost: The samples written, and those in gaps of known length.
        gaps, unknown_gaps: The number of all gaps, and of those whose length is not known.
        lost_tail: Whether the stream ends with samples that were lost on their way here.
    """

    def __init__(self, base: Path) -> None:
        self._base, self.files = base, files_of(base, RESULT_SUFFIXES)
        self.count = self.lost = self.gaps = self.unknown_gaps = 0
        self.lost_tail = False

    def store(self, blocks: Iterable[ResultBlock], meta: Callable[[], Meta | None]) -> None:
        """Write the blocks. It is marked complete unless this raises, or the tail is lost."""
        recording, described, complete = None, False, False
        try:
            for block in blocks:
                recording = recording or ResultRecording(self._base, block.sample_rate, {})
                if not described and (about := meta()):
                    recording.describe({"core:hw": about.device, "sradc:meta": about.model_dump()})
                    described = True
                recording.write(block)
                self._count(block)
            complete = not self.lost_tail
        finally:
            if recording:
                recording.close(complete=complete)

    def _count(self, block: ResultBlock) -> None:
        self.count += block.count
        self.lost += missing_samples(block.gaps)
        self.gaps += len(block.gaps)
        self.unknown_gaps += sum(gap.count is None for gap in block.gaps)
        lost_before = self.lost_tail or any(gap.cause in _ON_THE_WAY for gap in block.gaps)
        self.lost_tail = lost_before and not block.count
