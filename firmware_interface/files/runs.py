"""Captures of the same channels in one file, one after the other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from core import InputError
from firmware_interface.device import RawBlock
from firmware_interface.files.capture import CaptureFile


class RunsCapture:
    """A `CaptureFile` in which each run is a burst."""

    def __init__(self, runs: Sequence[CaptureFile]) -> None:
        first, self._runs, self.progress = runs[0], runs, 0.0
        self.path, self.channels, self.named = first.path, first.channels, first.named
        self.sample_interval, self.start_time = first.sample_interval, first.start_time
        self.notes = list(dict.fromkeys(note for run in runs for note in run.notes))
        for number, run in enumerate(runs, 1):
            intervals = run.sample_interval or 0, first.sample_interval or 0
            if run.channels != first.channels or not math.isclose(*intervals, rel_tol=1e-3):
                raise InputError(
                    f"{self.path}: run {number} has other channels or another rate than the "
                    "first; save each run in a file of its own"
                )

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        for number, run in enumerate(self._runs):
            for place, block in enumerate(run.blocks()):
                self.progress = (number + run.progress) / len(self._runs)
                yield replace(block, new_burst=True) if number and not place else block
