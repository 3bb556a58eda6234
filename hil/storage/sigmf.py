"""Writing SigMF that opens at every moment, so that a crash costs only what was not yet written."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Array
from firmware_interface import Gap
from firmware_interface.device import merge_gaps
from firmware_interface.files.sigmf import FLAGS_SUFFIX, FORMAT_VERSION, SUFFIXES
from hil.storage.sigmf_metadata import MetadataFile

META_SUFFIX, DATA_SUFFIX = SUFFIXES
P_WRONG_SUFFIX = ".p_wrong"
START_SUFFIX = ".start"
END_SUFFIX = ".end"
RAW_SUFFIXES = (DATA_SUFFIX, FLAGS_SUFFIX)
RESULT_SUFFIXES = (DATA_SUFFIX, P_WRONG_SUFFIX, FLAGS_SUFFIX)
ALL_SUFFIXES = (META_SUFFIX, *RESULT_SUFFIXES, START_SUFFIX, END_SUFFIX)


def base_of(path: Path) -> Path:
    """A recording's name without its SigMF ending."""
    return path.with_suffix("") if path.suffix in (*SUFFIXES, ".sigmf") else path


def files_of(base: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files of a recording: those of its arrays, then its metadata."""
    return [Path(f"{base}{suffix}") for suffix in (*suffixes, META_SUFFIX)]


@dataclass(frozen=True, slots=True)
class _SegmentStart:
    """The start of a capture segment. `taken` is the Unix time of its first sample."""

    first_sample: int
    taken: float
    gaps: tuple[Gap, ...]
    new_burst: bool


class SigmfWriter:
    """Appends to a dataset and to side files that hold one value per sample.

    Args:
        base: The path without its ending.
        suffixes: The endings of the arrays' files, the dataset's first.
        description: The keys of `global`, apart from those that every recording has.

    Attributes:
        count: The samples that have been written.
    """

    def __init__(
        self, base: Path, suffixes: tuple[str, ...], description: Mapping[str, Any]
    ) -> None:
        *paths, meta_path = files_of(base, suffixes)
        keys = {
            "core:version": "1.2.0",
            "core:recorder": f"sradc {version('sradc')}",
            "core:extensions": [{"name": "sradc", "version": "1.0.0", "optional": True}],
            "sradc:version": FORMAT_VERSION,
            "sradc:complete": False,
            "sradc:libraries": {name: version(name) for name in ("numpy", "numba", "scipy")},
            **description,
        }
        self._metadata = MetadataFile(meta_path, keys)
        self._files = [path.open("wb", buffering=0) for path in paths]
        self._sample_bytes = [0] * len(paths)
        self._break: _SegmentStart | None = None  # it waits for its first sample
        self.count = 0

    def describe(self, keys: Mapping[str, Any]) -> None:
        """Add keys to `global`."""
        self._metadata.update(keys)

    def append(
        self,
        arrays: tuple[Array, ...],
        *,
        first_sample: int,
        taken: float,
        gaps: tuple[Gap, ...],
        new_burst: bool,
    ) -> None:
        """Write samples, the first of which was `taken` at that Unix time."""
        if gaps or new_burst or not self.count:
            if earlier := self._break:
                gaps, new_burst = merge_gaps(earlier.gaps + gaps), earlier.new_burst or new_burst
            self._break = _SegmentStart(first_sample, taken, gaps, new_burst)
        if not (count := len(arrays[0])):
            return
        try:
            self._write_break()  # before its samples, so that no gap is ever hidden
            for file, array in zip(self._files, arrays, strict=True):
                rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
                while rest:
                    rest = rest[file.write(rest) :]
        except OSError:
            self.abandon()
            raise
        self._sample_bytes = [array.nbytes // count for array in arrays]
        self.count += count

    def cut(self, count: int) -> None:
        """Keep only the first `count` samples. Only `close` may follow."""
        self.count, self._break = count, None
        self._truncate()
        self._metadata.cut(count)

    def close(self, *, complete: bool = True) -> None:
        """Finish the recording, unless it has been abandoned."""
        if self._files:
            try:
                self._write_break()
                self._metadata.finish({"sradc:complete": complete})
            finally:
                self.abandon()

    def abandon(self) -> None:
        """Close the files, cut back to the last block that all of them hold."""
        with suppress(OSError):
            self._truncate()
        while self._files:
            with suppress(OSError):
                self._files.pop().close()

    def _truncate(self) -> None:
        for file, size in zip(self._files, self._sample_bytes, strict=False):
            file.truncate(self.count * size)

    def _write_break(self) -> None:
        if start := self._break:
            moment = datetime.fromtimestamp(max(start.taken, 0), UTC)
            self._break = None
            self._metadata.add(
                {
                    "core:sample_start": self.count,
                    "core:global_index": start.first_sample,
                    "core:datetime": f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}",
                    "sradc:gaps": [asdict(gap) for gap in start.gaps],
                    "sradc:new_burst": start.new_burst,
                }
            )
