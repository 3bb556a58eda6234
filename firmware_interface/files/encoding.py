"""The encoding of text files, as people's editors and instruments save them."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from core import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED = re.compile(
    r"""
    "(?:\\.|[^"\\\n])*" | '[^'\n]*' | \#.*
""",
    re.VERBOSE,
)
_SEARCHED = 1 << 20  # characters; a file that people edit is shorter
_ODD_KINDS = ("Zs", "Cf", "Pi", "Pf")  # spaces, invisible marks and typographic quotes


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file that starts with `head`. Windows-1252 is the last resort."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 3 > 8 * head[1 - start :: 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Decode a whole file, with every line ending made LF."""
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def settings_text(data: bytes) -> Iterator[str]:
    """Decode TOML or JSON. An `InputError` in the block also names what an editor does not show."""
    text = decode_text(data)
    try:
        yield text
    except InputError as error:
        hints = [_odd_character(text[:_SEARCHED])]
        if detect_encoding(data) == "cp1252":
            hints.append("the file is not UTF-8, and was read as Windows-1252; save it as UTF-8")
        raise InputError("; ".join([str(error), *filter(None, hints)])) from None


def _odd_character(text: str) -> str:
    for number, line in enumerate(_QUOTED.sub("", text).split("\n"), 1):
        for character in line:
            if not character.isascii() and unicodedata.category(character) in _ODD_KINDS:
                name = unicodedata.name(character, "character").lower()
                name = name.replace("no-break", "non-breaking")
                return f"line {number} has a {name} (U+{ord(character):04X}); type it again"
    return ""


def version_problem(given: object, newest: int, kinds: str) -> str:
    """What to say after the name of a file whose version is not from 1 to `newest`."""
    if isinstance(given, str):
        return f"has its version as the string {given!r}; write a number, without quotes"
    return f"has version {given}; this sradc reads {kinds} up to version {newest}"
