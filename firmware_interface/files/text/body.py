"""The rows of a table as arrays: by a library's parser, or cell by cell where that refuses."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from core.arrays import Floats
from firmware_interface.files.text import settings
from firmware_interface.files.text.dialect import COMMENT_MARKS
from firmware_interface.files.text.header import SPICE_RUN, Header
from firmware_interface.files.text.labelled import LabelledDialect
from firmware_interface.files.text.source import MAX_COLUMNS, Source, TextChunk
from firmware_interface.files.text.table import TextTable

# SCPI instruments write these for infinity and for "not a number".
_SCPI_INFINITY = 9.9e37
_SCPI_NAN = 9.91e37
_FEW_CHARACTERS = 1 << 14


class Body:
    """One reading of some columns. All others must be empty, unless they are `ignored`."""

    def __init__(
        self,
        source: Source,
        table: TextTable,
        header: Header,
        columns: Sequence[int],
        ignored: Iterable[int],
        *,
        skip_text: bool,
    ) -> None:
        self._source, self._table, self._columns = source, table, list(columns)
        self._known = {*columns, *ignored}
        self._header = {_key(cells): _filled(cells) for cells in header.rows if any(cells)}
        self._skip_text = skip_text
        self._stray: tuple[int, str] | None = None
        self._message: tuple[int, str] | None = None
        self._rows = self._text_lines = 0
        # Arrow would read "800" as decimal, and "1e3" as a thousand.
        self._is_decimal = all(table.bases.get(column, 10) == 10 for column in columns)
        self._is_decimal &= not isinstance(table.dialect, LabelledDialect)
        self.notes: dict[str, str] = {}

    def read(self, chunks: Iterable[TextChunk]) -> Iterator[tuple[Floats, float]]:
        """Yield (columns, n) values, with the share of the file that has been read."""
        for chunk in chunks:
            # Loading the library takes longer than reading a small table without it.
            is_plain = self._is_decimal and len(chunk.text) > _FEW_CHARACTERS
            is_plain &= self._stray is None and self._message is None
            values = self._parse_clean(chunk.text) if is_plain else None
            if values is None:
                values = self._parse_cells(chunk)
            if (huge := np.abs(values) >= _SCPI_INFINITY).any():
                marks = values[huge]
                values[huge] = np.where(marks == _SCPI_NAN, np.nan, np.copysign(np.inf, marks))
            self._rows += values.shape[1]
            yield values, chunk.progress
        if self._text_lines > self._rows:
            self.notes["most"] = "Most lines after the first row are text, and are not read."

    def _parse_clean(self, text: str) -> Floats | None:
        dialect = self._table.dialect
        text = text.replace("∞", "inf").lstrip("\n")
        if text.isspace() or not text:
            return None
        # In a single column a blank line may be an empty cell, which calls for a note.
        if len(self._known) == 1 and "\n\n" in text:
            return None
        first = text[: text.index("\n")]
        width = len(dialect.cells(first))
        if not 0 < width <= MAX_COLUMNS:
            return None
        is_padded = dialect.separator == " " and ("  " in text or first != " ".join(first.split()))
        try:
            return self._parse_delimited(_single_spaced(text) if is_padded else text, width)
        except ValueError:
            return None

    def _parse_delimited(self, text: str, width: int) -> Floats | None:
        import pyarrow as pa
        from pyarrow import csv

        dialect = self._table.dialect
        types = {str(c): pa.null() for c in range(width) if c not in self._known}
        types |= {str(c): pa.float64() for c in self._columns if c < width}
        if not types:
            return None
        parsed = csv.read_csv(
            pa.BufferReader(text.encode()),
            csv.ReadOptions(
                column_names=list(map(str, range(width))), use_threads=False, block_size=1 << 24
            ),
            csv.ParseOptions(delimiter=dialect.separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[] if dialect.separator == " " else ["", " "],
                decimal_point=dialect.decimal,
            ),
        )
        # An unclosed quote in a comment would swallow the rows after it.
        if '"' in text and parsed.num_rows != text.count("\n"):
            return None
        values = np.full((len(self._columns), parsed.num_rows), np.nan)
        for row, column in zip(values, self._columns, strict=True):
            if column < width:
                # Arrow's own conversion to NumPy imports pandas, where that is installed.
                array = parsed[str(column)].combine_chunks()
                valid, data = array.buffers()
                row[:] = np.frombuffer(data, np.float64, len(row))
                if array.null_count:
                    bits = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")
                    row[bits[: len(row)] == 0] = np.nan
        return values

    def _parse_cells(self, chunk: TextChunk) -> Floats:
        rows: list[list[float]] = []
        filled, blank = 0, None
        for number, line in enumerate(chunk.text.split("\n")[:-1], chunk.line):
            cells = self._table.dialect.cells(line)
            if not line.strip() and len(cells) <= self._table.numeric[-1] + (len(cells) == 1):
                blank = number
            elif not any(cells[self._table.left :]):
                rows.append([math.nan] * len(self._columns))
            elif self._table.is_row(cells):
                if blank and len(self._known) == 1:
                    self.notes.setdefault(
                        "blank", f"Blank lines, such as line {blank}, are not counted as samples."
                    )
                rows.append(self._parse_row(cells, number))
                filled = len(rows)
            elif self._skip_text and self._has_number(cells) and _key(cells) not in self._header:
                rows.append(self._parse_row(cells, number))
                filled = len(rows)
            else:
                # Empty rows above a header or a summary only set it apart.
                del rows[filled:]
                self._pass_over(line, cells, number)
        return np.array(rows, np.float64).reshape(-1, len(self._columns)).T.copy()

    def _parse_row(self, cells: list[str], number: int) -> list[float]:
        if self._stray:
            raise self._not_a_number(*self._stray)
        if self._message:
            line, text = self._message
            self._message = None
            self.notes.pop("end", None)
            self.notes.setdefault(
                "message",
                f"Lines of text among the rows, such as line {line} ({text[:40]!r}), are skipped. "
                "Samples may be missing there.",
            )
        for column, cell in enumerate(cells):
            if cell and column not in self._known and self._table.dialect.is_number(cell):
                raise self._source.error(
                    f"has {cell[:40]!r} in column {column + 1}, which has no name and was empty "
                    "until here. Correct the row, or check --separator and --decimal",
                    number,
                )
        if self._table.dialect.separator == " " and len(cells) <= self._table.numeric[-1]:
            self.notes.setdefault(
                "short", f"Line {number} has too few cells: the missing ones are taken as empty."
            )
        row = []
        for column in self._columns:
            cell = cells[column] if column < len(cells) else ""
            value = self._table.dialect.value(cell, self._table.bases.get(column))
            if value is None and not self._skip_text:
                raise self._not_a_number(number, cell)
            row.append(math.nan if value is None else value)
        return row

    def _has_number(self, cells: list[str]) -> bool:
        table = self._table
        return any(table.dialect.is_number(cells[c]) for c in table.numeric if c < len(cells))

    def _is_message(self, cells: list[str]) -> bool:
        """Whether a line of text is neither a damaged row nor the top of another table."""
        table = self._table
        if self._skip_text or isinstance(table.dialect, LabelledDialect):
            return True
        return table.is_log and len(table.numeric) > 1 and not self._has_number(cells)

    def _pass_over(self, line: str, cells: list[str], number: int) -> None:
        """Skip a comment, a message or a repeated header. Other text must have no rows after it."""
        key = _key(cells)
        if line.startswith(SPICE_RUN):
            return
        if key in self._header:
            kinds = (settings.INTERVAL, settings.RATE, settings.UNIT)
            is_titles = not self._table.is_log and key == next(reversed(self._header))
            is_vital = is_titles or any(kind.fullmatch(settings.key_of(key)) for kind in kinds)
            if is_vital and _filled(cells) != self._header[key]:
                raise self._source.error(
                    f"{line[:60]!r} differs from the first header. Save each part in its own file",
                    number,
                )
            self.notes.setdefault(
                "repeat", f"The header is repeated at line {number}: the parts are read as one."
            )
        elif not line.lstrip().startswith(COMMENT_MARKS):
            self._text_lines += 1
            if not (self._stray or self._message):
                self.notes["end"] = f"The text from line {number} on ({key[:40]!r}) is not samples."
            if self._is_message(cells):
                self._message = self._message or (number, line.strip())
            else:
                self._stray = self._stray or (number, key)

    def _not_a_number(self, number: int, cell: str) -> Exception:
        advice = "Correct or empty the cell, give --skip-text, or check --separator and --decimal"
        if self._table.dialect.base == 10 and re.fullmatch(r"(?=.*\d)[0-9a-fA-F]+", cell):
            advice = "If the codes are hexadecimal, give --radix hex"
        return self._source.error(f"{cell[:40]!r} is not a number. {advice}", number)


def _single_spaced(text: str) -> str:
    """Take the padding out of aligned columns."""
    codes = np.frombuffer(text.replace("\t", " ").encode(), np.uint8)
    is_padding = codes == ord(" ")
    is_padding[1:] &= codes[:-1] <= ord(" ")
    return codes.compress(~is_padding).tobytes().replace(b" \n", b"\n").decode()


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _key(cells: list[str]) -> str:
    return next(filter(None, cells))
