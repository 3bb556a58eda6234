"""Numbers and foreign text, as shown to people."""

import math

SHARED_NOISE = "with two pairs only their total noise can be measured; each is assigned half"

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


def si(value: float | None, unit: str, digits: int = 3) -> str:
    """Write a quantity with an SI prefix: `2.05 mV`. An unknown one is a dash."""
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    thousands = min(3, max(-4, math.floor(math.log10(abs(rounded)) / 3))) if rounded else 0
    return f"{rounded / 1000.0**thousands:.{max(digits, 3)}g} {_PREFIXES[thousands]}{unit}"


def plain(text: str) -> str:
    """Replace control characters, so that a device's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
