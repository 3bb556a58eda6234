"""Reading a device: its rate, and how much of it to take."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from threading import TIMEOUT_MAX, Event, Timer

from core import InputError
from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.device import missing_samples
from hil.bench import Bench

_RATE_TOLERANCE = 1e-3


def sample_rate_of(bench: Bench, info: DeviceInfo) -> float:
    """The rate, Hz, that the device or else the bench file states. An instrument must agree."""
    stated, measured = bench.sample_rate, info.sample_rate
    differ = stated and measured and not math.isclose(stated, measured, rel_tol=_RATE_TOLERANCE)
    if differ and info.live:
        raise InputError(
            f"{info.identity} samples at {measured:.9g} Hz, but the bench file says "
            f"{stated:.9g} Hz; correct sample_rate or leave it out"
        )
    if not (rate := measured or stated):
        raise InputError(f"{info.identity} does not state its rate; set sample_rate")
    return rate


def capture(
    bench: Bench, device: Device, samples: int, seconds: float
) -> tuple[DeviceInfo, list[RawBlock]]:
    """Take `samples` samples, or what a live source gives in `seconds`."""
    try:
        info = device.open()
        if info.sample_rate or bench.sample_rate:
            info = replace(info, sample_rate=sample_rate_of(bench, info))
        stop = Event()
        timer = Timer(seconds if info.live else TIMEOUT_MAX, stop.set)
        timer.start()
        try:
            blocks = list(first_samples(device.blocks(stop), samples))
        finally:
            timer.cancel()
    finally:
        device.close()
    if not any(block.count for block in blocks):
        raise InputError(f"{info.identity} gave no samples")
    return info, blocks


def first_samples(blocks: Iterable[RawBlock], count: int) -> Iterator[RawBlock]:
    """Yield blocks up to the `count`th sample. Gaps of known length count."""
    for block in blocks:
        count -= missing_samples(block.gaps)
        yield block[: max(count, 0)]
        count -= block.count
        if count <= 0:
            return
