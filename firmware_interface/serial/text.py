"""Reading a board that prints a line of numbers per sample, as for the Arduino plotter."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from core.arrays import Floats
from firmware_interface.columns import Columns
from firmware_interface.device import DeviceInfo, RawBlock
from firmware_interface.serial.labels import LabelMatcher, Labels, UnreadableLineError
from firmware_interface.serial.reader import is_text, quoted
from firmware_interface.serial.unframed import UnframedReader

MAX_LINE = 4096

_NAME = rb"[A-Za-z_][\w.]{0,40}+"
_DECIMAL = rb"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_NUMBER = re.compile(rb"(?<![^ \n:=])(%s(?![^ \nA-Za-z_])|-?(?:nan|inf|ovf)(?![^ \n]))" % _DECIMAL)

# A line's shape is the line with `#` for each number. Lines of one shape are read together.
_PLAIN = bytes.maketrans(b",;\t#", b"   ?")
_FIELD = re.compile(rb"(?:(%s) ?[:=] *+)*+#" % _NAME)
_SAMPLE = re.compile(rb"(?: *+(?:%s ?[:=] *+)*+#)++ *+" % _NAME)


class TextReader(UnframedReader):
    """A `Reader` for a line of numbers per sample. Any other line is a gap of unknown length."""

    mode = "text"

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        self.awaited = f"line of {len(columns)} numbers"
        self._matcher = LabelMatcher(columns)  # outlives a restart: the board is the same

    def restart(self) -> None:
        """Forget what came before, and distrust the first line, which may be cut."""
        super().restart()
        self._in_first_line, self.refusal = True, ""

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, once samples have come."""
        info = super().info(port)
        if info and self._matcher.note:
            return replace(info, notes=(*info.notes, self._matcher.note))
        return info

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return a block for each run of good lines that `data` completes."""
        if not (lines := self._whole_lines(data)):
            return []
        pieces = _NUMBER.split(b"\n".join(lines).translate(_PLAIN))
        shapes = b"#".join(pieces[::2]).split(b"\n")
        numbers = np.array(b" ".join(pieces[1::2]).replace(b"ovf", b"nan").split(), np.float64)
        blocks: list[RawBlock] = []
        run: list[Floats] = []
        next_line = next_number = 0
        for shape, alike in groupby(shapes):
            count = len(list(alike))
            codes = numbers[next_number : next_number + count * shape.count(b"#")]
            next_line, next_number = next_line + count, next_number + len(codes)
            if not shape.strip(b" "):
                continue
            try:
                run.append(self._volts(shape, codes.reshape(count, -1)))
            except UnreadableLineError as reason:
                blocks += self._end(run)
                self._refuse(lines[next_line - 1], str(reason))
        return blocks + self._end(run)

    def _whole_lines(self, data: bytes) -> list[bytes]:
        *lines, tail = (self._tail + data.replace(b"\r", b"\n")).split(b"\n")
        self._tail = tail[: MAX_LINE + 1]  # if it is longer, it is refused either way
        if lines and self._in_first_line:
            self._in_first_line = False
            self._take_heading(lines.pop(0)[:MAX_LINE])
        if max(map(len, lines), default=0) > MAX_LINE:
            lines = [line[:MAX_LINE] + b"?" * (len(line) > MAX_LINE) for line in lines]
        return list(filter(None, lines))

    def _volts(self, shape: bytes, codes: Floats) -> Floats:
        places = self._matcher.places(_labels_of(shape), len(codes))
        with np.errstate(over="ignore", invalid="ignore"):
            return self._columns.volts_at(codes, places)

    def _end(self, run: list[Floats]) -> list[RawBlock]:
        """Empty `run` into a block."""
        blocks = [self._block(np.hstack(run))] if run else []
        run.clear()
        return blocks

    def _refuse(self, line: bytes, reason: str) -> None:
        if len(line) > MAX_LINE:
            reason = f"is longer than {MAX_LINE:,} bytes"
        elif not is_text(line):
            reason = "is not plain text: check baud and protocol"
        else:
            self._take_heading(line)
        self.refusal = f"the line {quoted(line)} {reason}"
        self._break()

    def _take_heading(self, line: bytes) -> None:
        names = line.translate(_PLAIN).replace(b":", b" ").decode(errors="replace").split()
        self._matcher.take_heading(names)


def _labels_of(shape: bytes) -> Labels:
    if not _SAMPLE.fullmatch(shape):
        raise UnreadableLineError("is not numbers like 512,300 or A0:512,A1:300")
    return tuple(label.decode() for label in _FIELD.findall(shape))
