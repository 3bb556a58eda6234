"""Numbers and foreign text, as shown to people."""

import math
from collections.abc import Iterable

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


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
