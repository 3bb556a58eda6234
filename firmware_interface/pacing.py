"""Playing samples at their own rate, and the limits of rates and durations."""

import time
from threading import Event

from core import InputError

SLOWEST_RATE = 1e-6
FASTEST_RATE = 1e15
LONGEST_DURATION_S = 1e9

_BLOCK_SECONDS = 0.01
_MAX_BLOCK = 1 << 16


def check_rate(sample_rate: float) -> float:
    """Refuse a rate, Hz, at which nothing samples, and whose times could not be computed."""
    if not SLOWEST_RATE <= sample_rate <= FASTEST_RATE:
        limits = f"from {SLOWEST_RATE:g} to {FASTEST_RATE:g} Hz"
        raise InputError(f"a sample rate must be {limits}, not {sample_rate:g}")
    return sample_rate


def block_size_for(sample_rate: float | None, paced: bool) -> int:
    """A power of two: about 10 ms of samples when paced, and otherwise a size that is quick."""
    if not paced or sample_rate is None:
        return _MAX_BLOCK // 4
    return min(_MAX_BLOCK, 1 << max(0, int(sample_rate * _BLOCK_SECONDS).bit_length() - 1))


class Pacer:
    """Holds each block back until its last sample would have been taken."""

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._start, self._samples = time.monotonic(), 0

    def wait(self, count: int, stop: Event) -> None:
        """Wait for `count` more samples to be due, or until `stop` is set."""
        self._samples += count
        stop.wait(max(0.0, self._start + self._samples / self._sample_rate - time.monotonic()))
