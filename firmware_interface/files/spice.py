"""The .raw file of a SPICE transient analysis, in ASCII or binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface.device import RawBlock
from firmware_interface.files.capture import UNEVEN_NOTE, VOLTS, Channel
from firmware_interface.files.simulated_steps import fixed_step, run_blocks

MAX_VARIABLES = 1 << 14
_MAX_LINE = 1 << 16
_MAX_SETTINGS = 1000
_CHUNK_BYTES = 1 << 20
_SIGNATURE = re.compile(rb"(\xef\xbb\xbf|\xff\xfe)?Title:.*\nPlotname:", re.S)
_UNITS = {"voltage": VOLTS, "current": "A", "device_current": "A", "subckt_current": "A"}


def is_spice_raw(path: Path) -> bool:
    """Whether the file starts as a SPICE raw file does, in UTF-8 or UTF-16."""
    with _opened(path) as file:
        return bool(_SIGNATURE.match(file.read(4096).replace(b"\0", b"")))


@dataclass(frozen=True, slots=True)
class _Plot:
    """The header of one analysis. `variables` are names and kinds; the values follow at `start`."""

    name: str
    flags: list[str]
    variables: list[tuple[str, str]]
    points: int
    is_binary: bool
    is_ltspice: bool
    start: int

    @property
    def record(self) -> np.dtype:
        """One binary point. LTspice keeps all but the time in single precision."""
        is_single = self.is_ltspice and "double" not in self.flags
        first, rest = ["<c16"] * 2 if "complex" in self.flags else ("<f8", "<f8")
        rest = "<f4" if is_single and rest == "<f8" else rest
        return np.dtype([("time", first), ("values", rest, (len(self.variables) - 1,))])


class SpiceCapture:
    """A `PointCapture` of the first transient analysis in a file."""

    named = True

    def __init__(self, path: Path) -> None:
        self.path, self.progress = path, 0.0
        self.notes: list[str] = []
        with _opened(path) as file:
            self._encoding = "utf-16-le" if b"T\0i\0" in file.read(8) else "utf-8"
            self._size = path.stat().st_size
            file.seek(0)
            self._plot = self._find_transient(file)
        self.channels = [
            Channel(name, _UNITS.get(kind, kind)) for name, kind in self._plot.variables[1:]
        ]
        self.sample_interval = fixed_step(times for times, _ in self.points())
        self.start_time = next((float(times[0]) for times, _ in self.points()), None)
        self.uneven = self.sample_interval is None
        if self.uneven:
            self._note(UNEVEN_NOTE)

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every point from the start. Each run of a stepped analysis is a burst."""
        return run_blocks(self.points())

    def points(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield (n,) seconds and (channels, n) values."""
        plot, count = self._plot, 0
        with _opened(self.path) as file:
            file.seek(plot.start)
            for times, values in self._binary(file) if plot.is_binary else self._ascii(file):
                if not np.isfinite(times).all():
                    raise self._error("has a time that is not a number")
                count += len(times)
                self.progress = file.tell() / self._size
                # LTspice uses the sign of a time as a mark of its own.
                yield np.abs(times) if plot.is_ltspice else times, values
        if not count:
            raise self._error("holds no points")
        if plot.points and count != plot.points:
            self._note(f"{self.path.name} states {plot.points:,} points, but holds {count:,}")
        self.progress = 1.0

    def _binary(self, file: BinaryIO) -> Iterator[tuple[Floats, Floats]]:
        plot, record = self._plot, self._plot.record
        room = (self._size - plot.start) // record.itemsize
        # A simulator that was stopped has not written the number of points.
        count = min(plot.points or room, room)
        is_by_variable = "fastaccess" in plot.flags
        if is_by_variable and count < plot.points:
            raise self._error("is cut short")
        size = max(_CHUNK_BYTES // record.itemsize, 1)
        for start in range(0, count, size):
            length = min(size, count - start)
            if is_by_variable:
                kind = record["values"].base
                file.seek(plot.start + 8 * start)
                times, rows = np.fromfile(file, "<f8", length), []
                for row in range(len(self.channels)):
                    file.seek(plot.start + 8 * count + (row * count + start) * kind.itemsize)
                    rows.append(np.fromfile(file, kind, length))
                values = np.array(rows)
            else:
                records = np.fromfile(file, record, length)
                times, values = records["time"], records["values"].T
            with np.errstate(invalid="ignore"):
                values = values.astype(np.float64, order="C")
            yield times, values
        after = file.read(16).replace(b"\0", b"").strip()
        if after.startswith((b"Title:", b"Plotname:")):
            self._note(f"only the first transient analysis in {self.path.name} is read")
        elif self._size - plot.start >= (count + 1) * record.itemsize:
            raise self._error(f"holds more than the {count:,} points that it states")

    def _ascii(self, file: BinaryIO) -> Iterator[tuple[Floats, Floats]]:
        """A point is its number, its time and its values, over any number of lines."""
        width, done = len(self._plot.variables) + 1, 0
        words: list[str] = []
        has_more = True
        while has_more:
            text = file.read(_CHUNK_BYTES).decode(self._encoding, "replace") + self._line(file)
            text, *later = re.split("Title:|Plotname:", text, maxsplit=1)
            has_more = not later and file.tell() < self._size
            if later:
                self._note(f"only the first transient analysis in {self.path.name} is read")
            words += text.split()
            whole = len(words) - len(words) % width
            try:
                rows = np.array(words[:whole], np.float64).reshape(-1, width).T
            except ValueError:
                raise self._error(
                    f"has a value that is not a number after point {done:,}"
                ) from None
            del words[:whole]
            # The count starts again with each run of a stepped analysis.
            is_astray = (np.diff(rows[0], prepend=done - 1) != 1) & (rows[0] != 0)
            if is_astray.any():
                raise self._error(f"lacks a value near point {done + is_astray.argmax():,}")
            if whole:
                done = int(rows[0, -1]) + 1
                yield rows[1], rows[2:].copy()

    def _find_transient(self, file: BinaryIO) -> _Plot:
        others: list[str] = []
        while file.tell() < self._size and len(others) < _MAX_SETTINGS:
            plot = self._read_header(file)
            if plot.variables[0][1] == "time" and "complex" not in plot.flags:
                if len(plot.variables) == 1:
                    raise self._error("holds only times")
                return plot
            others.append(plot.name)
            if plot.is_binary:
                file.seek(min(plot.start + plot.points * plot.record.itemsize, self._size))
            else:
                self._skip_ascii_values(file)
        raise InputError(
            f"{self.path} is a SPICE raw file of {others[0][:60]!r}, "
            "with no transient analysis. Simulate with .tran"
        )

    def _skip_ascii_values(self, file: BinaryIO) -> None:
        while (start := file.tell()) < self._size:
            if self._line(file).startswith(("Title:", "Plotname:")):
                file.seek(start)
                return

    def _read_header(self, file: BinaryIO) -> _Plot:
        settings: dict[str, str] = {}
        for _ in range(_MAX_SETTINGS):
            key, _, value = self._line(file).partition(":")
            settings[key.strip().lower()] = value.strip()
            if "variables" in settings:
                break
        counts = [settings.get(key, "") for key in ("no. variables", "no. points")]
        if "variables" not in settings or not all(re.fullmatch("[0-9]{1,15}", c) for c in counts):
            raise self._error("does not state its variables and its number of points")
        width, points = map(int, counts)
        if not 1 <= width <= MAX_VARIABLES:
            raise InputError(
                f"{self.path} states {width:,} variables, and the limit is {MAX_VARIABLES:,}. "
                "Keep only the ADCs' outputs, with .save"
            )
        lines = [settings["variables"]] if settings["variables"] else []
        lines += [self._line(file) for _ in range(width - len(lines))]
        variables = [(w[1], w[2].lower()) for w in map(str.split, lines) if len(w) > 2]
        form = self._line(file).strip().lower()
        if len(variables) < width or form not in ("binary:", "values:"):
            raise self._error(f"does not list the {width:,} variables that it states")
        return _Plot(
            settings.get("plotname", ""),
            settings.get("flags", "").lower().split(),
            variables,
            points,
            is_binary=form == "binary:",
            is_ltspice=self._encoding != "utf-8" or "LTspice" in settings.get("command", ""),
            start=file.tell(),
        )

    def _line(self, file: BinaryIO) -> str:
        line = file.readline(_MAX_LINE)
        if len(line) == _MAX_LINE:
            raise self._error(f"has a line longer than the limit of {_MAX_LINE:,} bytes")
        if self._encoding != "utf-8":
            line += file.read(1)
        return line.decode(self._encoding, "replace")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path} is a SPICE raw file that {problem}. Simulate it again")


def _opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
