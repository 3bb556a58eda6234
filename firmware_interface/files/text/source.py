"""A text file as a stream of whole lines, within the limits on their size."""

import codecs
import io
import re
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from core import InputError
from firmware_interface.files.encoding import detect_encoding

MAX_LINE = 1 << 16
MAX_COLUMNS = 1024
MAX_HEADER = 1 << 18
MAX_HEADER_LINES = 2000
_HEAD = 2 * MAX_HEADER
_CHUNK = 1 << 20
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CLOCK = r"(?:[\d./-]{8,10}[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
# What terminals put before each line. A bare time of day counts only where it is no column.
_STAMP = re.compile(
    r'^("?)'  # a spreadsheet may have quoted the stamp with the first value
    r"(?:[\d:. /-]{0,30}-> ?"
    rf"|\[{_CLOCK}\]:? *"
    rf"|{_CLOCK}(?: ?[>:] +| (?=[-+.\d]+,|[^\W\d]\w*[:=])))",
    re.M,
)
_STAMP_SAMPLE = 200
# With its FFT on, a Keysight scope appends a second table.
_SPECTRUM = re.compile(r"^(?:x-axis.*\n)?Hertz[,;\t]", re.M)
_ROW = re.compile(r"^[-+]?\d", re.M)


@dataclass(frozen=True, slots=True)
class TextChunk:
    """Whole lines that end in LF, the number of the first, and the share of the file read."""

    text: str
    line: int
    progress: float


class Source:
    """A text file, and `head`, the lines at its start. A terminal's time stamps are taken off.

    Attributes:
        spectrum_line: Where a table in hertz follows the samples, and so ends the text.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.is_stamped = False
        self.spectrum_line: int | None = None
        try:
            with path.open("rb") as file:
                start = file.read(_HEAD)
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}") from error
        self.encoding = _checked(encoding) if encoding else detect_encoding(start)
        try:
            text = start[:4096].decode(self.encoding, errors="replace")
        except UnicodeError as error:
            raise self.error(f"{error}. Check --encoding") from error
        if _CONTROL.search(text.rstrip("\0")) or (start and not start.strip(b"\0")):
            raise self.error(
                f"holds binary data, not {self.encoding} text. Export the waveform as CSV, "
                "or give --encoding if it is text"
            )
        chunks = self.chunks(size=_HEAD)
        first = next(chunks, TextChunk("", 1, 1.0))
        self.is_whole_in_head = len(first.text) < _HEAD
        chunks.close()
        if not first.text.strip():
            raise self.error("is empty. Export the waveform again")
        self.head = first.text.split("\n")[:-1]
        lines = [line for line in self.head[-_STAMP_SAMPLE:] if line.strip()]
        self.is_stamped = sum(bool(_STAMP.match(line)) for line in lines) > len(lines) / 2
        if self.is_stamped:
            self.head = _STAMP.sub(r"\1", first.text).split("\n")[:-1]
        if not any(map(str.strip, self.head)):
            raise self.error("holds only time stamps. Check that the board sends its samples")

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error that says where it is."""
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}.")

    def chunks(self, skip: int = 0, size: int = _CHUNK) -> Generator[TextChunk]:
        """Yield all but the first `skip` lines."""
        try:
            with io.TextIOWrapper(self.path.open("rb"), self.encoding, errors="replace") as file:
                total = max(self.path.stat().st_size, 1)
                for _ in range(skip):
                    file.readline(MAX_LINE + 1)
                line = skip + 1
                while text := file.read(size):
                    text += file.readline(MAX_LINE + 1)
                    if "\nx-axis" in text[-200:]:  # the next line says what table this begins
                        text += file.readline(MAX_LINE + 1)
                    # Instruments pad files with NUL, and DOS ended them with Ctrl-Z.
                    text = text.removeprefix("\ufeff").rstrip("\0\x1a")
                    text += "" if text.endswith("\n") else "\n"
                    self._check_lengths(text, line)
                    text = _STAMP.sub(r"\1", text) if self.is_stamped else text
                    if (end := _spectrum_in(text, follows_rows=line > 1)) is not None:
                        self.spectrum_line = line + text.count("\n", 0, end)
                        yield TextChunk(text[:end], line, 1.0)
                        return
                    yield TextChunk(text, line, min(file.buffer.tell() / total, 1.0))
                    line += text.count("\n")
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}") from error

    def _check_lengths(self, text: str, line: int) -> None:
        start = 0
        while start < len(text):
            end = text.rfind("\n", start, start + MAX_LINE + 1)
            if end < 0:
                raise self.error(
                    f"is longer than the limit of {MAX_LINE} characters. "
                    "Export a table with one row for each sample",
                    line + text.count("\n", 0, start),
                )
            start = end + 1


def _spectrum_in(text: str, *, follows_rows: bool) -> int | None:
    """Where the titles of a table in hertz begin, after some rows of numbers."""
    if "Hertz" not in text:
        return None
    found = _SPECTRUM.search(text)
    if found and (follows_rows or len(_ROW.findall(text, 0, found.start())) > 1):
        return found.start()
    return None


def _checked(encoding: str) -> str:
    try:
        "".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
