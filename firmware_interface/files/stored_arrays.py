"""The variables of NumPy and MATLAB files, read a piece at a time."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from core import InputError
from core.arrays import Array
from firmware_interface.files.capture import BLOCK_ROWS, MAX_CHANNELS

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True, slots=True)
class Variable:
    """A named array of at most two dimensions, of which the longer is time.

    `pieces` yields it as (`width`, n) arrays, with n = `BLOCK_ROWS` in all but the last.
    """

    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    pieces: Callable[[], Iterator[Array]]

    @property
    def length(self) -> int:
        """The number of samples."""
        return max(self.shape, default=1) if all(self.shape) else 0

    @property
    def width(self) -> int:
        """The number of channels."""
        return min(self.shape) if len(self.shape) == 2 else 1


def read_variables(path: Path) -> list[Variable]:
    """List the numeric variables of a .npy, .npz or .mat file."""
    with readable(path):
        match path.suffix.lower():
            case ".npy":
                found = [_npy_variable("", lambda: path.open("rb"))]
            case ".npz":
                with zipfile.ZipFile(path) as archive:
                    members = [name for name in archive.namelist() if name.endswith(".npy")]
                found = [_npy_variable(m[:-4], partial(_member, path, m)) for m in members]
            case _:
                found = list(_mat_variables(path))
    numeric = [v for v in found if v.dtype.kind in "iufc" or (v.dtype.names and len(v.shape) == 1)]
    for variable in numeric:
        if len(variable.shape) > 2 or variable.width > MAX_CHANNELS:
            raise InputError(
                f"{path}: an array of shape {variable.shape} is not samples by channels, "
                f"of which there may be {MAX_CHANNELS}"
            )
    return numeric


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn the many errors of a damaged file into one that names it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, or is not what its name says: {error}") from None


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as member:
        yield member


def _npy_variable(name: str, opener: _Opener) -> Variable:
    with opener() as file:
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
        start = file.tell()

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

    variable = Variable(name, dtype, shape, pieces)
    return variable


def _slices(array: Array) -> Iterator[Array]:
    """Cut a two-dimensional array, in memory or in an HDF5 file, along its longer side."""
    for start in range(0, max(array.shape), BLOCK_ROWS):
        span = slice(start, start + BLOCK_ROWS)
        piece = array[span].T if array.shape[0] >= array.shape[1] else array[:, span]
        yield piece["real"] + 1j * piece["imag"] if piece.dtype.names else piece


def _mat_variables(path: Path) -> Iterator[Variable]:
    import h5py
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    def from_hdf5(name: str) -> Iterator[Array]:
        with h5py.File(path) as file:
            yield from _slices(file[name])

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            for name, item in file.items():
                if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
                    dtype = np.dtype(complex) if item.dtype.names else item.dtype
                    yield Variable(name, dtype, item.shape, partial(from_hdf5, name))
        return
    try:
        contents = loadmat(path)
    except (MatReadError, TypeError, IndexError) as error:
        raise ValueError(error) from None
    for name, array in contents.items():
        if isinstance(array, np.ndarray) and not array.dtype.names:
            yield Variable(name, array.dtype, array.shape, partial(_slices, array))
