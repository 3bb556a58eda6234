"""What the keys and values above or beside a table say about it."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from firmware_interface.files.text.units import seconds_per, split_unit, unbracketed

INTERVAL = re.compile(
    r"(sampl(e|ing)|time)(interval|period|step)|(x|time)?increment|delta[xt]|dt|xincr|tinc|interval"
    r"|(h|signal)resolution"
)
RATE = re.compile(r"(sampl(e|ing)|acquisition)(rate|freq(uency)?)|fs")
START = re.compile(r"start|xorigin|xzero")
UNIT = re.compile(r"(vertical|y|v)units?(label)?|units?")
NAME = re.compile(r"source|channel(name)?|tracename")
ACQUISITION = re.compile(r"ptfmt|pointformat|acq(uire|uisition)?(mode|type)")
VERTICAL_SCALE = re.compile(r"verticalscale")
_QUANTITY = re.compile(r"(?:\w+:)?\s*(\+?\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*(\S*)")
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sa?(?:mples)?/s|sps)?")
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def key_of(cell: str) -> str:
    """Reduce a key to its letters, without its unit."""
    return re.sub(r"[\W\d_]", "", split_unit(cell.strip(" :="))[0].lower())


class Settings:
    """Rows that start with a key. Values keep their columns, as they may be one per channel."""

    def __init__(self, rows: Iterable[Sequence[str]]) -> None:
        self._rows: list[tuple[str, list[str]]] = []
        for cells in filter(any, rows):
            key, *value = re.split("[:=]", cells[0], maxsplit=1)
            inline = [part.strip() for part in value if part.strip()]
            self._rows.append((key_of(key), [key, *inline, *cells[1:]]))

    def row(self, keys: re.Pattern[str]) -> list[str]:
        """The first row with one of these keys, or an empty one."""
        return next((cells for key, cells in self._rows if keys.fullmatch(key)), [])

    def per_channel(self, keys: re.Pattern[str], columns: Sequence[int]) -> list[str]:
        """A value for each channel in these columns, which is empty where there is none."""
        row = self.row(keys)
        values = [re.sub(r"^\w+:\s*", "", c) for c in row[1:] if c and c != row[0]]
        if len(values) > len(columns) and unbracketed(values[0]) != values[0]:
            # In "Unit:(mV),CH1,CH2" the one value is followed by the channels it is for.
            return [unbracketed(values[0])] * len(columns)
        if len(values) == len(columns):
            return values
        if len(values) == 1 and len(row) <= columns[-1]:
            return values * len(columns)
        return [row[c] if 0 < c < len(row) and row[c] != row[0] else "" for c in columns]

    def start(self) -> float | None:
        """The time of the first row, seconds, if it is stated as a plain number."""
        with suppress(ValueError, IndexError):
            return float(self.row(START)[1])
        return None

    def intervals(self, columns: Sequence[int]) -> list[float]:
        """The sample intervals, in seconds, stated for the channels in these columns."""
        for keys in (INTERVAL, RATE):
            row = self.row(keys)
            for cells in (self.per_channel(keys, columns), row[1:2]):
                found = [_interval(cell, row, is_rate=keys is RATE) for cell in cells if cell]
                if any(found):
                    return [interval for interval in found if interval]
        return []


def _interval(cell: str, row: Sequence[str], *, is_rate: bool) -> float | None:
    match = _QUANTITY.fullmatch(cell)
    if not match or not 1e-30 < (value := float(match[1].replace(",", "."))) < 1e30:
        return None
    unit = match[2] or split_unit(row[0].strip())[1]
    if not unit and len(row) > 2 and (seconds_per(row[2]) or _RATE_UNIT.fullmatch(row[2])):
        unit = row[2]
    if is_rate:
        prefix = _RATE_UNIT.fullmatch(unit or "")
        return 1 / (value * _RATE_PREFIXES[prefix[1]]) if prefix else None
    scale = seconds_per(unit or "s")
    return value * scale if scale else None
