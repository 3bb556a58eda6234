"""WAV files. Read here because `wave` and SciPy stop after one of KiwiSDR's many data chunks."""

import re
import struct
from pathlib import Path

import numpy as np

from core import InputError
from firmware_interface.files.failures import check_channel_count
from firmware_interface.files.interleaved import INT24, Extent, Interleaved

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES: dict[tuple[int, int], np.dtype] = {
    (_PCM, 1): np.dtype("u1"),
    (_PCM, 2): np.dtype("<i2"),
    (_PCM, 3): INT24,
    (_PCM, 4): np.dtype("<i4"),
    (_FLOAT, 4): np.dtype("<f4"),
    (_FLOAT, 8): np.dtype("<f8"),
}
_TO_THE_END = 0xFFFFFFFF  # what RF64 and streaming writers give as the size
_MAX_TRAILER = 1 << 16  # bytes after the last chunk that may be padding
_TAGS = (b"ID3", b"TAG")  # which players append


def open_wav(path: Path) -> tuple[Interleaved, float, list[str]]:
    """Return the samples of every data chunk, their rate in Hz, and notes."""
    form, extents, unread = _chunks(path)
    notes = _read_on(path, form, extents, unread) if unread else []
    if len(form) < 16 or not any(extent.size for extent in extents):
        raise InputError(f"{path} is a WAV file without a format or without data")
    tag, channels, rate, _, row_size, bits = struct.unpack_from("<HHIIHH", form)
    check_channel_count(path, channels)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(form[24:26], "little")
    dtype = _TYPES.get((tag, row_size // max(channels, 1)))
    if dtype is None or not channels or not rate or row_size % channels:
        raise InputError(
            f"{path} holds {channels} channels of WAV format {tag}, {bits} bits, at {rate} Hz; "
            "only PCM of 8 to 32 bits and floating point are read"
        )
    full_scale = 2.0 ** (8 * dtype.itemsize - 1) if tag == _PCM else 1.0
    zero = full_scale if dtype.kind == "u" else 0.0
    return (
        Interleaved(path, dtype, channels, extents, zero=zero, full_scale=full_scale),
        rate,
        notes,
    )


def _read_on(path: Path, form: bytes, extents: list[Extent], unread: int) -> list[str]:
    """Deal with the file's last `unread` bytes. They may be added to the last of the `extents`."""
    start = path.stat().st_size - unread
    with path.open("rb") as file:
        stated_end = 8 + int.from_bytes(file.read(8)[4:], "little")
        file.seek(start)
        rest = file.read(_MAX_TRAILER + 1)
    if rest.startswith(_TAGS) or (unread < 8 and not any(rest)):
        return []
    last, row_size = extents[-1] if extents else Extent(0, 0), int.from_bytes(form[12:14], "little")
    follows_data = bool(extents) and start - last.offset - last.size <= 1
    if follows_data and row_size and (stated_end <= start or not last.size) and any(rest):
        size = (start + unread - last.offset) // row_size * row_size
        extents[-1] = Extent(last.offset, size)
        return [
            f"{path.name} states {last.size // row_size:,} samples, as if its recorder had been "
            f"cut off; all {size // row_size:,} up to the file's end are read"
        ]
    if unread > _MAX_TRAILER:
        raise InputError(f"{path} is damaged: its last {unread:,} bytes are in no chunk")
    return [f"the last {unread:,} bytes of {path.name} are in no chunk, and are not read"]


def _chunks(path: Path) -> tuple[bytes, list[Extent], int]:
    """The format, the data, and the number of bytes at the end that are in no chunk."""
    form, extents, end, long_size = b"", [], path.stat().st_size, 0
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise InputError(f"{path} is not a WAV file: it does not start with RIFF and WAVE")
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", header)
            offset = file.tell()
            if not re.fullmatch(rb"[ -~]{4}", name) or (name != b"data" and offset + size > end):
                break
            if name == b"fmt ":
                form = file.read(min(size, 40))
            elif name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"data":
                if size == _TO_THE_END:
                    size = long_size or end - offset
                if offset + size > end:
                    raise InputError(
                        f"{path} is cut short: it states {size} bytes of data "
                        f"and holds {end - offset}"
                    )
                extents.append(Extent(offset, size))
            file.seek(offset + size + size % 2)
        return form, extents, end - file.tell() + len(header) if header else 0
