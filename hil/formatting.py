"""Numbers and foreign text, as shown to people."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}

Tone = Literal["", "title", "info", "good", "warning", "error"]
Line = tuple[str, Tone]


class Printable(ABC):
    """A result that prints as its `lines`. A terminal gives each tone a colour."""

    @abstractmethod
    def lines(self) -> Iterator[Line]: ...

    def __repr__(self) -> str:
        return plain("\n".join(text for text, _ in self.lines()))


def table(rows: Sequence[Sequence[str]], tones: Sequence[Tone] = ()) -> Iterator[Line]:
    """Align the columns. The first row is the header, and `tones` are those of the others."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    every: list[Tone] = ["title", *(tones or [""] * (len(rows) - 1))]
    for row, tone in zip(rows, every, strict=True):
        yield (" " + "  ".join(map(str.ljust, row, widths))).replace("\n", " ").rstrip(), tone


def si(value: float | None, unit: str, digits: int = 3) -> str:
    """Write a quantity with an SI prefix: `2.05 mV`. An unknown one is a dash."""
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    thousands = min(3, max(-4, math.floor(math.log10(abs(rounded)) / 3))) if rounded else 0
    return f"{rounded / 1000.0**thousands:.{max(digits, 3)}g} {_PREFIXES[thousands]}{unit}"


def listed(words: Iterable[str]) -> str:
    """Join as in `a, b and c`."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def shared_noise(noun: str) -> str:
    """What to say of the noise of just two pairs, or channels."""
    return f"with two {noun}s only their total noise can be measured; each is assigned half"


def as_cell(text: str) -> str:
    """Text for a CSV cell. The apostrophe keeps a spreadsheet from taking it for a formula."""
    return "'" * text.startswith(tuple("=+-@\t\r")) + text


def plain(text: str) -> str:
    """Replace control characters, so that a device's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
