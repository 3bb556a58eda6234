"""A file of named arrays as a capture: NumPy, MATLAB, HDF5 or TDMS."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array, Floats, split_pairs
from firmware_interface.device import Cause, Gap, RawBlock, missing_samples
from firmware_interface.files.capture import MAX_CHANNELS, UNEVEN_NOTE, Channel, numbered
from firmware_interface.files.failures import check_channel_count, readable
from firmware_interface.files.simulated_steps import run_blocks
from firmware_interface.files.variable import Contents, Variable

_TIME_NAMES = ("time", "t", "times", "time_s")
_RATE_NAMES = ("sample_rate", "samplerate", "fs", "rate")
_INTERVAL_NAMES = ("sample_interval", "tinterval", "dt", "spacing")
_VALUE_NAMES = ("data", "values")  # a field that says less than its struct's name does
_MAX_LISTED = 8  # variables that are left out


class ArrayCapture:
    """A `PointCapture` of a file's longest variables.

    A vector is a channel under its own name. The rows of a matrix, and the two parts of a complex
    number, are channels without names. Times are a variable called `time` or `t`, or an evenly
    rising first row, unless `time_column` is "none". A scalar such as `sample_rate` or `dt` gives
    the interval too.
    """

    def __init__(self, path: Path, contents: Contents, time_column: str | None = None) -> None:
        self.path, self.progress, self.uneven = path, 0.0, False
        variables = [v for v in contents.variables if _is_numeric(v) and v.length]
        self._variables, left_out = _longest(variables, path)
        self._length = self._variables[0].length
        self.notes = [f"{path.name}: {note}" for note in (*contents.notes, *left_out)]
        check_channel_count(path, sum(_row_count(variable) for variable in self._variables))
        self._variables = _with_one_clock(self._variables, path)
        channels = _channels(self._variables)
        names = [channel.name for channel in channels]
        self._time_row = _time_row(names, first := next(self._pieces()), time_column, path)
        self.start_time = None if self._time_row is None else float(first[self._time_row, 0])
        if self._time_row is None:
            self.sample_interval = _stated_interval(self._variables, variables, path)
        else:
            self.sample_interval = _interval(first[self._time_row], path)
            if _is_uneven(first[self._time_row], self.sample_interval):
                self.uneven, self.sample_interval = True, None
                self.notes.append(UNEVEN_NOTE)
            if not channels.pop(self._time_row).name:
                self.notes.append(f"the first column of {path.name} is taken as time, in seconds")
        if not channels:
            raise InputError(f"{path} holds times, and no samples of the same length")
        self.named = all(channel.name for channel in channels)
        self.channels = channels if self.named else numbered(len(channels))

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        return run_blocks(self.points()) if self.uneven else self._even_blocks()

    def points(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield (n,) seconds and (channels, n) volts, unless samples are missing between them."""
        if self._time_row is None:
            raise InputError(f"{self.path} has no times. Give --time-column, or no --resample")
        if not self.uneven and any(missing_samples(block.gaps) for block in self._even_blocks()):
            raise InputError(
                f"{self.path} has even steps with samples missing, which --resample would fill in"
            )
        for rows in self._read():
            if not np.isfinite(rows[self._time_row]).all():
                raise InputError(f"{self.path} has a time that is not a number")
            yield rows[self._time_row], np.delete(rows, self._time_row, axis=0)

    def _even_blocks(self) -> Iterator[RawBlock]:
        previous = np.empty(0)
        for rows in self._read():
            with readable(self.path):
                blocks = list(self._split_at_jumps(rows, previous))
            previous = rows[self._time_row or 0, -1:]
            yield from blocks

    def _read(self) -> Iterator[Floats]:
        done, pieces = 0, self._pieces()
        while done < self._length:
            with readable(self.path):
                rows = next(pieces)
            done += rows.shape[1]
            self.progress = done / self._length
            yield rows

    def _split_at_jumps(self, rows: Floats, previous_time: Floats) -> Iterator[RawBlock]:
        if self._time_row is None or self.sample_interval is None:
            yield RawBlock(rows)
            return
        times, volts = rows[self._time_row], np.delete(rows, self._time_row, axis=0)
        before = previous_time if len(previous_time) else times[:1] - self.sample_interval
        steps = np.rint(np.diff(times, prepend=before) / self.sample_interval)
        starts = sorted({0, *np.flatnonzero(steps != 1).tolist()})
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            count = int(steps[start]) - 1 if 1 <= steps[start] < 2**53 else None
            gaps = () if count == 0 else (Gap(Cause.CAPTURE, count),)
            yield RawBlock(volts[:, start:stop], gaps=gaps)

    def _pieces(self) -> Iterator[Floats]:
        for pieces in zip(*(variable.pieces() for variable in self._variables), strict=True):
            yield np.vstack([_real_rows(piece) for piece in pieces]).astype(np.float64, order="C")


def _is_numeric(variable: Variable) -> bool:
    dtype = variable.dtype
    if not dtype.names:
        return dtype.kind in "iufc"
    return len(variable.shape) == 1 and not dtype.hasobject


