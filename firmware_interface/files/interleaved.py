"""Random access to interleaved binary samples, the body of raw, WAV and SigMF files."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface.files.failures import check_channel_count

INT24 = np.dtype([("low", "<u2"), ("high", "i1")])


@dataclass(frozen=True, slots=True)
class Extent:
    """A run of samples in a file, in bytes."""

    offset: int
    size: int


class Interleaved:
    """Rows of `channels` numbers, in a whole file or in some extents of it.

    `zero` is the stored number that stands for nothing, and `full_scale` the distance from it
    that stands for one.
    """

    def __init__(
        self,
        path: Path,
        dtype: np.dtype,
        channels: int,
        extents: Sequence[Extent] | None = None,
        *,
        zero: float = 0.0,
        full_scale: float = 1.0,
    ) -> None:
        check_channel_count(path, channels)
        self.path, self.dtype, self.channels = path, dtype, channels
        self.zero, self.full_scale = zero, full_scale
        self._row_size = dtype.itemsize * channels
        self._extents = [Extent(0, path.stat().st_size)] if extents is None else extents
        for extent in self._extents:
            if spare := extent.size % self._row_size:
                raise InputError(
                    f"{path} ends {spare} bytes into a sample of {channels} × {dtype.itemsize} "
                    "bytes: it is cut short, or its type or number of channels is wrong"
                )
        self._starts = [0, *accumulate(extent.size // self._row_size for extent in self._extents)]
        self.rows = self._starts[-1]

    def read(self, start: int, count: int) -> Floats:
        """Return up to `count` rows from row `start` as (channels, n), exactly as stored."""
        stop = min(start + count, self.rows)
        data = bytearray()
        with self.path.open("rb") as file:
            while start < stop:
                index = bisect_right(self._starts, start) - 1
                size = (min(stop, self._starts[index + 1]) - start) * self._row_size
                skipped = (start - self._starts[index]) * self._row_size
                file.seek(self._extents[index].offset + skipped)
                part = file.read(size)
                if len(part) < size:
                    raise InputError(f"{self.path} became shorter while it was being read")
                data += part
                start += size // self._row_size
        codes = np.frombuffer(data, self.dtype)
        if self.dtype == INT24:
            codes = codes["high"] * 65536.0 + codes["low"]
        with np.errstate(invalid="ignore"):  # a signalling NaN is a missing reading like any other
            return codes.reshape(-1, self.channels).T.astype(np.float64, order="C")

    def read_normalised(self, start: int, count: int) -> Floats:
        """Like `read`, as fractions of full scale."""
        return (self.read(start, count) - self.zero) / self.full_scale


def integer_span(dtype: np.dtype) -> dict[str, float]:
    """The `zero` and `full_scale` that SDR software gives to samples of this type."""
    if dtype.kind == "f":
        return {}
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return {"zero": half - 0.5 if dtype.kind == "u" else 0.0, "full_scale": half}
