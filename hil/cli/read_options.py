"""The flags that say how to read a capture, declared once for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from core import InputError
from firmware_interface.files.capture import MAX_CHANNELS, numbered
from firmware_interface.files.opening import ReadOptions
from hil.cli.options import numbers_in

_FLAGS = {
    "separator": "Text: the character between cells, or tab or space.",
    "decimal": "Text: the decimal mark, . or ,",
    "encoding": "Text: the encoding, such as cp1251.",
    "time_column": "The time column's name, its number from 1, or none.",
    "time_unit": "Text: the unit of the time column, where the file does not say.",
    "unit": "Text: the unit of channels for which the file gives none, such as mV.",
    "dtype": "Read the file as bare codes of this type, such as int16 or uint16_be.",
    "columns": "Names for all the channels, separated by commas; or the number of channels.",
    "volts_per_code": "Multiply stored numbers by this: one number, or one per channel.",
    "offset": "Then add this many volts: one number, or one per channel.",
    "radix": "Text: hex, decimal or binary, for codes whose radix the file does not state.",
    "signed_bits": "Read codes as two's complement numbers of this many bits.",
    "skip_text": "Text: skip lines of text among the rows, and take text in a cell as missing.",
    "resample": "Sample a simulation with uneven steps evenly. SPICE's files need no flag.",
}
_SWITCHES = ("skip_text", "resample")


def takes_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `options` parameter by a flag for each of the `ReadOptions`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        flags = {name: text for name in _FLAGS if (text := given.pop(name, None)) is not None}
        if "columns" in flags:
            flags["columns"] = _names(flags["columns"])
        for name in flags.keys() & {"volts_per_code", "offset"}:
            numbers = numbers_in(name.replace("_", "-"), flags[name], "V")
            flags[name] = numbers if len(numbers) > 1 else numbers[0]
        command(**given, options=ReadOptions(**flags))

    own = [
        p
        for p in inspect.signature(command, eval_str=True).parameters.values()
        if p.name != "options"
    ]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if name in _SWITCHES else None,
            annotation=_annotation(name, text),
        )
        for name, text in _FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in own + flags}
    return with_flags


def _annotation(name: str, text: str) -> object:
    if name in _SWITCHES:
        return Annotated[bool, typer.Option(f"--{name.replace('_', '-')}", help=text)]
    if name == "signed_bits":
        return Annotated[int | None, typer.Option(help=text)]
    return Annotated[str | None, typer.Option(help=text)]


def _names(text: str) -> list[str]:
    if not text.isdecimal():
        return [name.strip() for name in text.split(",")]
    if not 1 <= int(text) <= MAX_CHANNELS:
        raise InputError(f"--columns must be from 1 to {MAX_CHANNELS}, not {text}")
    return [channel.name for channel in numbered(int(text))]
