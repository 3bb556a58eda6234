"""Reducing samples to the columns of a display, without losing a peak or a flag."""

import numpy as np

from core.arrays import Array, Bytes, Complexes, Floats
from core.compiling import compiled


@compiled()
def reduce_to_columns(values: Complexes, flags: Bytes, width: int) -> Floats:
    """Return (6, columns): least and greatest real part, the same of the imaginary, flags, count.

    Each column takes `width` samples. One with no finite sample has +∞ as least, −∞ as greatest.
    """
    columns = np.empty((6, -(-len(values) // width)))
    for column in range(columns.shape[1]):
        span = slice(column * width, (column + 1) * width)
        least_real = least_imag = np.inf
        most_real = most_imag = -np.inf
        for value in values[span]:
            least_real = value.real if value.real < least_real else least_real
            most_real = value.real if value.real > most_real else most_real
            least_imag = value.imag if value.imag < least_imag else least_imag
            most_imag = value.imag if value.imag > most_imag else most_imag
        seen = np.uint8(0)
        for flag in flags[span]:
            seen |= flag
        count = len(flags[span])
        found = least_real, most_real, least_imag, most_imag, float(seen), float(count)
        for row in range(len(found)):  # a slice assignment takes seconds to compile
            columns[row, column] = found[row]
    return columns


def envelope(rows: Array, bucket: int) -> tuple[Array, Array]:
    """The least and the greatest of every `bucket` values along the last axis, ignoring NaN."""
    starts = np.arange(0, rows.shape[-1], bucket)
    return np.fmin.reduceat(rows, starts, axis=-1), np.fmax.reduceat(rows, starts, axis=-1)
