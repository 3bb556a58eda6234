"""Where the table of samples starts, and which of its columns hold numbers."""

from collections import Counter
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field, replace

from firmware_interface.files.text.dialect import TextDialect, sample_lines
from firmware_interface.files.text.source import MAX_COLUMNS, MAX_HEADER, MAX_HEADER_LINES, Source

_SETTINGS_BESIDE = 2
"""Columns left of the table, at least, where they hold keys and values."""


@dataclass(frozen=True, slots=True)
class TextTable:
    """The shape of a table.

    Attributes:
        numeric: The columns that mostly hold numbers.
        textual: The columns that mostly hold text, such as dates or the codes of a logic pod.
        start: The number of lines above it.
        left: The number of columns left of it that hold settings.
        bases: The radix of each column that is known to hold codes.
        hidden: Columns of numbers that are no channels, such as a logic analyser's trigger.
        is_log: Whether it has no row of names, so that a line of words in it is a message.
    """

    dialect: TextDialect
    numeric: tuple[int, ...]
    textual: frozenset[int]
    start: int = 0
    left: int = 0
    bases: Mapping[int, int] = field(default_factory=dict)
    hidden: frozenset[int] = frozenset()
    is_log: bool = False

    def is_row(self, cells: list[str]) -> bool:
        """Whether the line opens with a number, as a row does and a key or a title does not."""
        for column, cell in enumerate(cells):
            if cell and column >= self.left and column not in self.textual:
                return self.dialect.value(cell) is not None
        return False


def find_table(source: Source, dialect: TextDialect) -> TextTable:
    """Learn the columns from a sample of lines, and find the first line that has them."""
    table = _columns(source, dialect)
    rows = [dialect.cells(line) for line in source.head[: MAX_HEADER_LINES + 1]]
    start = _first_row(table, rows) if table.numeric else None
    if table.numeric and table.numeric[0] >= _SETTINGS_BESIDE:
        beside = replace(table, left=table.numeric[0])
        top = len(rows) if start is None else start
        while top and beside.is_row(rows[top - 1]):
            top -= 1
        if top < (len(rows) if start is None else start):
            table, start = beside, top
    header = source.head if start is None else source.head[:start]
    if len(header) > MAX_HEADER_LINES or sum(map(len, header)) > MAX_HEADER:
        raise source.error(
            f"has no table of numbers within the limit for a header, {MAX_HEADER_LINES} lines or "
            f"{MAX_HEADER} characters. Shorten the header, or check --separator and --decimal"
        )
    if start is None:
        last = next(line for line in reversed(source.head) if line.strip())
        raise source.error(
            f"has no rows of numbers: its last line is {last[:60]!r}. "
            "A row must hold bare numbers, or labelled ones such as A0:512. "
            "If it does, give --separator and --decimal, or --radix hex"
        )
    return replace(table, start=start)


def check_width(source: Source, cells: Sized, line: int) -> None:
    """Refuse a line with too many columns."""
    if len(cells) > MAX_COLUMNS:
        raise source.error(
            f"has {len(cells)} columns, and the limit is {MAX_COLUMNS}. "
            "Export a table with one row for each sample",
            line,
        )


def _columns(source: Source, dialect: TextDialect) -> TextTable:
    lines = sample_lines(source.head)
    numbers, texts = Counter[int](), Counter[int]()
    bases: dict[int, int] = {}
    for line in lines:
        cells = dialect.cells(line)
        if len(cells) > MAX_COLUMNS:
            check_width(source, cells, source.head.index(line) + 1)
        for column, cell in enumerate(cells):
            if cell:
                (numbers if dialect.is_number(cell) else texts)[column] += 1
            if cell.startswith(("0x", "0X")) or dialect.base != 10:
                bases[column] = 16 if dialect.base == 10 else dialect.base
    half = max(numbers.values(), default=0) / 2
    numeric = sorted(c for c, count in numbers.items() if count > half and count >= texts[c])
    textual = frozenset(c for c, count in texts.items() if count > half and not numbers[c])
    return TextTable(dialect, tuple(numeric), textual, bases=bases)


def _first_row(table: TextTable, rows: list[list[str]]) -> int | None:
    filled = [number for number, cells in enumerate(rows) if any(cells)]

    def is_row(place: int) -> bool:
        if place >= len(filled):
            return False
        cells = rows[filled[place]]
        is_rule = all(set(cell) <= {"-"} for cell in cells)
        has_number = any(table.dialect.is_number(cells[c]) for c in table.numeric if c < len(cells))
        return has_number and not is_rule and table.is_row(cells)

    def is_titles(place: int) -> bool:
        cells = rows[filled[place]] if place < len(filled) else []
        has_value = any(table.dialect.is_number(cell) and not cell.isdigit() for cell in cells)
        return len(cells) > max(table.numeric[-1], 1) and not (is_row(place) or has_value)

    for place, number in enumerate(filled):
        if not is_row(place):
            continue
        cells = rows[number]
        # Whole numbers can be a count of rows, a year or the names of channels.
        if all(cell.isdigit() for cell in cells if cell) and place + 1 < len(filled):
            below = rows[filled[place + 1]]
            alone = sum(map(bool, cells)) == 1 and len(cells) <= table.numeric[-1]
            if alone or is_titles(place + 1) or _numbers_columns(cells, below):
                continue
        return number
    return None


def _numbers_columns(cells: list[str], below: list[str]) -> bool:
    """Whether this is the "0,1,2" or ",0,1" that pandas puts above unnamed columns."""
    names = cells if cells[0] else cells[1:]
    if names != [str(number) for number in range(len(names))]:
        return False
    if not cells[0]:
        return below[0] == "0"
    return len(names) > 1 and not any(cell.lstrip("-").isdigit() for cell in below)
