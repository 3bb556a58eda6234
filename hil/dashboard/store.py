"""A decoded capture in a temporary file, from which any stretch can be drawn at once."""

import tempfile
from bisect import bisect_right

import numpy as np

from core import Flag
from core.arrays import Array, Floats
from hil.stream.results import ResultBlock

_COARSE = 256  # samples whose extremes are kept in memory
_MOST_READ = 1 << 19  # samples; a longer stretch is drawn from those extremes


class SampleStore:
    """Samples by their number, in which gaps of known length count.

    A sample's row has its real and imaginary part, its `p_wrong`, its readings, and its flags.

    Attributes:
        end: The number that follows the last sample. The first has the number 0.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._numbers: list[int] = []  # of the first sample of each unbroken run
        self._places: list[int] = []  # and its row
        self.count = self.end = self.suspect = self._origin = self._columns = 0

    def add(self, block: ResultBlock, readings: Floats) -> None:
        """Take the next samples, with their (inputs, n) readings."""
        if not block.count:
            return
        self._origin = self._origin if self.count else block.first_sample
        number = max(block.first_sample - self._origin, self.end)
        if number > self.end or not self.count:
            self._numbers.append(number)
            self._places.append(self.count)
        rows = block.values.real, block.values.imag, block.p_wrong, *readings, block.flags
        with np.errstate(over="ignore"):
            self._file.write(np.stack(rows, axis=1, dtype=np.float32, casting="unsafe").data)
        self._columns, self.count, self.end = (
            len(rows),
            self.count + block.count,
            number + block.count,
        )
        self.suspect += int(block.suspect.sum())

    def finish(self) -> None:
        """Call it after the last samples, of which there must be some."""
        self._file.flush()
        self._rows = np.memmap(self._file, np.float32, "r", shape=(self.count, self._columns))
        parts = (
            self._rows[start : start + _MOST_READ] for start in range(0, self.count, _MOST_READ)
        )
        coarse = [_extremes(part, part, np.arange(0, len(part), _COARSE)) for part in parts]
        self._low, self._high = map(np.vstack, zip(*coarse, strict=True))

    def close(self) -> None:
        """Remove the file."""
        vars(self).pop("_rows", None)
        self._file.close()

    def window(self, first: int, width: int, columns: int) -> dict[str, object]:
        """For each column of `width` numbers: the extremes of each entry, and all flags."""
        edges = self._places_of(first + width * np.arange(columns + 1))
        filled, (start, stop) = np.diff(edges) > 0, edges[[0, -1]]
        low, high = np.full((2, columns, self._columns), np.nan)
        if stop - start > _MOST_READ:
            span = slice(start // _COARSE, -(-stop // _COARSE))
            starts = edges[:-1][filled] // _COARSE - span.start
            low[filled], high[filled] = _extremes(self._low[span], self._high[span], starts)
        elif stop > start:
            rows = self._rows[start:stop]
            low[filled], high[filled] = _extremes(rows, rows, edges[:-1][filled] - start)
        flags = np.nan_to_num(high[:, -1]).astype(int).tolist()
        extremes = {"low": low.T[:-1].tolist(), "high": high.T[:-1].tolist()}
        return {"first": first, "width": width, "flags": flags, **extremes}

    def next_suspect(self, after: int) -> int | None:
        """The first sample of the next stretch of suspect ones, or else of the first."""
        start = int(self._places_of(np.array([after + 1]))[0])
        blocks = np.flatnonzero(_is_suspect(self._high))
        later = blocks >= start // _COARSE
        for begin, chosen in ((start, blocks[later]), (0, blocks)):
            for first in map(int, chosen * _COARSE):
                before = bool(first and _is_suspect(self._rows[first - 1 : first])[0])
                rises = (
                    np.diff(_is_suspect(self._rows[first : first + _COARSE]), prepend=before) > 0
                )
                if len(places := [p for p in first + np.flatnonzero(rises) if p >= begin]):
                    run = bisect_right(self._places, places[0]) - 1
                    return self._numbers[run] + int(places[0]) - self._places[run]
        return None

    def _places_of(self, numbers: Array) -> Array:
        """The row of each, or in a gap that of the next sample."""
        runs = np.maximum(np.searchsorted(self._numbers, numbers, "right") - 1, 0)
        places = np.array([*self._places, self.count])
        within = np.maximum(numbers - np.array(self._numbers)[runs], 0)
        return np.asarray(np.minimum(places[runs] + within, places[runs + 1]))


def _extremes(low: Array, high: Array, starts: Array) -> tuple[Array, Array]:
    """From each start to the next. The last entry of the greatest holds all of their flags."""
    least, greatest = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    greatest[:, -1] = np.bitwise_or.reduceat(high[:, -1].astype(np.uint8), starts)
    return least, greatest


def _is_suspect(rows: Array) -> Array:
    return np.asarray(rows[:, -1].astype(np.int16) & Flag.SUSPECT.value)
