"""Writing SigMF that opens at every moment, so that a crash costs only what was not yet written."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Array
from firmware_interface import Gap
from firmware_interface.files.sigmf import FLAGS_SUFFIX, FORMAT_VERSION, SUFFIXES

META_SUFFIX, DATA_SUFFIX = SUFFIXES
P_WRONG_SUFFIX = ".p_wrong"
RAW_SUFFIXES = (DATA_SUFFIX, FLAGS_SUFFIX)
RESULT_SUFFIXES = (DATA_SUFFIX, P_WRONG_SUFFIX, FLAGS_SUFFIX)

_METADATA_EVERY_S = 0.25
_REPLACE_TRIES = 25
_MAX_WAITING = 64  # blocks


def base_of(path: Path) -> Path:
    """A recording's name without its SigMF ending."""
    return path.with_suffix("") if path.suffix in (*SUFFIXES, ".sigmf") else path


def files_of(base: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files of a recording: those of its arrays, then its metadata."""
    return [Path(f"{base}{suffix}") for suffix in (*suffixes, META_SUFFIX)]


class SigmfWriter:
    """Appends to a dataset and to side files that hold one value per sample.

    Args:
        base: The path without its ending.
        suffixes: The endings of the arrays' files, the dataset's first.
        description: The keys of `global`, apart from those that every recording has.
    """

    def __init__(
        self, base: Path, suffixes: tuple[str, ...], description: Mapping[str, Any]
    ) -> None:
        *paths, self._meta_path = files_of(base, suffixes)
        self._global = {
            "core:version": "1.2.0",
            "core:recorder": f"sradc {version('sradc')}",
            "core:extensions": [{"name": "sradc", "version": "1.0.0", "optional": True}],
            "sradc:version": FORMAT_VERSION,
            "sradc:complete": False,
            "sradc:libraries": {name: version(name) for name in ("numpy", "numba", "scipy")},
            **description,
        }
        self._segments: list[dict[str, Any]] = []
        self._waiting: list[tuple[Array, ...]] = []
        self._sizes = [0] * len(paths)
        self._count = 0
        self._write_metadata()
        self._files = [path.open("wb", buffering=0) for path in paths]

    def append(
        self,
        arrays: tuple[Array, ...],
        *,
        first_sample: int,
        taken: float,
        gaps: tuple[Gap, ...],
        new_burst: bool,
    ) -> None:
        """Add samples, the first of which was `taken` at that Unix time."""
        if gaps or new_burst or not self._segments:
            moment = datetime.fromtimestamp(max(taken, 0), UTC)
            segment = {
                "core:sample_start": self._count,
                "core:global_index": first_sample,
                "core:datetime": f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}",
                "sradc:gaps": [asdict(gap) for gap in gaps],
                "sradc:new_burst": new_burst,
            }
            if self._segments and self._segments[-1]["core:sample_start"] == self._count:
                empty = self._segments.pop()
                segment["sradc:gaps"] = empty["sradc:gaps"] + segment["sradc:gaps"]
                segment["sradc:new_burst"] |= empty["sradc:new_burst"]
            self._segments.append(segment)
            self._described = False
        self._count += len(arrays[0])
        self._waiting.append(arrays)
        due = time.monotonic() - self._described_at > _METADATA_EVERY_S
        if self._described or due or len(self._waiting) > _MAX_WAITING:
            self.flush()

    def flush(self) -> None:
        """Write what waits. A segment is described before its samples, so no gap is ever hidden."""
        if not self._described:
            self._write_metadata()
        waiting, self._waiting = self._waiting, []
        for arrays in waiting:
            for file, array in zip(self._files, arrays, strict=True):
                rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
                while rest:
                    rest = rest[file.write(rest) :]
            self._sizes = [file.tell() for file in self._files]

    def close(self) -> None:
        """Write the rest and mark the recording as complete."""
        try:
            self.flush()
            self._global["sradc:complete"] = True
            self._write_metadata()
        finally:
            self.abandon()

    def abandon(self) -> None:
        """Close the files, cut back to the last block that all of them hold."""
        for file, size in zip(self._files, self._sizes, strict=True):
            if not file.closed:
                with suppress(OSError), file:
                    file.truncate(size)

    def _write_metadata(self) -> None:
        document = {"global": self._global, "captures": self._segments, "annotations": []}
        draft = self._meta_path.with_suffix(".draft")
        try:
            draft.write_text(json.dumps(document, indent=1), "utf-8")
            for _ in range(_REPLACE_TRIES):
                with suppress(PermissionError):  # on Windows, while a virus scanner has it open
                    draft.replace(self._meta_path)
                    break
                time.sleep(0.02)
            else:
                draft.replace(self._meta_path)
        finally:
            draft.unlink(missing_ok=True)
        self._described, self._described_at = True, time.monotonic()
