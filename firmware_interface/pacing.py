"""Playing samples at their own rate."""

import time
from threading import Event

_BLOCK_SECONDS = 0.01
_MAX_BLOCK = 1 << 16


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
