"""Exports of FPGA logic analysers, whose columns are codes in a radix that the header states."""

import re
from collections.abc import Sequence

from firmware_interface.files.capture import CODES
from firmware_interface.files.text.dialect import SEPARATORS, Dialect
from firmware_interface.files.text.header import Header, Title
from firmware_interface.files.text.settings import Settings
from firmware_interface.files.text.source import MAX_HEADER_LINES, Source
from firmware_interface.files.text.table import Table, check_width

_BASES = {"hex": 16, "bin": 2, "oct": 8, "dec": 10, "signed": 10, "real": 10}
_VIVADO_COUNTERS = ("Sample in Buffer", "Sample in Window", "TRIGGER", "GAP")
_NAMES_LINE = re.compile(r'"?(Sample in Buffer|time unit: *\w*)"? *([,;\t])')
_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")


def read_analyser(source: Source, base: int | None) -> tuple[Table, Header] | None:
    """The layout of a Vivado ILA or Signal Tap export, or None for any other file.

    `base` is that of the columns whose radix the file does not state.
    """
    lines = source.head[:MAX_HEADER_LINES]
    top, match = next(
        ((n, m) for n, line in enumerate(lines) if (m := _NAMES_LINE.match(line))), (0, None)
    )
    if not match or match[2] not in SEPARATORS:
        return None
    dialect = Dialect(match[2], ".")
    rows = [dialect.cells(line) for line in lines]
    names = rows[top]
    check_width(source, names, top + 1)
    start = next((n for n in range(top + 1, len(rows)) if _has_codes(rows[n])), None)
    if start is None:
        raise source.error("has the header of a logic analyser, but no samples. Capture again")
    if names[0] == _VIVADO_COUNTERS[0]:
        hidden = {column for column, name in enumerate(names) if name in _VIVADO_COUNTERS}
        stated = next((r for r in rows[:start] if r and r[0].startswith("Radix")), [])
        radixes = dict(enumerate(stated))
        # The count within a window starts again at each trigger, which shows the break.
        counter = names.index(_VIVADO_COUNTERS[1]) if _VIVADO_COUNTERS[1] in names else 0
    elif ["Data:"] in ([cell for cell in row if cell] for row in rows[:top]):
        hidden, radixes = _signal_tap_groups(rows[:top], names)
        counter = 0
    else:
        return None
    probes = [c for c, name in enumerate(names) if name and c not in hidden]
    bases = {c: _base_of(radixes[c]) for c in probes if radixes.get(c)}
    for column in (c for c in probes if c not in bases):
        cells = [row[column] for row in rows[start:] if column < len(row)]
        bases[column] = base or _evident_base(source, names[column], cells)
    known = {column: found for column, found in bases.items() if found}
    table = Table(
        dialect,
        numeric=tuple(sorted({counter, *known})),
        textual=frozenset(bases.keys() - known.keys()),
        start=start,
        bases=known,
        hidden=frozenset(hidden - {counter}),
    )
    titles = {column: Title(names[column], CODES) for column in probes}
    return table, Header({counter: Title("Sample"), **titles}, Settings([]), rows[:start])


def _has_codes(cells: Sequence[str]) -> bool:
    """Whether this is a row of samples. Rows of X come before the capture."""
    is_counted = bool(cells) and bool(re.fullmatch(r"-?[\d.]+", cells[0]))
    return is_counted and any(cell.strip("xX") for cell in cells[1:])


def _signal_tap_groups(
    above: Sequence[Sequence[str]], names: Sequence[str]
) -> tuple[set[int], dict[int, str]]:
    """The columns that only repeat a bit of a group or count rows, and each group's radix."""
    filled = ([cell for cell in row if cell] for row in above)
    groups = {row[0].rstrip("= "): row[1:] for row in filled if row[1:] and row[0].endswith("=")}
    bits = {bit for members in groups.values() for bit in members[:-1]} - groups.keys()
    hidden = {0, *(column for column, name in enumerate(names) if name in bits)}
    return hidden, {column: groups[n][-1] for column, n in enumerate(names) if n in groups}


def _base_of(radix: str) -> int | None:
    return next((base for word, base in _BASES.items() if word in radix.lower()), None)


def _evident_base(source: Source, name: str, cells: Sequence[str]) -> int:
    """The base that a column's digits prove. A bus in plain digits could be in either."""
    codes = [cell for cell in cells if cell.strip("xX")]
    if all(len(code) == 1 and code.isdecimal() for code in codes):
        return 10
    if any(re.search("[a-fA-F]", code) for code in codes):
        return 16
    if all(map(_PLAIN_DECIMAL.fullmatch, codes)):
        has_sign_or_point = not all(map(str.isdecimal, codes))
        # Hexadecimal and binary codes are padded to one width.
        if has_sign_or_point or len(set(map(len, codes))) > 1:
            return 10
    raise source.error(f"does not state the radix of {name!r}. Give --radix hex, decimal or binary")
