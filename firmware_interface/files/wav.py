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
_MAX_TRAILER = 1 << 16  # bytes of tags or padding after the last chunk


def open_wav(path: Path) -> tuple[Interleaved, float]:
    """Return the samples of every data chunk, and their rate in Hz."""
    form, extents = _chunks(path)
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
    return Interleaved(path, dtype, channels, extents, zero=zero, full_scale=full_scale), rate


def _chunks(path: Path) -> tuple[bytes, list[Extent]]:
    form, extents, end, long_size = b"", [], path.stat().st_size, 0
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise InputError(f"{path} is not a WAV file: it does not start with RIFF and WAVE")
        while len(header := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", header)
            offset = file.tell()
            if not re.fullmatch(rb"[ -~]{4}", name):
                if end - offset > _MAX_TRAILER:
                    raise InputError(
                        f"{path} is damaged: its last {end - offset + 8:,} bytes are in no chunk"
                    )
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
    return form, extents
