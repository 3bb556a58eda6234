"""Units, as they are written in and beside the names of columns."""

import re

# A capital M before a time unit is milli too: some instruments write everything in capitals.
_PREFIXES = {
    "": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12,
    "kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12,
}  # fmt: skip
_PREFIX = f"({'|'.join(_PREFIXES)})"
_TIME = re.compile(_PREFIX + r"(?:s|secs?|second[ei]?s?|sekunden?|segundos?)")
_VOLTAGE = re.compile(_PREFIX + r"(?:v|volts?|v ?dc)")
_OTHER = re.compile(r"[mµuk]?(a|amps?|amperes?|w|watts?|hz|ohms?|pa)|db\w*|°\w?|%|counts?", re.I)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|[_ ])(\S{1,7})")
_GLUED = re.compile(r"((?i:ch|math|ref)\d+)([mµu]?[VAW])")
_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D{1,12})")
_BITS = re.compile(r"\d*|\d+(:|\.\.)\d+")
# As Chinese and Japanese keyboards type them.
_HALF_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x3010: "[", 0x3011: "]"}
_SPICE = re.compile(r"([Vv]|[Ii][bcdegsx]?)\((.+)\)")


def seconds_per(unit: str | None) -> float | None:
    """The length of a unit of time, or None for any other unit."""
    text = (unit or "").lower()
    match = _TIME.fullmatch(text)
    return _PREFIXES[match[1]] if match else {"min": 60.0}.get(text)


def seconds_in(cell: str) -> float | None:
    """The value of the likes of "12.5 ms", or None for any other cell."""
    match = _WITH_UNIT.fullmatch(cell)
    scale = match and seconds_per(match[2])
    return float(match[1]) * scale if match and scale else None


def volts_per(unit: str | None) -> float | None:
    """The size of a unit of voltage, or None for any other unit."""
    match = _VOLTAGE.fullmatch((unit or "").lower())
    return _PREFIXES[match[1]] if match else None


def is_unit(text: str) -> bool:
    """Whether this is a unit that is common in exports."""
    return bool(seconds_per(text) or volts_per(text) or _OTHER.fullmatch(text))


def unbracketed(cell: str) -> str:
    """Make "(V)" and "[V]" into "V"."""
    match = _BRACKETED.fullmatch(cell.translate(_HALF_WIDTH))
    return match[2] if match and not match[1] else cell


def is_spice_trace(title: str) -> bool:
    """Whether this is the likes of "V(out)" or "I(R1)", and not of "V(mV)"."""
    match = _SPICE.fullmatch(title)
    # A node may be called "a", but a voltage is never in amperes.
    return bool(match and (not is_unit(match[2]) or title.lower() == "v(a)"))


def split_unit(title: str) -> tuple[str, str | None]:
    """Divide the likes of "CH1 (mV)", "CH1V", "t/µs" and "time_s" into a name and a unit."""
    if is_spice_trace(title):
        return title, "V" if title[0] in "Vv" else "A"
    plain = title.translate(_HALF_WIDTH)
    if match := _BRACKETED.fullmatch(plain) or _GLUED.fullmatch(plain):
        is_label = _BITS.fullmatch(match[2]) or (plain != title and not is_unit(match[2]))
        return (title, None) if is_label else (title[: match.end(1)], match[2])
    # "Channel A" is not in amperes, so only time and voltage count without brackets.
    if (match := _SUFFIXED.fullmatch(title)) and (seconds_per(match[2]) or volts_per(match[2])):
        is_letter = match[2] == "S" or match[1].lower() in ("channel", "ch", "phase")
        return (title, None) if is_letter else (match[1], match[2])
    return title, None
