"""The names and units of the columns, and the settings, from the lines above a table."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from firmware_interface.files.capture import CODES
from firmware_interface.files.text import settings
from firmware_interface.files.text.dialect import SEPARATORS, TextDialect
from firmware_interface.files.text.settings import Settings, key_of
from firmware_interface.files.text.source import Source
from firmware_interface.files.text.table import TextTable
from firmware_interface.files.text.units import (
    is_unit,
    seconds_per,
    split_unit,
    unbracketed,
    volts_per,
)

_TIME_NAME = re.compile(
    r"t|x|xaxis|xvalue|(elapsed|relative)?time(stamp)?|seconds?|zeit|temps|tiempo|tempo|tijd"
)
_INDEX_NAME = re.compile(r"index|idx|samples?(no|number|index)?|sequence|points?|no|unnamed|row")
_CHANNEL_NAME = re.compile(r"(ch|c|chan|channel|in|input|adc|ai) ?(\d+|[a-h])\b", re.I)
_COMMENT_MARK = re.compile(r"^\s*(#+|%|//)(?![,;\t])\s*")
_NOT_A_NAME = re.compile(
    r"\d\d?:\d\d:\d\d.*|\d{1,4}([/.-])\d\d?\1\d{2,4}( .*)?"  # a time of day or a date
    r"|#?[\w ]+= *[-+]?\d.*"  # a setting
    r"|=~=.*"  # the first line of a PuTTY log
)
_SETTING_ROWS_BESIDE = 40
SPICE_RUN = "Step Information:"
"""LTspice writes this above each run of a stepped analysis."""


@dataclass(frozen=True, slots=True)
class Title:
    """What stands above a column."""

    name: str = ""
    unit: str | None = None

    @property
    def is_index(self) -> bool:
        """Whether it is that of a count of samples."""
        texts = (self.name, self.unit or "")
        return not seconds_per(self.unit) and any(_INDEX_NAME.fullmatch(key_of(t)) for t in texts)

    @property
    def is_time(self) -> bool:
        """Whether it is that of a time column."""
        return bool(seconds_per(self.unit) or _TIME_NAME.fullmatch(key_of(self.name)))

    @property
    def is_input(self) -> bool:
        """Whether it is surely that of a channel."""
        return bool(volts_per(self.unit) or self.unit == CODES or _CHANNEL_NAME.match(self.name))


@dataclass(frozen=True, slots=True)
class Header:
    """The titles by column, the settings, and the cells of each line above the table."""

    titles: dict[int, Title]
    settings: Settings
    rows: list[list[str]]


def read_header(source: Source, table: TextTable) -> Header:
    """Read upwards from the table: perhaps a row of units, perhaps one of names, then settings."""
    lines = [_COMMENT_MARK.sub("", line) for line in source.head[: table.start]]
    lines = ["" if line.startswith(SPICE_RUN) else line for line in lines]
    above = [n for n, line in enumerate(lines) if re.search(r"[^\W_]", line)]
    units, names = [], []
    # Yokogawa's header is all settings, with a value for each channel, and one of them is names.
    if "tracename" not in (key_of("".join(table.dialect.cells(line)[:1])) for line in lines):
        units = _take_units(lines, above, table)
        names = _take_names(source, lines, above, table, has_units=bool(units))
    titles, beside_names = _titles(names, units, table)
    keyed = [_setting(lines[number], table.dialect) for number in above]
    keyed += [*_settings_beside(source, table), *beside_names]
    kept = [line for line in source.head[: table.start] if not line.startswith(SPICE_RUN)]
    return Header(titles, Settings(keyed), [table.dialect.cells(line) for line in kept])


def _take_units(lines: list[str], above: list[int], table: TextTable) -> list[str]:
    """If the last of the lines that are numbered `above` holds units, remove it and return them."""
    cells = table.dialect.cells(lines[above[-1]]) if above else []
    has_names = len(above) > 1 and bool(_names(lines[above[-2]], table))
    if not _is_units(cells, table, has_names=has_names):
        return []
    above.pop()
    return [unbracketed(cell) for cell in cells]


def _take_names(
    source: Source, lines: list[str], above: list[int], table: TextTable, *, has_units: bool
) -> list[str]:
    """The same for names. A line that is nearly names, or nearly a row, is refused."""
    if table.left or not above:
        return []
    if names := _names(lines[above[-1]], table):
        above.pop()
        return names
    cells = [cell for cell in table.dialect.cells(lines[above[-1]]) if cell]
    if 1 < len(cells) < len(table.numeric) and Title(*split_unit(cells[-1])).is_input:
        raise source.error(
            f"has {len(cells)} names for {len(table.numeric)} columns of numbers. "
            "Name every column, or check --separator and --decimal",
            above[-1] + 1,
        )
    if len(above) > 1 and not has_units and _is_damaged_row(lines, above, table):
        raise source.error(
            f"{cells[0][:40]!r} is not a number. Correct or empty the cell", above[-1] + 1
        )
    return []


def _titles(
    names: list[str], units: list[str], table: TextTable
) -> tuple[dict[int, Title], list[list[str]]]:
    """The title of each column, and the settings that stand in the same two lines."""
    titles, keyed = {}, []
    for column, (whole, below) in enumerate(zip_longest(names, units, fillvalue="")):
        name, unit = split_unit(whole)
        if table.dialect.is_number(below) and column not in table.numeric:
            keyed.append([name, below])
        elif "=" in name and column not in table.numeric:
            keyed.append([whole])
        elif name or unit or below:
            # With a row of units, what a name has in brackets may be part of the name.
            keep = below and unit and not is_unit(unit)
            titles[column] = Title(whole if keep else name, below or unit)
    return titles, keyed


def _settings_beside(source: Source, table: TextTable) -> list[list[str]]:
    lines = source.head[table.start : table.start + _SETTING_ROWS_BESIDE] if table.left else []
    return [
        ["" if column in table.numeric else cell for column, cell in enumerate(cells)]
        for cells in map(table.dialect.cells, lines)
    ]


def _is_damaged_row(lines: list[str], above: list[int], table: TextTable) -> bool:
    """Whether the last line is a row with text in it, between the names and the other rows."""
    cells = table.dialect.cells(lines[above[-1]])
    if len(cells) <= table.numeric[-1] or not any(map(table.dialect.is_number, cells)):
        return False
    upper = table.dialect.cells(lines[above[-2]])
    titles = [Title(*split_unit(name)) for name in _names(lines[above[-2]], table)]
    is_names = bool(titles) and (titles[0].is_time or titles[0].is_input)
    return is_names or _is_units(upper, table, has_names=False)


def _setting(line: str, dialect: TextDialect) -> list[str]:
    if dialect.separator == " ":
        return re.split(r"\s*[:=,]\s*|\s+(?=\d)", line.strip(), maxsplit=1)
    cells = dialect.cells(line)
    # Above a single column, the separator of the settings cannot be learnt from the table.
    return (
        cells if len(cells) > 1 or re.search("[:=]", line) else re.split("[,;]", line, maxsplit=1)
    )


def _is_units(cells: list[str], table: TextTable, *, has_names: bool) -> bool:
    texts = [cells[c] for c in table.numeric if c < len(cells) and cells[c]]
    bare = [unbracketed(text) for text in texts]
    if not texts or any(Title(text).is_input for text in bare):
        return False
    if all(text != inner for text, inner in zip(texts, bare, strict=True)):
        return True
    if all(map(is_unit, bare)):
        return any(seconds_per(text) or volts_per(text) for text in bare)
    opens_as_units = bare[0].lower() == "sequence" or seconds_per(bare[0])
    # A lone "V" is a name as often as a unit, but "Volt" is not.
    has_volts = any(volts_per(text) and text.lower().startswith("volt") for text in bare)
    return has_names and bool(opens_as_units or (has_volts and not Title(bare[0]).is_time))


def _names(line: str, table: TextTable) -> list[str]:
    """The names in a line, or none if it is a title or a setting."""
    dialect, width = table.dialect, table.numeric[-1] + 1
    splits = [dialect.cells(line)]
    if dialect.separator == " ":
        # A name may have spaces in it, and numpy.savetxt takes a header with any separator.
        splits += [re.findall(r"\S+(?: \d+\b)?(?: [(\[].*?[)\]])?", line), re.split(r"\s\s+", line)]
        splits += [TextDialect(each, ".").cells(line) for each in SEPARATORS]
        splits = [cells for cells in splits if len(cells) == width] or [
            cells for cells in splits[:1] if cells and Title(*split_unit(cells[0])).is_time
        ]
    elif len(splits[0]) == 1 < width:
        others = (TextDialect(each, ".").cells(line) for each in SEPARATORS)
        firsts = ((c, Title(*split_unit(c[0]))) for c in others if len(c) == width)
        splits = [c for c, title in firsts if title.is_time or title.is_index]
    cells = splits[0] if splits else []
    if len(cells) < width or cells[0].endswith(":"):
        return []
    key = key_of(re.split("[:=]", cells[0])[0])
    kinds = (settings.INTERVAL, settings.RATE, settings.UNIT)
    if key in ("waveformdata", "endofheader", "sep") or any(k.fullmatch(key) for k in kinds):
        return []
    named = [cells[column] for column in table.numeric]
    has_value = any(
        (dialect.is_number(cell) and not cell.isdigit()) or _NOT_A_NAME.fullmatch(cell)
        for cell in named
    )
    is_title = len(named) > 1 and not any(named[1:])
    return [] if has_value or is_title else cells
