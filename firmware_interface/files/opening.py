"""Opening a capture file of any kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from core import InputError
from firmware_interface.columns import CODE_TYPES
from firmware_interface.files import sigmf
from firmware_interface.files.binary import raw_capture
from firmware_interface.files.capture import CaptureFile
from firmware_interface.files.formats import open_binary
from firmware_interface.files.spice import SpiceCapture, is_spice_raw

_RAW_SUFFIXES = (".bin", ".raw", ".pcm")


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """What a file does not say of itself. docs/captures.md describes them."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    unit: str | None = None
    dtype: str | None = None
    columns: Sequence[str] | None = None
    volts_per_code: float | Sequence[float] | None = None
    offset: float | Sequence[float] = 0.0
    radix: str | None = None
    signed_bits: int | None = None
    skip_text: bool = False
    resample: bool = False


def locate(path: Path) -> Path:
    """The file that `path` means: itself, or the raw half of the recording of that name."""
    for ending in ("", sigmf.RAW_ENDING + sigmf.SUFFIXES[0], sigmf.SUFFIXES[0]):
        if (candidate := Path(f"{path}{ending}")).is_file():
            return candidate
    raise InputError(
        f"{path} {'is a folder, not a capture' if path.is_dir() else 'does not exist'}"
    )


def open_capture(path: Path, options: ReadOptions, raw_channels: int | None = None) -> CaptureFile:
    """Open a file by its content; any other is text, or with `dtype` codes in `raw_channels`."""
    path = locate(path)
    normalised = options.volts_per_code is None
    if capture := open_binary(path, options.time_column, normalised=normalised):
        return capture
    if is_spice_raw(path):
        if options.dtype:
            raise InputError(f"{path} is a SPICE raw file, not bare codes; leave out --dtype")
        return SpiceCapture(path)
    if options.dtype or path.suffix.lower() in _RAW_SUFFIXES:
        if options.dtype not in CODE_TYPES or not raw_channels:
            raise InputError(
                f"to read {path} as bare codes, give --columns and --dtype, "
                f"one of {', '.join(CODE_TYPES)}"
            )
        return raw_capture(path, CODE_TYPES[options.dtype], raw_channels)

    from firmware_interface.files.text import TextCapture

    return TextCapture(
        path,
        separator=options.separator,
        decimal=options.decimal,
        encoding=options.encoding,
        time_column=options.time_column,
        time_unit=options.time_unit,
        unit=options.unit,
        radix=options.radix,
        skip_text=options.skip_text,
    )
