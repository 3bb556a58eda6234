"""A recorded IQ file as a stimulus."""

from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Array, Floats
from firmware_interface.files import sigmf
from firmware_interface.files.interleaved import Interleaved, integer_span
from firmware_interface.files.wav import open_wav

_RAW_TYPES = {
    ".cu8": "u1",
    ".cs8": "i1",
    ".cs16": "<i2",
    ".cf32": "<f4",
    ".cfile": "<f4",
    # Universal Radio Hacker counts the bits of I and Q together.
    ".complex": "<f4",
    ".complex16s": "i1",
    ".complex16u": "u1",
    ".complex32s": "<i2",
}
_SCAN_ROWS = 1 << 18


class IqFile:
    """Reads the file in place, scaled so that its largest |Re| or |Im| is 1."""

    def __init__(self, path: Path, *, real: bool, loop: bool) -> None:
        if not path.is_file():
            raise InputError(f"the stimulus file {path} does not exist")
        self.name = path.name
        self._samples, self.sample_rate = _open(path)
        self._real, self._loop = real, loop
        if self._samples.channels > 2:
            raise InputError(
                f"{path} has {self._samples.channels} channels; a stimulus has I and Q"
            )
        self.length = None if loop else self._samples.rows
        self._peak = 0.0
        for start in range(0, self._samples.rows, _SCAN_ROWS):
            parts = self._read(start, _SCAN_ROWS)
            self._peak = np.abs(parts).max(initial=self._peak, where=np.isfinite(parts))
        if self._peak == 0:
            raise InputError(f"{path} is empty or all zero, so it cannot be scaled to a peak")

    def render(self, start: int, count: int) -> Array:
        """Return `count` samples from index `start`; zero outside a file that does not loop."""
        parts, rows = np.zeros((2, count)), self._samples.rows
        done = 0 if self._loop else max(0, -start)
        while done < count and (self._loop or start + done < rows):
            piece = self._read((start + done) % rows, count - done) / self._peak
            parts[: len(piece), done : done + piece.shape[1]] = piece
            done += piece.shape[1]
        samples: Array = parts[0] if self._real else parts.T.copy().view(np.complex128)[:, 0]
        return samples

    def _read(self, start: int, count: int) -> Floats:
        return self._samples.read_normalised(start, count)[: 1 if self._real else 2]


def _open(path: Path) -> tuple[Interleaved, float | None]:
    suffix = path.suffix.lower()
    if suffix in sigmf.SUFFIXES:
        recording = sigmf.open_sigmf(path)
        return recording.samples, recording.metadata.globals.sample_rate
    if suffix == ".wav":
        return open_wav(path)[:2]
    if suffix in _RAW_TYPES:
        dtype = np.dtype(_RAW_TYPES[suffix])
        return Interleaved(path, dtype, 2, None, **integer_span(dtype)), None
    endings = ", ".join([sigmf.SUFFIXES[0], ".wav", *_RAW_TYPES])
    raise InputError(f"{path} is not a known kind of IQ file; its name must end in {endings}")
