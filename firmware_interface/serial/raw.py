"""Reading a board that sends bare interleaved codes."""

import numpy as np

from core.arithmetic.folding import Folding
from core.arrays import Floats
from core.checking.noise import agreement, comparable
from firmware_interface.columns import Columns
from firmware_interface.device import RawBlock
from firmware_interface.serial.unframed import UnframedReader

_JUDGED_ROWS = 64  # enough that a wrong alignment does not agree by chance
_AGREES = 0.6  # of an agreement that is 1 for sound pairs and 0 for unrelated ones
_DISAGREES = 0.3  # lower, so that a noisy stream is not realigned again and again


class RawReader(UnframedReader):
    """A `Reader` for bare interleaved codes.

    Nothing marks where a sample starts, so it is found as the place at which the pairs agree:
    at first, and again if they stop agreeing, as they do after a lost byte. The last
    `references` inputs are no ADCs, and have no part in that.
    """

    mode = "raw"
    awaited = "samples"

    def __init__(
        self, columns: Columns, dtype: np.dtype, moduli: Folding, references: int = 0
    ) -> None:
        super().__init__(columns)
        self._dtype, self._moduli = dtype, moduli
        self._adcs = len(columns.inputs) - references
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
            self._tail = data[rows * self._row_size + shift :]
            self._break()
            return []
        self._tail = data[rows * self._row_size :]
        return [self._block(self._volts(data, 0, rows))]

    def _best_shift(self, data: bytes, start: int) -> int:
        scores = [self._agreement(data, start + shift) for shift in range(self._row_size)]
        return int(np.argmax(scores)) if max(scores) > _AGREES else 0

    def _agreement(self, data: bytes, start: int) -> float:
        outputs = comparable(self._moduli, self._volts(data, start, _JUDGED_ROWS)[: self._adcs])
        return float(np.nan_to_num(agreement(self._moduli, outputs).real.mean()))

    def _volts(self, data: bytes, start: int, rows: int) -> Floats:
        codes = np.frombuffer(data, self._dtype, rows * len(self._columns), start)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._columns.volts(codes.reshape(rows, -1))
