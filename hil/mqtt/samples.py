"""The binary payload of the `samples` topic."""

from typing import Literal

import numpy as np
from pydantic import ValidationError

from core import InputError
from hil.mqtt.messages import Meta, SamplesHeader
from hil.stream.results import ResultBlock

Precision = Literal["complex64", "complex128"]

_TYPES: dict[str, np.dtype] = {"complex64": np.dtype("<c8"), "complex128": np.dtype("<c16")}
_ALIGNMENT = 16
_HEADER_DIGITS = 32  # bytes that `sequence` and `count` may add to a header, padding included
_QUIET = 1e-3  # in M: the noise to allow for where it is not known yet


def precision_for(meta: Meta) -> Precision:
    """Choose single precision if its rounding adds under 1% to the variance of a result."""
    rounding = meta.range_v * 2.0**-23 / np.sqrt(12)
    noise = sum((pair.sigma_v or _QUIET * meta.scale_v) ** -2 for pair in meta.pairs) ** -0.5
    return "complex64" if rounding < 0.1 * noise else "complex128"


def pack_samples(block: ResultBlock, stream: str, sequence: int, dtype: Precision) -> bytes:
    """Make the payload for a block."""
    header = SamplesHeader(
        stream=stream,
        time=block.time,
        sequence=sequence,
        first_sample=block.first_sample,
        count=block.count,
        sample_rate=block.sample_rate,
        dtype=dtype,
        burst=block.burst,
        gaps=list(block.gaps),
    )
    text = header.model_dump_json().encode()
    text += b" " * (-(4 + len(text)) % _ALIGNMENT)
    arrays = (
        np.ascontiguousarray(block.values, _TYPES[dtype]),
        np.ascontiguousarray(block.p_wrong, "<f4"),
        np.ascontiguousarray(block.flags),
    )
    return b"".join([len(text).to_bytes(4, "little"), text, *(array.data for array in arrays)])


def samples_that_fit(block: ResultBlock, stream: str, dtype: Precision, size: float) -> int:
    """How many of a block's first samples a payload of `size` bytes holds; at least one."""
    header = len(pack_samples(block[:0], stream, 0, dtype)) + _HEADER_DIGITS
    return max(1, int(size - header) // (_TYPES[dtype].itemsize + 5))


def unpack_samples(payload: bytes) -> tuple[SamplesHeader, ResultBlock]:
    """Read a payload. The arrays are read-only views of it."""
    start = 4 + int.from_bytes(payload[:4], "little")
    try:
        header = SamplesHeader.model_validate_json(payload[4:start])
    except ValidationError as error:
        raise InputError(f"not a version 1 samples payload: {error.errors()[0]['msg']}") from None
    dtype, count = _TYPES[header.dtype], header.count
    middle = start + count * dtype.itemsize
    if len(payload) != middle + 5 * count:
        raise InputError(f"a payload of {count} samples cannot be {len(payload)} bytes long")
    return header, ResultBlock(
        values=np.frombuffer(payload, dtype, count, start),
        p_wrong=np.frombuffer(payload, "<f4", count, middle),
        flags=np.frombuffer(payload, np.uint8, count, middle + 4 * count),
        first_sample=header.first_sample,
        sample_rate=header.sample_rate,
        time=header.time,
        burst=header.burst,
        gaps=tuple(header.gaps),
    )