def _longest(variables: list[Variable], path: Path) -> tuple[list[Variable], list[str]]:
    """Choose the variables that are samples, and say which are left out."""
    for variable in variables:
        if len(variable.place) == 1 and not _is_table(variable):
            raise InputError(
                f"{path}: an array of shape {variable.shape} is not a table of samples and "
                f"channels; the limit on channels is {MAX_CHANNELS}"
            )
    length = max((v.length for v in variables if _is_table(v)), default=0)
    if not length or all(v.length == 1 and len(v.place) > 1 for v in variables):
        raise InputError(f"{path} holds no array of numbers; cells and objects are not read")
    chosen, notes = [], []
    for v in variables:
        if not _is_table(v):
            notes.append(f"{v.full_name} is left out, as its shape is {v.shape}")
        elif v.length == length:
            chosen.append(v)
        elif v.length > 1:
            notes.append(f"{v.full_name} is left out, as it has {v.length:,} samples of {length:,}")
    if len(notes) > _MAX_LISTED:
        notes[_MAX_LISTED:] = [f"{len(notes) - _MAX_LISTED:,} more variables are left out"]
    return chosen, notes


def _is_table(variable: Variable) -> bool:
    return len(variable.shape) <= 2 and variable.width <= MAX_CHANNELS


def _with_one_clock(variables: list[Variable], path: Path) -> list[Variable]:
    """Where each struct has its own copy of the times, keep the first."""
    clocks = [v for v in variables if v.name.lower() in _TIME_NAMES and _row_count(v) == 1]
    copies = [v for v in clocks if v.place[:-1] != clocks[0].place[:-1]]
    for copy in copies:
        if not all(map(np.array_equal, clocks[0].pieces(), copy.pieces())):
            raise InputError(
                f"{path}: the times in {clocks[0].full_name} and {copy.full_name} differ"
            )
    return [v for v in variables if v not in copies]


def _row_count(variable: Variable) -> int:
    if variable.dtype.names:
        return len(variable.dtype.names)
    return variable.width * (2 if variable.dtype.kind == "c" else 1)


def _real_rows(piece: Array) -> Array:
    if piece.dtype.names:
        return np.array([piece[0][name] for name in piece.dtype.names], np.float64)
    return split_pairs(piece)


def _channels(variables: list[Variable]) -> list[Channel]:
    """One for each row. A field has its full name only where its short one is not unique."""
    short = [
        v.place[-2] if len(v.place) > 1 and v.name.lower() in _VALUE_NAMES else v.name
        for v in variables
    ]
    uses, channels = Counter(short), list[Channel]()
    for variable, name in zip(variables, short, strict=True):
        if variable.dtype.names:
            channels += map(Channel, variable.dtype.names)
        elif (rows := _row_count(variable)) > 1:
            channels += [Channel("")] * rows
        else:
            channels.append(Channel(name if uses[name] == 1 else variable.full_name, variable.unit))
    return channels


def _stated_interval(chosen: list[Variable], variables: list[Variable], path: Path) -> float | None:
    """The interval that each variable states, or else the scalars nearest to it."""
    scalars = {
        (*v.place[:-1], v.name.lower()): float(next(v.pieces())[0, 0])
        for v in variables
        if v.length == 1
        and v.dtype.kind in "iuf"
        and v.name.lower() in _RATE_NAMES + _INTERVAL_NAMES
    }

    def interval_of(variable: Variable) -> float | None:
        around = [variable.place[:depth] for depth in reversed(range(len(variable.place)))]
        for owner in around:
            for name in _RATE_NAMES + _INTERVAL_NAMES:
                if (value := scalars.get((*owner, name), 0)) > 0:
                    return 1 / value if name in _RATE_NAMES else value
        return None

    stated = [(v, v.interval or interval_of(v)) for v in chosen]
    timed = [(v.full_name, interval) for v, interval in stated if interval is not None]
    for name, interval in timed[1:]:
        if not math.isclose(interval, timed[0][1], rel_tol=1e-6):
            raise InputError(
                f"{path}: the sample intervals differ: {timed[0][1]:g} s for {timed[0][0]} "
                f"and {interval:g} s for {name}"
            )
    return timed[0][1] if timed else None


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


def _is_uneven(times: Floats, interval: float) -> bool:
    """Whether the steps are a simulator's, and not a clock's with jitter or lost samples."""
    from firmware_interface.files.text import clock, irregular

    steps = np.diff(times)
    ticks = steps[steps > 0] / np.quantile(steps[steps > 0], 0.1, method="lower")
    are_whole = np.mean(np.abs(ticks - np.rint(ticks)) < 0.1) > 0.9 and ticks.min() > 0.5
    # Jitter cancels out from step to step, whereas steps of a free length wander off.
    counts = np.rint(steps / interval)
    keeps_time = counts.min() >= 1 and np.ptp(np.cumsum(steps / interval - counts)) < 1.5
    if are_whole or keeps_time or not irregular.only_restarts(times):
        return False
    return irregular.is_uneven(times, clock.measure_steps(times))
