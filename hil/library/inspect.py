"""What a capture holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface import FileDevice, ReadOptions
from firmware_interface.device import missing_samples
from hil.formatting import Line, Printable, si, table
from hil.library import arguments
from hil.library.arguments import PathLike, Progress


@dataclass(frozen=True, repr=False)
class Inspection(Printable):
    """What `inspect` returns. It prints as a table. A list has an entry for each channel.

    Attributes:
        sample_interval_s: None if there is no even time base.
        first, last, min, max: In the channel's unit; None where there is no reading.
        missing: Rows without a reading.
        lost: Samples that are known to be missing in the `gaps`.
    """

    name: str
    channels: list[str]
    units: list[str | None]
    rows: int
    sample_interval_s: float | None
    uneven: bool
    first: list[float | None]
    last: list[float | None]
    min: list[float | None]
    max: list[float | None]
    missing: list[int]
    gaps: int
    lost: int
    bursts: int
    notes: list[str]

    @property
    def sample_rate(self) -> float | None:
        """Hz."""
        return 1 / self.sample_interval_s if self.sample_interval_s else None

    def lines(self) -> Iterator[Line]:
        timing = f"every {si(self.sample_interval_s, 's', 6)} ({si(self.sample_rate, 'S/s', 6)})"
        if not self.sample_rate:
            timing = "at uneven times" if self.uneven else "with no time base"
        yield f"{self.name}: {self.rows:,} rows, {timing}", "title"
        rows = [["channel", "unit", "first", "last", "least", "greatest", "missing"]]
        for place, (name, unit) in enumerate(zip(self.channels, self.units, strict=True)):
            levels = (each[place] for each in (self.first, self.last, self.min, self.max))
            cells = ("nan" if level is None else f"{level:.6g}" for level in levels)
            rows.append([name, unit or "–", *cells, f"{self.missing[place]:,}"])
        yield from table(rows)
        if self.bursts > 1:
            yield f"Separate runs or bursts: {self.bursts:,}.", ""
        if self.gaps:
            yield f"Gaps: {self.gaps:,}, with {self.lost:,} samples known to be missing.", "warning"
        yield from ((f"Note: {note}.", "info") for note in self.notes)


def inspect(
    capture: PathLike | Sequence[PathLike],
    *,
    options: ReadOptions | None = None,
    on_progress: Progress | None = None,
) -> Inspection:
    """Give a capture's channels, length and time base, as `sradc inspect` does.

    Args:
        capture: A file, or a list of files with one time base.
        options, on_progress: As for `decode`.

    Raises:
        InputError: The file was refused.
    """
    if not (paths := arguments.paths_in(capture)):
        raise InputError(f"capture must be one or more paths, not {type(capture).__name__}")
    device = FileDevice(paths, options=options)
    info = device.open()
    rows, gaps, lost, bursts = 0, 0, 0, 1
    first, last, low, high = np.full((4, len(device.channels)), np.nan)
    missing = np.zeros(len(device.channels), int)
    for block in device.blocks():
        gaps, lost = gaps + len(block.gaps), lost + missing_samples(block.gaps)
        bursts += block.new_burst and rows > 0
        if block.count:
            first, last = first if rows else block.volts[:, 0], block.volts[:, -1]
            low = np.fmin(low, np.fmin.reduce(block.volts, axis=1))
            high = np.fmax(high, np.fmax.reduce(block.volts, axis=1))
            missing += np.isnan(block.volts).sum(axis=1)
            rows += block.count
        if on_progress:
            on_progress(device.progress)
    return Inspection(
        name=info.identity,
        channels=[channel.name for channel in device.channels],
        units=[channel.unit for channel in device.channels],
        rows=rows,
        sample_interval_s=1 / info.sample_rate if info.sample_rate else None,
        uneven=device.uneven,
        first=_levels(first),
        last=_levels(last),
        min=_levels(low),
        max=_levels(high),
        missing=missing.tolist(),
        gaps=gaps,
        lost=lost,
        bursts=bursts,
        notes=list(device.notes),
    )


def _levels(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
