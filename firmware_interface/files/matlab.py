"""MATLAB files of versions 4 to 7. Version 7.3 is HDF5.

They are read here because SciPy trusts their headers: one wrong byte can crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from core.arrays import Array
from firmware_interface.files.capture import MAX_CHANNELS
from firmware_interface.files.variable import Contents, Place, Variable, slices

_HEADER_SIZE = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}

# The types of elements, and the classes of arrays, as the MAT-file format numbers them.
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_CHAR_CLASS = 4
_FLOAT_CLASSES = (6, 7)
_NUMBER_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")

_MAX_TEXT = 256  # characters; only units and modes are of use


def read_mat(path: Path) -> Contents:
    """Load the numbers and strings of a file, those inside its structs too."""
    contents, end = Contents(), path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEADER_SIZE)
        if 0 in head[:4]:
            file.seek(0)
            while file.tell() < end:
                _add_version_4_matrix(contents, file, end)
            return contents
        if not (order := _BYTE_ORDERS.get(head[_HEADER_SIZE - 2 :])):
            raise ValueError("it has no MATLAB header")
        while file.tell() < end:
            kind, size = struct.unpack(f"{order}II", _take(file, 8, end))
            body = memoryview(_take(file, size, end))
            if kind == _COMPRESSED_TYPE:
                kind, body = next(_elements(memoryview(zlib.decompress(body)), order))
            if kind != _MATRIX_TYPE:
                raise ValueError(
                    f"an element of type {kind} was found where a variable was expected"
                )
            _add_matrix(contents, body, order, ())
    return contents


def cell_note(name: str) -> str:
    """What to say of a cell array, which may hold the samples."""
    return f"{name} is left out, as it is a cell array"


def _take(file: IO[bytes], size: int, end: int) -> bytes:
    if not 0 <= size <= end - file.tell():
        raise ValueError(f"it states {size:,} bytes where {end - file.tell():,} are left")
    return file.read(size)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and bytes of each element. To ask for one more than there are is an error."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        start = 8
        if kind >> 16:  # a small element has its size in the same word as its type
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        if start + size > len(data):
            raise ValueError(f"it states {size:,} bytes where {len(data) - start:,} are left")
        yield kind, data[start : start + size]
        data = data[-(-(start + size) // 8) * 8 :]
    raise ValueError("a variable ends too early")


def _add_matrix(contents: Contents, body: memoryview, order: str, place: Place) -> None:
    """Add a variable, or with `place` a field of a struct."""
    if not body:
        return
    elements = _elements(body, order)

    def numbers() -> Array:
        kind, data = next(elements)
        if kind not in _NUMBER_TYPES:
            raise ValueError(f"an element of type {kind} was found where numbers were expected")
        return np.frombuffer(data, order + _NUMBER_TYPES[kind])

    flags = int(numbers()[0])
    array_class = flags & 0xFF
    if array_class not in (_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, *_NUMBER_CLASSES):
        return
    shape, name = tuple(numbers().tolist()), _name(numbers().tobytes())
    if not (place or name[:1].isalpha()):  # MATLAB's own, such as __function_workspace__
        return
    place, count = place or (name,), math.prod(shape)
    if min(shape) < 0:
        raise ValueError(f"{'.'.join(place)} states the shape {shape}")
    if array_class == _CELL_CLASS:
        if len(place) == 1:  # one inside a struct is rarely more than a list of names
            contents.notes.append(cell_note(name))
    elif array_class == _CHAR_CLASS:
        contents.texts[place] = "".join(map(chr, numbers()[:_MAX_TEXT].tolist()))
    elif array_class == _STRUCT_CLASS:
        width, packed = int(numbers()[0]), numbers().tobytes()
        fields = [_name(packed[at : at + width]) for at in range(0, len(packed), max(width, 1))]
        if count > MAX_CHANNELS:
            contents.notes.append(f"{'.'.join(place)} is left out: it is {count:,} structs")
            return
        for index in range(count):
            owner = place if count == 1 else (*place[:-1], f"{place[-1]}({index + 1})")
            for field in fields:
                _add_matrix(contents, next(elements)[1], order, (*owner, field))
    else:
        parts = [numbers() for _ in range(2 if flags & _COMPLEX_FLAG else 1)]
        # MATLAB stores whole numbers of a floating-point class in a smaller type.
        dtype = np.dtype(float) if array_class in _FLOAT_CLASSES else parts[0].dtype
        contents.variables.append(_variable(place, shape, parts, dtype))


def _add_version_4_matrix(contents: Contents, file: IO[bytes], end: int) -> None:
    header = _take(file, 20, end)
    order = "<" if int.from_bytes(header[:4], "little") < 1000 and any(header[16:18]) else ">"
    code, rows, columns, is_complex, name_size = struct.unpack(f"{order}5i", header)
    precision, content = divmod(code % 1000, 10)
    if not (0 <= code < 2000 and precision < len(_VERSION_4_TYPES) and name_size > 0):
        raise ValueError("it has no MATLAB header where a variable should start")
    name, dtype = _name(_take(file, name_size, end)), np.dtype(order + _VERSION_4_TYPES[precision])
    if min(rows, columns) < 0:
        raise ValueError(f"{name} states the shape {rows, columns}")
    size = rows * columns * dtype.itemsize
    parts = [np.frombuffer(_take(file, size, end), dtype) for _ in range(2 if is_complex else 1)]
    if content == 0:  # neither text nor sparse
        contents.variables.append(_variable((name,), (rows, columns), parts, dtype))


def _variable(
    place: Place, shape: tuple[int, ...], parts: list[Array], dtype: np.dtype
) -> Variable:
    if any(len(part) != math.prod(shape) for part in parts):
        raise ValueError(
            f"{'.'.join(place)} states the shape {shape}, and holds {len(parts[-1]):,} numbers"
        )
    array = parts[0]
    if len(parts) == 2:
        array, dtype = np.column_stack(parts).astype(float).view(complex), np.dtype(complex)
    return Variable(place, dtype, shape, partial(slices, array.reshape(shape, order="F")))


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("utf-8", "replace")
