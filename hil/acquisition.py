"""Reading a device: its rate, and how much of it to take."""

import math
from collections.abc import Iterable, Iterator

from core import InputError
from firmware_interface import DeviceInfo, RawBlock
from firmware_interface.device import missing_samples
from hil.bench import Bench

_RATE_TOLERANCE = 1e-3


def sample_rate_of(bench: Bench, info: DeviceInfo) -> float:
    """The rate, Hz, that the device or else the bench file states. They must agree."""
    stated, measured = bench.sample_rate, info.sample_rate
    if stated and measured and not math.isclose(stated, measured, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"{info.identity} samples at {measured:.9g} Hz, but the bench file says "
            f"{stated:.9g} Hz; correct sample_rate or leave it out"
        )
    if not (rate := measured or stated):
        raise InputError(f"{info.identity} does not state its rate; set sample_rate")
    return rate


def first_samples(blocks: Iterable[RawBlock], count: int) -> Iterator[RawBlock]:
    """Yield blocks up to the `count`th sample. Gaps of known length count."""
    for block in blocks:
        count -= missing_samples(block.gaps)
        yield block[: max(count, 0)]
        count -= block.count
        if count <= 0:
            return
