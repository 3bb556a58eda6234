"""Logs whose rows carry labels, such as "A0:512,A1:498" or "volts: 0.12, 0.16"."""

import re
from collections import Counter
from dataclasses import dataclass

from firmware_interface.files.text.dialect import TextDialect
from firmware_interface.files.text.header import Header, Title
from firmware_interface.files.text.settings import Settings
from firmware_interface.files.text.source import Source
from firmware_interface.files.text.table import TextTable, check_width
from firmware_interface.files.text.units import is_unit, split_unit

_LABEL = re.compile(r"(?<![^\s,;|>])([^\W\d][\w ./()\[\]-]{0,40}?) *[:=]")
_VALUE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|-?inf)(.*)")
_BETWEEN = re.compile(r"[\s,;|]+")
_UNIT_BEFORE_LABEL = re.compile(r"(?<=\d) ([mµu]?[VAs])(?=\s+[^\s:=])")
_SAMPLE_LINES = 200
_FEWEST_ROWS = 3

Shape = tuple[tuple[str, tuple[str, ...]], ...]
"""Each label of a row, with the unit, perhaps empty, of each value after it."""


@dataclass(frozen=True, slots=True)
class LabelledDialect(TextDialect):
    """Puts the values of a line in the order of `shape`, by their labels."""

    shape: Shape

    def cells(self, line: str) -> list[str]:
        """The values. A damaged row has empty ones, and any other line is one cell of text."""
        fields = _fields(line)
        if _shape(fields) and sorted(_shape(fields)) == sorted(self.shape):
            return [value for label, _ in self.shape for value, _ in fields[label]]
        if {label for label, _ in self.shape} & set(_LABEL.findall(line)):
            return ["nan" for _, units in self.shape for _ in units]
        return [f"<{line.strip()}>"] if line.strip() else []


def read_labelled(source: Source) -> tuple[TextTable, Header] | None:
    """The layout of a log in which most lines with a digit have labels, or else None."""
    spread = source.head[:: max(1, len(source.head) // _SAMPLE_LINES) | 1]
    lines = [line for line in spread if re.search(r"\d", line)]
    shapes = [shape for line in lines if (shape := _shape(_fields(line)))]
    counts = Counter(tuple(sorted(shape)) for shape in shapes)
    repeated = [(shape, count) for shape, count in counts.most_common() if count >= _FEWEST_ROWS]
    if sum(count for _, count in repeated) <= len(lines) / 2:
        return None
    if len(repeated) > 1 and repeated[1][1] > repeated[0][1] / 3:
        one, other = (", ".join(label for label, _ in shape) for shape, _ in repeated[:2])
        raise source.error(
            f"has rows of different kinds: ({one}) and ({other}). "
            "Print all the channels of a sample on one line"
        )
    start, shape = next(
        (number, shape)
        for number, line in enumerate(source.head)
        if tuple(sorted(shape := _shape(_fields(line)))) == repeated[0][0]
    )
    titles = []
    for label, units in shape:
        # A label before several values names none of them.
        name, stated = split_unit(label) if len(units) == 1 else ("", None)
        titles += [Title(name, unit or stated) for unit in units]
    check_width(source, titles, start + 1)
    table = TextTable(
        LabelledDialect(",", ".", shape), tuple(range(len(titles))), frozenset(), start, is_log=True
    )
    return table, Header(dict(enumerate(titles)), Settings([]), [])


def _fields(line: str) -> dict[str, list[tuple[str, str]]]:
    """The values after each label, with their units. Empty if the line holds anything else."""
    if ":" not in line and "=" not in line:
        return {}
    before, *parts = _LABEL.split(_UNIT_BEFORE_LABEL.sub(r"\1", line))
    fields: dict[str, list[tuple[str, str]]] = {}
    for label, text in [("", before), *zip(parts[::2], parts[1::2], strict=True)]:
        values: list[tuple[str, str]] = []
        for word in filter(None, _BETWEEN.split(text.lstrip(">"))):
            if (match := _VALUE.fullmatch(word)) and (not match[2] or is_unit(match[2])):
                values.append((match[1], match[2]))
            elif values and not values[-1][1] and is_unit(word):
                values[-1] = values[-1][0], word
            else:
                return {}
        if label in fields or (label and not values):
            return {}
        if values:
            fields[label] = values
    return fields


def _shape(fields: dict[str, list[tuple[str, str]]]) -> Shape:
    return tuple((label, tuple(unit for _, unit in values)) for label, values in fields.items())
