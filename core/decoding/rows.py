"""Giving a kernel some rows of an array without copying them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from core.arrays import Array


class Rows(NamedTuple):
    """Sample n of row i is `memory[starts[i] + n]`.

    Numba compiles a kernel once for each number of rows, however the array was cut.
    """

    memory: Array
    starts: tuple[int, ...]


def rows_of(array: Array, chosen: Sequence[int] | None = None) -> Rows:
    """The `chosen` rows, by default all, of a 2-D array in double precision."""
    (height, width), (pitch, step) = array.shape, array.strides
    if array.flags.c_contiguous:
        memory, pitch = array.ravel(), width
    elif step == array.itemsize and pitch > 0 and pitch % step == 0 and array.flags.aligned:
        pitch //= step
        memory = as_strided(array, (pitch * (height - 1) + width,), (step,))
    else:
        memory, pitch = np.ascontiguousarray(array).ravel(), width
    memory.flags.writeable = False
    return Rows(memory, tuple([pitch * row for row in chosen or range(height)]))
