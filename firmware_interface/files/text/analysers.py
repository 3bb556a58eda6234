"""Exports of FPGA logic analysers, whose columns are codes in a radix that the header states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from firmware_interface.files.capture import CODES
from firmware_interface.files.text.dialect import TextDialect
from firmware_interface.files.text.header import Header, Title
from firmware_interface.files.text.settings import Settings
from firmware_interface.files.text.source import MAX_HEADER_LINES, Source
from firmware_interface.files.text.table import TextTable, check_width

_BASES = {"hex": 16, "bin": 2, "oct": 8, "dec": 10, "signed": 10, "real": 10}
_VIVADO_COUNTERS = ("sample in buffer", "sample in window", "trigger", "gap")
_MARKS = (*_VIVADO_COUNTERS[:2], "time unit:")
_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_BUS = re.compile(r"\[(\d+)(?::|\.\.)(\d+)\]$")


class _Columns(NamedTuple):
    """The one that counts samples, those that are no probes, and the radixes that are stated."""

    counter: int
    hidden: set[int]
    radixes: dict[int, str]


def read_analyser(source: Source, base: int | None) -> tuple[TextTable, Header] | None:
    """The layout of a Vivado ILA or Signal Tap export, or None for any other file.

    `base` is that of the columns whose radix the file does not state.
    """
    lines = source.head[:MAX_HEADER_LINES]
    top = _find_names(lines)
    if top is None:
        return None
    dialect = TextDialect(max(",;\t", key=lines[top].count), ".")
    rows = [dialect.cells(line) for line in lines]
    names = rows[top]
    check_width(source, names, top + 1)
    is_signal_tap = names[0].lower().startswith("time unit")
    if (columns := (_signal_tap if is_signal_tap else _vivado)(rows, top)) is None:
        return None
    counter, hidden, radixes = columns
    start = next((n for n in range(top + 1, len(rows)) if _has_codes(rows[n], counter)), None)
    if start is None:
        raise source.error("has the header of a logic analyser, but no numbered rows of samples")
    probes = [c for c, name in enumerate(names) if name and c not in hidden]
    bases = {
        column: _base_of(radixes[column])
        if radixes.get(column)
        else base or _evident_base(source, names[column], _column(rows[start:], column))
        for column in probes
    }
    known = {column: found for column, found in bases.items() if found}
    table = TextTable(
        dialect,
        numeric=tuple(sorted({counter, *known})),
        textual=frozenset(bases.keys() - known.keys()),
        start=start,
        bases=known,
        hidden=frozenset(hidden - {counter}),
    )
    titles = {column: Title(names[column], CODES) for column in probes}
    return table, Header({counter: Title("Sample"), **titles}, Settings([]), rows[:start])


def _find_names(lines: Sequence[str]) -> int | None:
    text = "\n".join(lines).lower()
    found = [place for mark in _MARKS if (place := text.find(mark)) >= 0]
    return text.count("\n", 0, min(found)) if found else None


def _has_codes(cells: Sequence[str], counter: int) -> bool:
    """Whether this is a row of samples. Rows of X come before the capture."""
    is_counted = counter < len(cells) and bool(re.fullmatch(r"-?[\d.]+", cells[counter]))
    return is_counted and sum(bool(cell.strip("xX")) for cell in cells) > 1


def _column(rows: Sequence[Sequence[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _vivado(rows: Sequence[Sequence[str]], top: int) -> _Columns | None:
    keys = [name.lower() for name in rows[top]]
    # The count within a window starts again at each trigger, which shows the break.
    if not (counters := [keys.index(key) for key in _VIVADO_COUNTERS[:2] if key in keys]):
        return None
    hidden = {column for column, key in enumerate(keys) if key in _VIVADO_COUNTERS}
    stated = next((r for r in rows[: top + 3] if any(c.startswith("Radix") for c in r)), [])
    return _Columns(counters[-1], hidden, dict(enumerate(stated)))


def _signal_tap(rows: Sequence[Sequence[str]], top: int) -> _Columns | None:
    """A column that only repeats a bit of a group is hidden."""
    filled, names = [[cell for cell in row if cell] for row in rows[:top]], rows[top]
    if ["Data:"] not in filled:
        return None
    groups = {row[0].rstrip("= "): row[1:] for row in filled if row[1:] and row[0].endswith("=")}
    bits = {bit for members in groups.values() for bit in members[:-1]} - groups.keys()
    hidden = {0, *(column for column, name in enumerate(names) if name in bits)}
    return _Columns(
        0, hidden, {c: groups[name][-1] for c, name in enumerate(names) if name in groups}
    )


def _base_of(radix: str) -> int | None:
    return next((base for word, base in _BASES.items() if word in radix.lower()), None)


def _evident_base(source: Source, name: str, cells: Sequence[str]) -> int:
    """The base that a column's digits prove. A bus in plain digits could be in either."""
    codes = [cell for cell in cells if cell.strip("xX")]
    if all(len(code) == 1 and code.isdecimal() for code in codes):
        return 10
    bus = _BUS.search(name)
    bits = abs(int(bus[1]) - int(bus[2])) + 1 if bus else 0
    if all(len(code) == bits and not code.strip("01xX") for code in codes):
        return 2  # no other radix needs a digit for each bit
    if any(re.search("[a-fA-F]", code) for code in codes):
        return 16
    if all(map(_PLAIN_DECIMAL.fullmatch, codes)):
        has_sign_or_point = not all(map(str.isdecimal, codes))
        # Hexadecimal and binary codes are padded to one width.
        if has_sign_or_point or len(set(map(len, codes))) > 1:
            return 10
    raise source.error(f"does not state the radix of {name!r}. Give --radix hex, decimal or binary")
