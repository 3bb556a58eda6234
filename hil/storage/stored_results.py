"""Reading the results half of a recording."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from core import InputError
from firmware_interface.files import sigmf
from firmware_interface.files.opening import locate
from hil.storage.recorder import RESULTS_ENDING
from hil.storage.sigmf import META_SUFFIX, RESULT_SUFFIXES, base_of, files_of
from hil.stream.results import ResultBlock

_TYPES = ("<c16", "<f4", "u1")  # of the `RESULT_SUFFIXES`
_BLOCK = 1 << 16


def results_named(path: Path) -> Path | None:
    """The results that a name means, unless it means readings that can be decoded."""
    with suppress(InputError):
        path = locate(path)
    if not path.is_file():
        path = Path(f"{path}{RESULTS_ENDING}{META_SUFFIX}")
    is_sigmf = path.is_file() and path.suffix in sigmf.SUFFIXES
    return (
        path if is_sigmf and sigmf.open_sigmf(path).metadata.globals.content == "results" else None
    )


def read_results(path: Path) -> Iterator[ResultBlock]:
    """Yield the samples that all of its files hold. Without a stated rate, it is 1 Hz."""
    metadata, files = sigmf.open_sigmf(path).metadata, files_of(base_of(path), RESULT_SUFFIXES)
    if absent := [file.name for file in files if not file.is_file()]:
        raise InputError(f"{path} cannot be read without {absent[0]}")
    columns = list(zip(files, map(np.dtype, _TYPES), strict=False))
    count = min(file.stat().st_size // kind.itemsize for file, kind in columns)
    segments, rate = (
        metadata.captures or [sigmf.CaptureSegment.model_validate({})],
        metadata.globals.sample_rate,
    )
    for segment, stop in zip(
        segments, [*(each.start for each in segments[1:]), count], strict=True
    ):
        ahead = (segment.global_index or segment.start) - segment.start
        for start in range(segment.start, min(stop, count), _BLOCK):
            size = min(_BLOCK, stop - start, count - start)
            values, p_wrong, flags = (
                np.fromfile(file, kind, size, offset=start * kind.itemsize)
                for file, kind in columns
            )
            yield ResultBlock(values, p_wrong, flags, start + ahead, rate or 1.0, 0.0)
