"""Numbers that may be written with a unit, such as "141 mV"."""

import re
from decimal import Decimal
from functools import partial
from typing import Any

from pydantic import BeforeValidator

_POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "\u03bc": -6, "m": -3, "": 0}
_POWERS |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_SPELLINGS = {"V": ("V",), "Hz": ("Hz", "S/s", "Sa/s", "sps"), "s": ("s",), "rad": ("rad",)}
_SPELLINGS |= {"dB": ("dB",)}
_EXAMPLES = {"V": "141 mV", "Hz": "1 MHz", "s": "500 ms", "rad": "10 mrad", "dB": "30 dB"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*(\S*)")
_UNQUOTED = re.compile(rf"(\w+)\s*=\s*\[?\s*({_NUMBER}\s*(?![eE][-+\d])[^\W\d_][\w/]*)")
_DECIMAL_COMMA = re.compile(r"(\w+)\s*=\s*([-+]?\d+),(\d+)")


def parse_quantity(text: str, unit: str) -> float:
    """Read a number with or without its unit, which is V, Hz, s, rad or dB.

    >>> parse_quantity("141 mV", "V"), parse_quantity("2.5MS/s", "Hz")
    (0.141, 2500000.0)

    Raises:
        ValueError: It is no such quantity. The message says what to write.
    """
    written = text.strip().replace("−", "-").removeprefix("±")
    if match := _QUANTITY.fullmatch(written):
        if not match[2]:
            return float(match[1])
        for spelling in _SPELLINGS[unit]:
            prefix, name = match[2][: -len(spelling)], match[2][-len(spelling) :]
            # "mhz" and "MV" are more often slips of case than what they say.
            slip = (prefix == "m" and unit == "Hz" and name != "Hz") or (
                prefix == "M" and unit != "Hz"
            )
            if name.lower() == spelling.lower() and prefix in _POWERS and not slip:
                return float(Decimal(match[1]).scaleb(_POWERS[prefix]))
    if re.search(r"\d,\d", written):
        raise ValueError(f"{text!r} has a decimal comma; write {written.replace(',', '.')!r}")
    raise ValueError(f"should be a number of {unit}, or like {_EXAMPLES[unit]!r}, not {text!r}")


def hint_for_line(line: str) -> str | None:
    """What to write in place of a line that is not TOML because of how a quantity is written."""
    code = re.sub(r"""".*?"|'.*?'|#.*""", '""', line)
    if match := _DECIMAL_COMMA.search(code):
        return f"write a decimal point, not a comma: {match[1]} = {match[2]}.{match[3]}"
    if match := _UNQUOTED.search(code):
        return f'put a number with a unit in quotes: {match[1]} = "{match[2]}"'
    return None


def _read(unit: str, given: Any) -> Any:
    if isinstance(given, list):
        return [_read(unit, each) for each in given]
    return parse_quantity(given, unit) if isinstance(given, str) else given


# Each of these lets a key, or the items of its list, be written with the unit.
IN_VOLTS = BeforeValidator(partial(_read, "V"))
IN_HERTZ = BeforeValidator(partial(_read, "Hz"))
IN_SECONDS = BeforeValidator(partial(_read, "s"))
IN_RADIANS = BeforeValidator(partial(_read, "rad"))
