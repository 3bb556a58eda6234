"""The variables of .npy and .npz files, read a piece at a time."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from core.arrays import Array
from firmware_interface.files.capture import BLOCK_ROWS
from firmware_interface.files.variable import Contents, Variable

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_MAX_HEADER = 1 << 16  # bytes; more than NumPy accepts
_MAX_COMPRESSION = 1100  # deflate cannot pass 1,032 to 1


def read_npy(path: Path) -> Contents:
    """Open a .npy file."""
    return Contents([_variable("", lambda: path.open("rb"), path.stat().st_size)])


def read_npz(path: Path) -> Contents:
    """Open a .npz file."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    largest = _MAX_COMPRESSION * path.stat().st_size
    return Contents(
        [
            _variable(m.filename[:-4], partial(_member, path, m), min(m.file_size, largest))
            for m in members
        ]
    )


@contextmanager
def _member(path: Path, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(entry) as member:
        yield member


def _variable(name: str, opener: _Opener, file_size: int) -> Variable:
    with opener() as file:
        head = BytesIO(file.read(_MAX_HEADER))
    old = npy.read_magic(head) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(head)
    start = head.tell()
    stated = 0 if dtype.hasobject else math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or start + stated > file_size:
        raise ValueError(f"it states the shape {shape}, and has {file_size - start:,} bytes for it")

    def pieces() -> Iterator[Array]:
        length, width = variable.length, variable.width
        interleaved = width == 1 or (shape[0] >= shape[1]) != fortran
        with ExitStack() as stack:
            files = [stack.enter_context(opener()) for _ in range(1 if interleaved else width)]
            for row, file in enumerate(files):
                file.seek(start + row * length * dtype.itemsize)
            for done in range(0, length, BLOCK_ROWS):
                count = min(BLOCK_ROWS, length - done)
                size = count * width * dtype.itemsize // len(files)
                data = b"".join(file.read(size) for file in files)
                if len(data) < size * len(files):
                    raise EOFError(f"it ends before the {length:,} samples that it states")
                flat = np.frombuffer(data, dtype)
                yield flat.reshape(count, width).T if interleaved else flat.reshape(width, count)

    variable = Variable((name,), dtype, shape, pieces)
    return variable
