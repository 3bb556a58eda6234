"""Reading SigMF. The `sigmf` package would round double precision to single."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from core import InputError
from firmware_interface.device import Gap
from firmware_interface.files.encoding import settings_text
from firmware_interface.files.failures import readable
from firmware_interface.files.interleaved import Extent, Interleaved, integer_span
from firmware_interface.pacing import check_rate

SUFFIXES = (".sigmf-meta", ".sigmf-data")
FLAGS_SUFFIX = ".flags"
RAW_ENDING = "-raw"
FORMAT_VERSION = 1
"""Of the `sradc:` keys and the side files."""

MAX_SAMPLES = 2**53
"""In a recording, with its gaps. Beyond it a double cannot count them."""

_MAX_INDEX = 2**63 - 1  # SigMF's own limit; a global index may count from 1970
_MAX_METADATA_MB = 256  # about a million segments of ours
_DATATYPE = re.compile(r"([rc])(f64|f32|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")


class Globals(BaseModel):
    """The keys of the `global` object that decide how the data is read."""

    model_config = ConfigDict(allow_inf_nan=False)

    datatype: str = Field(alias="core:datatype")
    sample_rate: float | None = Field(None, alias="core:sample_rate")
    channels: int = Field(1, alias="core:num_channels", ge=1, le=1024)
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    version: int = Field(FORMAT_VERSION, alias="sradc:version")
    content: str | None = Field(None, alias="sradc:content")
    complete: bool = Field(True, alias="sradc:complete")
    inputs: list[str] | None = Field(None, alias="sradc:inputs")
    bench: dict[str, Any] | None = Field(None, alias="sradc:bench")
    calibration: dict[str, Any] | None = Field(None, alias="sradc:calibration")

    @field_validator("sample_rate")
    @classmethod
    def _is_a_possible_rate(cls, rate: float | None) -> float | None:
        return None if rate is None else check_rate(rate)


class CaptureSegment(BaseModel):
    """One of the `captures`."""

    start: int = Field(0, alias="core:sample_start", ge=0, le=MAX_SAMPLES)
    global_index: int | None = Field(None, alias="core:global_index", ge=0, le=_MAX_INDEX)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    gaps: list[Gap] | None = Field(None, alias="sradc:gaps")
    new_burst: bool = Field(False, alias="sradc:new_burst")

    @field_validator("gaps")
    @classmethod
    def _have_possible_lengths(cls, gaps: list[Gap] | None) -> list[Gap] | None:
        if not all(0 <= (gap.count or 0) <= MAX_SAMPLES for gap in gaps or ()):
            raise ValueError(f"a gap must be from 0 to {MAX_SAMPLES:,} samples long")
        return gaps


class Metadata(BaseModel):
    """A `.sigmf-meta` file."""

    globals: Globals = Field(alias="global")
    captures: list[CaptureSegment] = Field([], fail_fast=True)

    @field_validator("captures")
    @classmethod
    def _are_in_order(cls, segments: list[CaptureSegment]) -> list[CaptureSegment]:
        if any(after.start < before.start for before, after in pairwise(segments)):
            raise ValueError("they must be in the order of their core:sample_start")
        return segments


@dataclass(frozen=True, slots=True)
class Recording:
    """An open SigMF recording. A complex channel is two rows of `samples`: I, then Q."""

    metadata: Metadata
    samples: Interleaved
    is_complex: bool


def open_sigmf(path: Path) -> Recording:
    """Open a recording by the name of either of its files."""
    meta_path = path.with_suffix(SUFFIXES[0])
    metadata = _read_metadata(meta_path)
    top = metadata.globals
    if top.version > FORMAT_VERSION:
        raise InputError(f"{meta_path} has version {top.version} of sradc's keys; upgrade sradc")
    if not (match := _DATATYPE.fullmatch(top.datatype)):
        raise InputError(f"{meta_path}: core:datatype {top.datatype!r} is not a SigMF type")
    kind, number, order = match.groups()
    dtype = np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    channels = top.channels * (2 if kind == "c" else 1)
    data_path = (
        path.parent / Path(top.dataset).name if top.dataset else path.with_suffix(SUFFIXES[1])
    )
    if not data_path.is_file():
        raise InputError(f"{meta_path} has no samples: {data_path.name!r} is not beside it")
    extents = _extents(metadata, data_path, dtype.itemsize * channels)
    samples = Interleaved(data_path, dtype, channels, extents, **integer_span(dtype))
    return Recording(metadata, samples, kind == "c")


def _read_metadata(path: Path) -> Metadata:
    if not path.is_file():
        raise InputError(f"{path} does not exist, and the samples cannot be read without it")
    if (megabytes := path.stat().st_size / 1e6) > _MAX_METADATA_MB:
        raise InputError(
            f"{path} is {megabytes:,.0f} MB; SigMF metadata may be {_MAX_METADATA_MB} MB at most"
        )
    with readable(path, "SigMF metadata"), settings_text(path.read_bytes()) as text:
        try:
            return Metadata.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            where = "".join(f"{part}: " for part in first["loc"])
            reason = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{path} is not SigMF metadata: {where}{reason}") from None


def _extents(metadata: Metadata, path: Path, row_size: int) -> list[Extent]:
    """Step over the headers that a dataset may have before each segment."""
    extents, offset, row = [], 0, 0
    for segment in metadata.captures:
        if segment.header_bytes:
            extents.append(Extent(offset, (segment.start - row) * row_size))
            offset, row = offset + extents[-1].size + segment.header_bytes, segment.start
    extents.append(Extent(offset, path.stat().st_size - metadata.globals.trailing_bytes - offset))
    if not metadata.globals.complete:  # its writer may have died in the middle of a sample
        extents[-1] = Extent(offset, extents[-1].size // row_size * row_size)
    if any(extent.size < 0 for extent in extents):
        raise InputError(f"{path} is shorter than its metadata says")
    return extents
