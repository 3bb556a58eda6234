"""The variables of an HDF5 file, which is also what MATLAB's version 7.3 is."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from core.arrays import Array
from firmware_interface.files.capture import MAX_CHANNELS
from firmware_interface.files.matlab import cell_note
from firmware_interface.files.variable import Contents, Place, Variable, slices

_MATLAB_NUMBERS = (b"double", b"single", b"int", b"uint", b"logical")
_MATLAB_COMPLEX = ("real", "imag")
_MAX_TEXT = 256  # characters; only units and modes are of use


def read_hdf5(path: Path) -> Contents:
    """List the datasets. A group counts as a struct."""
    contents = Contents()

    def add(place: Place, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not item.size or item.attrs.get("MATLAB_empty"):
            return
        matlab_class = np.bytes_(item.attrs.get("MATLAB_class", b"double"))
        if matlab_class == b"char" and item.size <= _MAX_TEXT:
            contents.texts[place] = "".join(map(chr, item[()].ravel().tolist()))
        elif not matlab_class.startswith(_MATLAB_NUMBERS) or "MATLAB_sparse" in item.parent.attrs:
            if matlab_class == b"cell" and len(place) == 1:
                contents.notes.append(cell_note(place[0]))
        elif h5py.check_ref_dtype(item.dtype) and len(place) > 1 and item.size <= MAX_CHANNELS:
            for index, target in enumerate(item[()].ravel()):  # a field of an array of structs
                add((*place[:-2], f"{place[-2]}({index + 1})", place[-1]), file[target])
        else:
            dtype = np.dtype(complex) if item.dtype.names == _MATLAB_COMPLEX else item.dtype
            pieces = partial(_pieces, path, item.name)
            contents.variables.append(Variable(place, dtype, item.shape, pieces))

    def visit(name: str, item: Any) -> None:
        if not name.startswith("#"):  # MATLAB's own #refs# and #subsystem#
            add(tuple(part.strip() for part in name.split("/")), item)

    with h5py.File(path) as file:
        file.visititems(visit)
    return contents


def check_stored(dataset: Any) -> None:
    """Refuse a dataset that was not all written, for which HDF5 would make up zeros."""
    if dataset.chunks:
        sides = zip(dataset.shape, dataset.chunks, strict=True)
        whole = dataset.id.get_num_chunks() >= math.prod(-(-size // step) for size, step in sides)
    else:
        stated = math.prod(dataset.shape) * dataset.id.get_type().get_size()
        whole = not dataset.external and dataset.id.get_storage_size() >= stated
    if not whole:
        raise ValueError(f"{dataset.name} states the shape {dataset.shape}, and holds less")


def _pieces(path: Path, name: str) -> Iterator[Array]:
    with h5py.File(path) as file:
        check_stored(file[name])
        for piece in slices(file[name]):
            is_complex = piece.dtype.names == _MATLAB_COMPLEX
            yield piece["real"] + 1j * piece["imag"] if is_complex else piece
