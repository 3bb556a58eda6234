"""Recognising the binary formats."""

from pathlib import Path

from firmware_interface.files import sigmf
from firmware_interface.files.array_capture import ArrayCapture
from firmware_interface.files.binary import sigmf_capture, wav_capture
from firmware_interface.files.capture import Capture


def open_binary(path: Path, time_column: str | None, *, normalised: bool) -> Capture | None:
    """Open a file of a known binary format. Return None for text, and for bare codes."""
    suffix = path.suffix.lower()
    if suffix in sigmf.SUFFIXES:
        return sigmf_capture(path, normalised=normalised)
    if suffix == ".wav":
        return wav_capture(path, normalised=normalised)
    if suffix in (".npy", ".npz", ".mat"):
        return ArrayCapture(path, time_column)
    return None
