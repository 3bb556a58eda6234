"""The table and the header of a file, by the first reader that knows its form."""

import re
from dataclasses import replace

from core import InputError
from firmware_interface.files.text.analysers import read_analyser
from firmware_interface.files.text.dialect import (
    COMMENT_MARKS,
    columns_with_time_units,
    find_dialect,
)
from firmware_interface.files.text.header import Header, Title, read_header
from firmware_interface.files.text.labelled import read_labelled
from firmware_interface.files.text.source import Source
from firmware_interface.files.text.table import TextTable, find_table

_RADIXES = {"hex": 16, "decimal": 10, "binary": 2}
_MANY_LINES = 100
"""No export has so long a header above a shorter table, so the table was not understood."""


def find_layout(
    source: Source, separator: str | None, decimal: str | None, radix: str | None
) -> tuple[TextTable, Header, list[str]]:
    """Return the table, its header, and notes on the lines that are in neither."""
    if radix is not None and radix not in _RADIXES:
        raise InputError(f"--radix {radix!r} is not one of {', '.join(_RADIXES)}.")
    base = _RADIXES.get(radix or "")
    dialect = find_dialect(source, separator, decimal, base or 10)
    notes = ["The time stamps before the rows are ignored."] if source.is_stamped else []
    if found := read_analyser(source, base):
        return *found, notes
    if dialect.base == 10 and decimal != "," and (found := read_labelled(source)):
        table, header = found
        if any(line.strip() for line in source.head[: table.start]):
            notes.append(f"The lines before line {table.start + 1} are not whole rows.")
    else:
        timed = columns_with_time_units(source, dialect)
        table = find_table(source, replace(dialect, has_time_units=bool(timed)))
        header = read_header(source, table)
        for column in timed:  # whatever its title says, its cells are read as seconds
            header.titles[column] = Title(header.titles.get(column, Title()).name, "s")
        counters = {c: 10 for c, title in header.titles.items() if _is_counter(title)}
        if dialect.base != 10:
            table = replace(table, bases={**table.bases, **counters})
            if not header.titles and all(c[:1].isalpha() for c in _first_row(source, table)):
                notes.append(f"Line {table.start + 1} is read as codes. If it is names, remove it.")
        table = replace(table, is_log=not header.titles)
        if table.is_log and _starts_in_mid_line(source, table):
            notes.append(f"Line {table.start + 1} is only part of a row, and is left out.")
            table = replace(table, start=table.start + 1)
    return table, header, notes + _check_share(source, table)


def _is_counter(title: Title) -> bool:
    """Whether the column is in decimal even beside codes. "x" and "t" may be signals."""
    return title.is_index or (title.is_time and len(title.name) > 1)


def _first_row(source: Source, table: TextTable) -> list[str]:
    return table.dialect.cells(source.head[table.start])


def _starts_in_mid_line(source: Source, table: TextTable) -> bool:
    """Whether the first row has fewer cells than the next ones, so that its columns are unsure."""
    first, *rest = map(table.dialect.cells, source.head[table.start : table.start + 3])
    return bool(rest) and all(len(first) <= table.numeric[-1] < len(cells) for cells in rest)


def _check_share(source: Source, table: TextTable) -> list[str]:
    """Refuse, or make a note, if more lines with numbers stand above the table than in it."""
    above = sum(
        bool(re.search(r"\d", line)) and not line.lstrip().startswith(COMMENT_MARKS)
        for line in source.head[: table.start]
    )
    rows = len(source.head) - table.start
    if above <= rows:
        return []
    if above >= _MANY_LINES:
        raise source.error(
            f"only the last {rows:,} lines are rows of numbers, and the {above:,} above them are "
            "not understood. Remove what is not the table, or check --separator and --decimal",
            table.start + 1,
        )
    return [f"Most of the file is taken as its header: the rows start at line {table.start + 1}."]
