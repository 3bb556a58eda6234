"""How lines divide into cells, and cells become numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from core import InputError
from firmware_interface.files.text.source import MAX_COLUMNS, Source
from firmware_interface.files.text.units import seconds_in

SEPARATORS = ("\t", ";", ",", "|", " ")
COMMENT_MARKS = ("#", "%", "//")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_MISSING = re.compile(r"|[-+]?(nan(\(ind\))?|1\.#(ind|qnan)0*)|#?n/?a|null|none|-+|\?|#\w+[!?]")
_OVER_RANGE = re.compile(r"[-+]?(∞|1\.#inf0*|ol|ovld?|over ?(range|load|flow)?)")
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[-+−]?[.,]?\d""")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_CODE = re.compile(r"(0x)?[0-9a-f]{1,64}", re.I)
_UNKNOWN_CODE = re.compile(r"[0-9a-f]*[xzu][0-9a-fxzu]*", re.I)
_SAMPLE_LINES = 40


@dataclass(frozen=True, slots=True)
class TextDialect:
    """A separator, where a space stands for any run of white space; a decimal mark; a radix.

    If it `has_time_units`, a cell such as "5 ms" is a number of seconds.
    """

    separator: str
    decimal: str
    base: int = field(default=10, kw_only=True)
    has_time_units: bool = field(default=False, kw_only=True)

    def cells(self, line: str) -> list[str]:
        """Split a line, and take off quotes and padding."""
        if self.separator == " ":
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]

    def value(self, cell: str, base: int | None = None) -> float | None:
        """Read a cell: NaN if it is empty, infinite if over range, None if it is text.

        `base` is that of a column of codes, in which a logic analyser's X is an empty cell.
        """
        if base and _UNKNOWN_CODE.fullmatch(cell) and not _CODE.fullmatch(cell):
            return math.nan
        base = 16 if cell.startswith(("0x", "0X")) else base or self.base
        if base != 10 and not _MISSING.fullmatch(cell.lower()):
            return _code(cell, base)
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        cell = cell.replace(self.decimal, ".").replace("−", "-").lstrip("'")
        try:
            return float(cell)
        except ValueError:
            if self.has_time_units and (seconds := seconds_in(cell)) is not None:
                return seconds
            if _OVER_RANGE.fullmatch(cell.lower()):
                return -math.inf if cell.startswith("-") else math.inf
            return math.nan if _MISSING.fullmatch(cell.lower()) else None

    def is_number(self, cell: str) -> bool:
        """Whether the cell holds a number, or a mark in place of one."""
        return bool(cell) and self.value(cell) is not None


def _code(cell: str, base: int) -> float | None:
    try:
        return float(int(cell, base)) if _CODE.fullmatch(cell) else None
    except ValueError:
        return None


def sample_lines(head: Sequence[str]) -> list[str]:
    """Some lines that are likely to be rows of the table."""
    spread = head[:: max(1, len(head) // (10 * _SAMPLE_LINES))]
    lines = [line for line in spread if _STARTS_AS_NUMBER.match(line)]
    lines = lines[:: max(1, len(lines) // _SAMPLE_LINES)]
    return lines or [line for line in head if line.strip()][-_SAMPLE_LINES:]


def columns_with_time_units(source: Source, dialect: TextDialect) -> list[int]:
    """The columns in which most rows have a time with its unit."""
    rows = [dialect.cells(line)[:MAX_COLUMNS] for line in sample_lines(source.head)]
    timed = Counter(
        column
        for cells in rows
        for column, cell in enumerate(cells)
        if seconds_in(cell.replace(dialect.decimal, ".")) is not None
    )
    return [column for column, count in timed.items() if count > len(rows) / 2]


def find_dialect(
    source: Source, separator: str | None, decimal: str | None, base: int
) -> TextDialect:
    """Choose the marks that make the most cells numbers, among those that the options leave."""
    if separator is not None:
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or separator.isalnum() or separator in '"+-.\r\n\0':
            raise InputError(
                f"--separator {separator!r} cannot separate numbers. Give one character such as "
                '";", or "tab" or "space".'
            )
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal {decimal!r} is not a decimal mark. Give "." or ",".')
    lines = sample_lines(source.head)
    scores = {
        dialect: sum(
            _share_of_numbers(replace(dialect, has_time_units=True), line) ** 2 for line in lines
        )
        for each in ([separator] if separator else SEPARATORS)
        for mark in decimal or (".," if base == 10 else ".")
        for dialect in [TextDialect(each, mark, base=base)]
    }
    best = max(scores, key=scores.__getitem__)
    two_columns = TextDialect(",", ".")
    if (
        best.decimal == ","
        and scores.get(two_columns) == scores[best]
        and all(len(best.cells(line)) == 1 for line in lines)
    ):
        return two_columns if _comma_separates(source, lines) else best
    return best


def _share_of_numbers(dialect: TextDialect, line: str) -> float:
    cells = [cell for cell in dialect.cells(line)[:MAX_COLUMNS] if cell]
    return sum(map(dialect.is_number, cells)) / max(len(cells), 1)


def _comma_separates(source: Source, lines: Sequence[str]) -> bool:
    """Tell whether "1,5" is two numbers or one, by the row of names."""
    if not all("," in line for line in lines):
        return False
    if source.is_stamped:
        # A board's program writes a decimal point in any country.
        return True
    first = source.head.index(lines[0])
    above = [x for x in source.head[:first] if x.strip() and not _STARTS_AS_NUMBER.match(x)]
    if above:
        return "," in above[-1]
    if any(re.search(r",0\d|^-0,", line) for line in lines):
        return False
    raise source.error(
        f"{lines[0]!r} may be two columns, or one with a decimal comma. "
        'Give --decimal "." for two, or --decimal "," for one',
        first + 1,
    )
