"""Reading a device: its rate, and how much of it to take."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Event, Thread

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.device import missing_samples
from hil.formatting import si
from hil.stream.events import EventLog

_RATE_TOLERANCE = 1e-3
_LATE_S = 0.5
_NOTICEABLE_S = 0.5  # a longer wait for results would look like a fault
_LONGEST_WAIT_S = 3600.0  # Windows cannot wait longer than 49.7 days at a time

LeadIn = Callable[[Iterable[RawBlock]], Iterator[RawBlock]]
"""Gives a device's blocks without those that are to be passed over."""


def sample_rate_of(stated: float | None, info: DeviceInfo) -> float:
    """The device's rate, Hz, or else that `stated` in the bench file. An instrument must agree."""
    measured = info.sample_rate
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
    device: Device, stated_rate: float | None, samples: int, seconds: float, lead_in: LeadIn = iter
) -> tuple[DeviceInfo, list[RawBlock]]:
    """Take `samples` samples, or what a live source gives in `seconds`."""
    try:
        info = device.open()
        if info.sample_rate or stated_rate:
            info = replace(info, sample_rate=sample_rate_of(stated_rate, info))
        stop = Event()
        with calling_after(seconds if info.live else None, stop.set):
            fresh = lead_in(device.blocks(stop))
            blocks = list(first_samples(_from_now(fresh) if info.live else fresh, samples))
    finally:
        device.close()
    if not any(block.count for block in blocks):
        raise InputError(f"{info.identity} gave no samples")
    return info, blocks


def _from_now(blocks: Iterable[RawBlock]) -> Iterator[RawBlock]:
    """Leave out the gap with which a reopened board reports the time that it was closed."""
    for number, block in enumerate(blocks):
        yield block if number else replace(block, gaps=())


@contextmanager
def calling_after(seconds: float | None, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` from a thread if the block lasts for `seconds`. None is never."""
    left, due = Event(), time.monotonic() + (math.inf if seconds is None else seconds)

    def wait() -> None:
        while (rest := due - time.monotonic()) > 0:
            if left.wait(min(rest, _LONGEST_WAIT_S)):
                return
        action()

    Thread(target=wait, daemon=True).start()
    try:
        yield
    finally:
        left.set()


def first_samples(blocks: Iterable[RawBlock], count: int) -> Iterator[RawBlock]:
    """Yield blocks up to the `count`th sample. Gaps of known length count."""
    for block in blocks:
        count -= missing_samples(block.gaps)
        yield block[: max(count, 0)]
        count -= block.count
        if count <= 0:
            return


def runs_in(blocks: Iterable[RawBlock]) -> list[Floats]:
    """The (inputs, n) readings of each stretch that has no gap."""
    runs: list[list[Floats]] = [[]]
    for block in blocks:
        if block.resumes:
            runs.append([])
        if block.count:
            runs[-1].append(block.volts)
    return [np.hstack(parts) for parts in runs if parts]


def without_first(blocks: Iterable[RawBlock], count: int) -> Iterator[RawBlock]:
    """Yield all but the first `count` samples."""
    for block in blocks:
        if count < block.count or not count:
            yield block[count:]
        count = max(0, count - block.count)


def deadline_for(duration: float | None) -> float:
    """The monotonic time at which to end a live source that has not given `duration` of signal."""
    return time.monotonic() + (duration or math.inf) + _LATE_S


def report_delay(events: EventLog, samples: int, sample_rate: float) -> None:
    """Explain the wait, if a pipeline that holds back `samples` does so for a noticeable time."""
    if (seconds := samples / sample_rate) > _NOTICEABLE_S:
        events.note(
            f"at {si(sample_rate, 'S/s')} results come up to {seconds:,.1f} s after their "
            f"readings, because each needs up to {samples:,} later samples; a recording stores "
            "the readings immediately"
        )
