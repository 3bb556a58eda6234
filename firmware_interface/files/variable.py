"""The named arrays of NumPy, MATLAB, HDF5 and TDMS files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Array
from firmware_interface.files.capture import BLOCK_ROWS

Place = tuple[str, ...]
"""The names of the structs or groups around a variable, and then its own."""


@dataclass(frozen=True, slots=True)
class Variable:
    """An array whose longer side is time.

    `pieces` yields it as (`width`, n) arrays, with n = `BLOCK_ROWS` in all but the last. `unit`
    and `interval` (seconds) are None unless the file states them for this variable.
    """

    place: Place
    dtype: np.dtype
    shape: tuple[int, ...]
    pieces: Callable[[], Iterator[Array]]
    unit: str | None = None
    interval: float | None = None

    @property
    def name(self) -> str:
        """Its own name, without the structs around it."""
        return self.place[-1]

    @property
    def full_name(self) -> str:
        """Its name as MATLAB would write it."""
        return ".".join(self.place)

    @property
    def length(self) -> int:
        """The number of samples."""
        return max(self.shape, default=1) if all(self.shape) else 0

    @property
    def width(self) -> int:
        """The number of channels."""
        return min(self.shape) if len(self.shape) == 2 else 1


@dataclass(slots=True)
class Contents:
    """A file's arrays and strings, and what a user should know about how they were read."""

    variables: list[Variable] = field(default_factory=list)
    texts: dict[Place, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def slices(array: Array) -> Iterator[Array]:
    """Cut an array, in memory or in an HDF5 file, along its longer side."""
    for start in range(0, max(array.shape, default=1), BLOCK_ROWS):
        span = slice(start, start + BLOCK_ROWS)
        if len(array.shape) < 2:
            yield np.atleast_2d(array[span] if array.shape else array[()])
        else:
            yield array[span].T if array.shape[0] >= array.shape[1] else array[:, span]
