"""Reading boards that send bare numbers. With no counter and no checksum, loss can pass unseen."""

import re

import numpy as np

from core import Moduli
from core.arrays import Floats, pair_up
from core.trust.noise import agreement
from firmware_interface.columns import Columns
from firmware_interface.device import Cause, DeviceInfo, Gap, RawBlock

MAX_LINE = 4096

_LABEL = re.compile(rb"[A-Za-z_][\w.]{0,40} ?[:=]")  # as the Arduino plotter takes them
_NUMBER = rb"(?:[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|-?nan|-?inf)"
_PLAIN = bytes.maketrans(b",;\t\r", b"   \n")
_BROKEN = (Gap(Cause.LINK, None),)

_JUDGED_ROWS = 64
_AGREES, _DISAGREES = 0.6, 0.3


class _Unframed:
    start = stop = b""
    mode: str

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.restart()

    def restart(self) -> None:
        """Forget what came from the port before."""
        self._tail, self._understood = b"", False
        self._gaps: tuple[Gap, ...] = ()

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, once samples have come."""
        if not self._understood:
            return None
        note = f"the {self.mode} mode has no counter or checksum, so samples can be lost unseen"
        return DeviceInfo(f"{self.mode} board on {port}", None, live=True, notes=(note,))

    def _block(self, volts: Floats) -> RawBlock:
        gaps, self._gaps, self._understood = self._gaps, (), True
        return RawBlock(volts, gaps=gaps)


class TextReader(_Unframed):
    """A `Reader` for a line of numbers per sample. Any other line is a gap of unknown length."""

    mode = "text"

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        self.awaited = f"line of {len(columns)} numbers"
        row = rb" *+%s(?: ++%s){%d} *+" % (_NUMBER, _NUMBER, len(columns) - 1)
        self._other_line = re.compile(rb"^(?!%s$| *+$).*+$" % row, re.MULTILINE)

    def restart(self) -> None:
        """Forget what came before, and distrust the first line, which may be cut."""
        super().restart()
        self._tail = b"?"

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return a block for each run of good lines that `data` completes."""
        lines, _, tail = (self._tail + data.translate(_PLAIN)).rpartition(b"\n")
        self._tail = tail if len(tail) <= MAX_LINE else b"?"
        blocks = []
        lines = _LABEL.sub(b" ", lines).replace(b"ovf", b"nan")
        for index, run in enumerate(self._other_line.split(lines)):
            if index and self._understood:
                self._gaps = _BROKEN
            if numbers := run.split():
                codes = np.array(numbers, np.float64).reshape(-1, len(self._columns))
                blocks.append(self._block(self._columns.volts(codes)))
        return blocks


class RawReader(_Unframed):
    """A `Reader` for bare interleaved codes.

    Nothing marks where a sample starts, so it is found as the place at which the pairs agree:
    at first, and again if they stop agreeing, as they do after a lost byte.
    """

    mode = "raw"
    awaited = "samples"

    def __init__(self, columns: Columns, dtype: np.dtype, moduli: Moduli) -> None:
        super().__init__(columns)
        self._dtype, self._moduli = dtype, moduli
        self._row_size = dtype.itemsize * len(columns)

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return the whole samples so far, once there are enough to judge."""
        data = self._tail + data
        rows = len(data) // self._row_size - 1
        if rows < _JUDGED_ROWS:
            self._tail = data
            return []
        last = (rows - _JUDGED_ROWS) * self._row_size
        if not self._understood:
            data = data[self._best_shift(data, 0) :]
        elif self._agreement(data, last) < _DISAGREES and (shift := self._best_shift(data, last)):
            self._tail, self._gaps = data[rows * self._row_size + shift :], _BROKEN
            return []
        self._tail = data[rows * self._row_size :]
        return [self._block(self._volts(data, 0, rows))]

    def _best_shift(self, data: bytes, start: int) -> int:
        scores = [self._agreement(data, start + shift) for shift in range(self._row_size)]
        return int(np.argmax(scores)) if max(scores) > _AGREES else 0

    def _agreement(self, data: bytes, start: int) -> float:
        outputs = pair_up(self._volts(data, start, _JUDGED_ROWS), len(self._moduli))
        return float(np.nan_to_num(agreement(self._moduli, outputs).real.mean()))

    def _volts(self, data: bytes, start: int, rows: int) -> Floats:
        codes = np.frombuffer(data, self._dtype, rows * len(self._columns), start)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._columns.volts(codes.reshape(rows, -1))
