"""Which column is the time base, and which are the channels."""

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence

import numpy as np

from core.arrays import Floats
from firmware_interface.files.capture import CODES, VOLTS, Channel
from firmware_interface.files.text import settings
from firmware_interface.files.text.clock import measure_steps
from firmware_interface.files.text.header import Header, Title
from firmware_interface.files.text.source import Source
from firmware_interface.files.text.units import is_unit, seconds_per, split_unit, volts_per

_COMPANION = re.compile(r".*peak detect|comments?|d\d+-d\d+", re.I)
_EXTREME = re.compile(r"(?<![a-z])(min|max)(imum)?(?![a-z])", re.I)
_VOLTBASE = re.compile(r"#voltbase=(\d{1,15})\((.*?)\)")
_SCREEN_DIVISIONS = 10
_MOST_VOLTS = 50
_LONG_RISE = 30
"""A column that rises for so many rows, beside one that does not, is rarely a signal."""


def is_companion(title: Title) -> bool:
    """Whether the column is an envelope, a remark or a logic pod."""
    return bool(_COMPANION.fullmatch(title.name))


def are_extremes(channels: Sequence[Channel]) -> bool:
    """Whether the channels are all a minimum or a maximum, as "C1 Min" and "C1 Max" are."""
    found = [_EXTREME.search(channel.name) for channel in channels]
    return {match and match[1].lower() for match in found} == {"min", "max"}


def counts_rows(values: Floats) -> bool:
    """Whether these are whole numbers that mostly rise by one."""
    values = values[np.isfinite(values)]
    rises = np.count_nonzero(np.diff(values) == 1)
    return bool((values == np.rint(values)).all() and rises >= (len(values) - 1) / 2)


def chosen_time_column(
    source: Source, titles: Mapping[int, Title], columns: Sequence[int], choice: str
) -> int:
    """The column that --time-column names."""
    if choice.isdecimal() and int(choice) - 1 in columns:
        return int(choice) - 1
    wanted = {choice.casefold(), split_unit(choice)[0].casefold()}
    names = {column: titles.get(column, Title()).name for column in columns}
    for column, name in names.items():
        if name and name.casefold() in wanted:
            return column
    found = ", ".join(f"{c + 1} ({name})" if name else str(c + 1) for c, name in names.items())
    raise source.error(f'--time-column {choice!r} is not a column. Give "none" or one of {found}')


def find_axes(titles: Mapping[int, Title], head: Mapping[int, Floats]) -> list[int]:
    """The columns of times and of row numbers, with the best time base first."""
    times: list[int] = []
    indexes: list[int] = []
    for place, (column, values) in enumerate(head.items()):
        title = titles.get(column, Title())
        if title.is_input or (len(head) == 1 and not (title.is_time and len(titles) > 1)):
            continue
        is_first = place == len(indexes)
        if title.is_index and counts_rows(values):
            indexes.append(column)
        elif seconds_per(title.unit):
            times.append(column)
        elif title.is_time and not (title.unit and is_unit(title.unit)):
            # "x" and "T" are names of signals too.
            if len(title.name) > 2 or len(values) == 1 or is_steady(values):
                times.append(column)
        elif is_first and title.unit is None and place < len(head) - 1:
            if not place and len(values) > 1 and counts_rows(values) and _advances(values, 2):
                indexes.append(column)
            elif (not (indexes and title.name) and _advances(values, at_least=3)) or (
                not titles and _is_simulated_time(values, list(head.values())[place + 1 :])
            ):
                times.append(column)
        elif times and not title.name and np.array_equal(values, head[times[0]]):
            times.append(column)
    return times + indexes


def is_steady(values: Floats) -> bool:
    """Whether the values mostly rise by one step, though they may go back now and then."""
    rises, steps = np.diff(values[np.isfinite(values)]), measure_steps(values)
    goes_back = np.count_nonzero(rises < 0) > max(len(rises) / 20, len(rises) > 3)
    return steps.is_even and steps.interval > 0 and not goes_back


def _is_simulated_time(values: Floats, others: Sequence[Floats]) -> bool:
    """Whether the values rise from about zero at every row, in steps of any size."""
    rises = np.diff(values)
    if len(values) < _LONG_RISE or not (rises > 0).all() or not 0 <= values[0] <= rises.max():
        return False
    return any((np.diff(other) < 0).any() and (np.diff(other) > 0).any() for other in others)


def _advances(values: Floats, at_least: int) -> bool:
    """Whether the values rise evenly, as times do and signals rarely do."""
    known = values[np.isfinite(values)]
    rises = np.diff(known)
    if (rises < 0).any() or np.count_nonzero(rises) < at_least - 1:
        return False
    steps = measure_steps(values)
    strays = np.abs(rises - steps.interval) > steps.interval / 4 + 1.001 * steps.rounding
    return steps.is_even and int(strays.sum()) <= max(len(rises) / 10, len(rises) > 3)


def look_like_codes(channels: Sequence[Floats]) -> bool:
    """Whether the values are all whole, and some too large for a board's volts."""
    known = np.asarray(channels)[np.isfinite(channels)]
    return bool((known == np.rint(known)).all() and (np.abs(known) > _MOST_VOLTS).any())


def implied_unit(header: Header, channels: Sequence[Floats]) -> str | None:
    """The unit under Hantek's "#voltbase", which is microvolts a division whatever its label."""
    match = _VOLTBASE.search(" ".join(cell for row in header.rows for cell in row))
    if not match:
        return None
    is_off_screen = np.abs(channels) > _SCREEN_DIVISIONS * int(match[1]) * 1e-6
    return "mV" if match[2] == "uV" or is_off_screen.any() else "V"


def name_channels(
    header: Header,
    columns: Sequence[int],
    head: Mapping[int, Floats],
    default_unit: str | None,
    coded: Container[int],
) -> tuple[list[Channel], Floats, bool]:
    """Return the channels, the volts in a unit of each, and whether the file names them."""
    stated_names = header.settings.per_channel(settings.NAME, columns)
    stated_units = header.settings.per_channel(settings.UNIT, columns)
    channels, scales = [], []
    seen = Counter[str]()
    named = False
    for place, column in enumerate(columns):
        title = header.titles.get(column, Title())
        name, unit = title.name, title.unit or stated_units[place] or None
        if title.unit and stated_units[place] and not is_unit(title.unit):
            name, unit = f"{name} ({title.unit})", stated_units[place]
        if column in coded:
            unit = CODES
        elif not header.titles and _is_screen_codes(header, head[column]):
            unit = default_unit or CODES
        name, unit = name or stated_names[place], unit or default_unit
        named |= bool(name)
        name = name or f"CH{place + 1}"
        seen[name.casefold()] += 1
        if seen[name.casefold()] > 1:
            name += f" #{seen[name.casefold()]}"
        channels.append(Channel(name, VOLTS if volts_per(unit) else unit))
        scales.append(volts_per(unit) or 1.0)
    return channels, np.array(scales), named


def _is_screen_codes(header: Header, values: Floats) -> bool:
    """Some scopes state volts per division, and then write the converter's codes."""
    is_whole = (values == np.rint(values)).all() and values.any()
    return bool(is_whole and header.settings.row(settings.VERTICAL_SCALE))
