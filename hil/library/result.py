"""A decoded capture, in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from core import Calibration, Flag
from core.arrays import Array, Bools, Bytes, Complexes, Floats, Singles
from firmware_interface import Gap
from hil.bench import Bench
from hil.formatting import plain
from hil.library.tables import data_frame
from hil.report.signal_digest import CloseUp, SignalDigest
from hil.report.summary import Summary
from hil.stream.events import Event
from hil.stream.results import ResultBlock

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What `decode` returns. It prints as its summary and its events.

    Attributes:
        values: (n,) complex, volts. NaN where an input had no reading.
        p_wrong: (n,) the probability that each sample's fold is wrong.
        flags: (n,) `Flag` bits.
        sample_rate: Hz. It is 1 for a capture with no time base.
        gaps: Each gap, with the index in `values` of the sample that follows it.
        summary: The totals: `samples`, `suspect`, `lost` and the other keys of the telemetry.
        events: The notes and warnings of the run; the last hundred.
        reference: (1 or 2, n) volts, the bench's reference as it was read; None if it has none.
        bench: As it was given, or as it was found in the capture.
        calibration: With `self_calibrate`, the ADCs as they were last learned; otherwise None.
    """

    def __init__(
        self,
        blocks: Sequence[ResultBlock],
        sample_rate: float,
        summary: Summary,
        events: Sequence[Event],
        bench: Bench,
        close_up: CloseUp,
        calibration: Calibration | None = None,
    ) -> None:
        self.sample_rate, self.summary, self.events = sample_rate, summary, list(events)
        self.bench, self._close_up = bench, close_up
        self.values: Complexes = _joined([block.values for block in blocks], np.complex128)
        self.p_wrong: Singles = _joined([block.p_wrong for block in blocks], np.float32)
        self.flags: Bytes = _joined([block.flags for block in blocks], np.uint8)
        self.calibration = calibration
        references = [block.reference for block in blocks if block.reference is not None]
        self.reference: Floats | None = np.hstack(references) if references else None
        self.gaps: list[tuple[int, Gap]] = []
        self._blocks: list[ResultBlock] = []  # views of the arrays above
        start = 0
        for block in blocks:
            span = slice(start, start := start + block.count)
            self.gaps += [(span.start, gap) for gap in block.gaps]
            arrays = {name: getattr(self, name)[span] for name in ("values", "p_wrong", "flags")}
            self._blocks.append(replace(block, reference=None, **arrays))

    @property
    def times(self) -> Floats:
        """(n,) seconds from the `time_origin`. They jump at a gap of known length."""
        return _joined([block.times for block in self._blocks], np.float64)

    @property
    def bursts(self) -> Array:
        """(n,) the number, from 0, of the acquisition that each sample belongs to."""
        return _joined([np.full(block.count, block.burst) for block in self._blocks], np.int64)

    @property
    def suspect(self) -> Bools:
        """(n,) whether each sample is flagged `SUSPECT`."""
        suspect: Bools = self.flags & Flag.SUSPECT.value != 0
        return suspect

    def to_pandas(self) -> Any:
        """A DataFrame of a CSV output's columns, with `suspect` and `burst`. It needs pandas."""
        columns = {"time": self.times, "real": self.values.real, "imaginary": self.values.imag}
        trust = {"p_wrong": self.p_wrong, "flags": self.flags, "suspect": self.suspect}
        rows = () if self.reference is None else self.reference
        others = {f"reference {x}": row for x, row in zip(self.bench.reference, rows, strict=False)}
        return data_frame(columns | trust | {"burst": self.bursts} | others)

    def plot(self) -> Figure:
        """Draw the folded inputs, the recovered signal and its spectrum."""
        from hil.report.signal_plot import plot_signal

        digest = SignalDigest(self.sample_rate)
        for block in self._blocks:
            digest.add(block)
        return plot_signal(self.summary.meta.device, self.bench, self._close_up, digest)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        events = (plain(f"{event.level}: {event.message}") for event in self.events)
        return "\n".join([str(self.summary), *events])


def _joined(arrays: Sequence[Array], dtype: type) -> Array:
    return np.concatenate([np.empty(0, dtype), *arrays])
