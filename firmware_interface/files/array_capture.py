"""A .npy, .npz or .mat file as a capture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array, Floats, split_pairs
from firmware_interface.device import Cause, Gap, RawBlock
from firmware_interface.files.capture import Channel, numbered
from firmware_interface.files.stored_arrays import Variable, read_variables, readable

_TIME_NAMES = ("time", "t", "times", "time_s")
_RATE_NAMES = ("sample_rate", "samplerate", "fs", "rate")
_INTERVAL_NAMES = ("sample_interval", "tinterval", "dt")


class ArrayCapture:
    """A `Capture` of a file's longest variables.

    A vector is a channel under its own name. The rows of a matrix, and the two parts of a complex
    number, are channels without names. Times are a variable called `time` or `t`, or an evenly
    rising first row, unless `time_column` is "none". A scalar such as `sample_rate` or `dt` gives
    the interval too.
    """

    def __init__(self, path: Path, time_column: str | None = None) -> None:
        self.path, self.progress = path, 0.0
        variables = read_variables(path)
        self._length = max((variable.length for variable in variables), default=0)
        if not self._length:
            raise InputError(f"{path} holds no array of numbers")
        self._variables = [v for v in variables if v.length == self._length]
        self.notes = [
            f"{path.name}: {v.name} is left out, as it has {v.length:,} samples of {self._length:,}"
            for v in variables
            if 1 < v.length < self._length
        ]
        names = [name for variable in self._variables for name in _names(variable)]
        with readable(path):
            first = next(self._pieces())
            scalars = {
                v.name.lower(): float(next(v.pieces())[0, 0])
                for v in variables
                if v.length == 1 and v.dtype.kind in "iuf"
            }
        self._time_row = _time_row(names, first, time_column, path)
        if self._time_row is None:
            rates = [1 / scalars[name] for name in _RATE_NAMES if scalars.get(name, 0) > 0]
            intervals = [scalars[name] for name in _INTERVAL_NAMES if scalars.get(name, 0) > 0]
            self.sample_interval = next(iter(rates + intervals), None)
        else:
            self.sample_interval = _interval(first[self._time_row], path)
            if not names.pop(self._time_row):
                self.notes.append(f"the first column of {path.name} is taken as time, in seconds")
        self.named = all(names)
        self.channels = [Channel(name) for name in names] if self.named else numbered(len(names))

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        done, previous = 0, np.empty(0)
        with readable(self.path):
            for rows in self._pieces():
                done += rows.shape[1]
                self.progress = done / self._length
                if self._time_row is None or self.sample_interval is None:
                    yield RawBlock(rows)
                    continue
                times, volts = rows[self._time_row], np.delete(rows, self._time_row, axis=0)
                before = previous if len(previous) else times[:1] - self.sample_interval
                steps = np.rint(np.diff(times, prepend=before) / self.sample_interval)
                starts = sorted({0, *np.flatnonzero(steps != 1).tolist()})
                for start, stop in zip(starts, [*starts[1:], None], strict=True):
                    count = int(steps[start]) - 1 if 1 <= steps[start] < 2**53 else None
                    gaps = () if count == 0 else (Gap(Cause.CAPTURE, count),)
                    yield RawBlock(volts[:, start:stop], gaps=gaps)
                previous = times[-1:]

    def _pieces(self) -> Iterator[Floats]:
        for pieces in zip(*(variable.pieces() for variable in self._variables), strict=True):
            yield np.vstack([_real_rows(piece) for piece in pieces]).astype(np.float64, order="C")


def _real_rows(piece: Array) -> Array:
    if piece.dtype.names:
        return np.array([piece[0][name] for name in piece.dtype.names], np.float64)
    return split_pairs(piece)


def _names(variable: Variable) -> list[str]:
    if variable.dtype.names:
        return list(variable.dtype.names)
    rows = variable.width * (2 if variable.dtype.kind == "c" else 1)
    return [variable.name] if rows == 1 else [""] * rows


def _time_row(names: list[str], first: Floats, asked: str | None, path: Path) -> int | None:
    lowered = [name.lower() for name in names]
    if asked is None:
        found = [row for row, name in enumerate(lowered) if name in _TIME_NAMES]
        if found or names[0] or len(names) == 1 or first.shape[1] < 8:
            return next(iter(found), None)
        steps = np.diff(first[0])
        even = np.abs(steps - np.median(steps)) <= 0.01 * np.median(steps)
        return 0 if np.all(steps > 0) and even.mean() > 0.9 else None
    if asked.lower() in lowered:
        return lowered.index(asked.lower())
    if asked.isdecimal() and 1 <= int(asked) <= len(names):
        return int(asked) - 1
    if asked.lower() != "none":
        raise InputError(f"{path} has no column {asked!r} for --time-column")
    return None


def _interval(times: Floats, path: Path) -> float:
    steps = np.diff(times)
    if not (len(steps) and (usual := np.median(steps)) > 0):
        raise InputError(f"the times in {path} do not rise; --time-column none reads them as data")
    return float(np.mean(steps[np.abs(steps - usual) <= usual / 2]))
