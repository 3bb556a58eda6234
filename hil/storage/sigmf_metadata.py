"""A .sigmf-meta file that takes a new segment at a fixed cost, and is valid JSON all the while.

Blank room is kept at the end of `captures`, and a segment is written into it. When the room is used
up, the file is written again with as much room as it has text.
"""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_PAGE_BYTES = 4096  # a write that stays within one page is not torn when the process is killed
_TAIL = b'\n ],\n "annotations": []\n}\n'


class MetadataFile:
    """Creates the file at `path`, with the keys of `global` and no segment yet."""

    def __init__(self, path: Path, keys: Mapping[str, Any]) -> None:
        self._path, self._keys = path, dict(keys)
        self._segments: list[tuple[int, bytes]] = []  # each one's first sample, and its text
        self._room = range(0)  # the offsets of the blanks that are left
        self._rewrite()

    def add(self, segment: Mapping[str, Any]) -> None:
        """Add a capture segment."""
        text = (b",\n  " if self._segments else b"\n  ") + json.dumps(segment).encode()
        self._segments.append((segment["core:sample_start"], text))
        start = self._room.start
        if start % _PAGE_BYTES + len(text) > _PAGE_BYTES:
            start += -start % _PAGE_BYTES
        if start + len(text) > self._room.stop:
            self._rewrite()
            return
        with self._path.open("r+b") as file:
            file.seek(start)
            file.write(text)
        self._room = range(start + len(text), self._room.stop)

    def update(self, keys: Mapping[str, Any]) -> None:
        """Set keys of `global`."""
        self._keys |= keys
        self._rewrite()

    def cut(self, count: int) -> None:
        """Forget the segments that describe none of the first `count` samples."""
        self._segments = [segment for segment in self._segments if segment[0] < count]
        self._rewrite()

    def finish(self, keys: Mapping[str, Any]) -> None:
        """Set the last keys of `global`, and take the room out."""
        self._keys |= keys
        self._rewrite(leave_room=False)

    def _rewrite(self, *, leave_room: bool = True) -> None:
        head = json.dumps({"global": self._keys}, indent=1).removesuffix("\n}")
        text = f'{head},\n "captures": ['.encode() + b"".join(text for _, text in self._segments)
        room = max(len(text), 2 * _PAGE_BYTES) if leave_room else 0
        _replace(self._path, text + b" " * room + _TAIL)
        self._room = range(len(text), len(text) + room)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{secrets.token_hex(4)}.draft")
    try:
        draft.write_bytes(content)
        try:
            draft.replace(path)
        except PermissionError:
            # Windows replaces no file that a reader has open, but lets it be written.
            draft.unlink()
            with path.open("r+b") as file:
                file.write(content)
                file.truncate()
    finally:
        draft.unlink(missing_ok=True)
