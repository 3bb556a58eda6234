"""What the readers of binary files say when they cannot go on."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from core import InputError
from firmware_interface.files.capture import MAX_CHANNELS

_MAX_REASON = 240  # characters; a library may quote a whole header


@contextmanager
def readable(path: Path, kind: str = "the format of its file extension") -> Iterator[None]:
    """Turn a failure into a refusal that names the file. Libraries raise errors of every type."""
    try:
        with np.errstate(all="ignore"):  # a reading that is not finite is flagged later
            yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is damaged, or is too large for the free memory") from None
    except Exception as error:
        reason = "".join(c if c.isprintable() else " " for c in str(error)[:_MAX_REASON])
        raise InputError(
            f"{path} is damaged, or cannot be read as {kind}: {reason or type(error).__name__}"
        ) from None


def import_extra(module: str, path: Path, kind: str) -> ModuleType:
    """Import a library of the `formats` extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{path} is {kind}; in sradc\'s folder, pip install ".[formats]"'
        ) from None


def check_channel_count(path: Path, count: int) -> None:
    """Refuse a file with more channels than the limit."""
    if count > MAX_CHANNELS:
        raise InputError(f"{path} has {count:,} channels; the limit is {MAX_CHANNELS:,}")
