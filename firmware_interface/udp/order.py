"""Telling a late or repeated data frame from a board that has restarted."""

from collections import deque

import numpy as np

from firmware_interface.serial.frames import DATA_HEADER, DATA_OVERHEAD, WRAP

_KEPT_FRAMES = 1024
# No network holds a datagram for longer than both of these.
_LATEST_S, _LATEST_FRAMES = 2.0, 64


class Order:
    """Follows one board's data frames. Those that it admits go forward, or begin a new run."""

    def __init__(self) -> None:
        self._admitted: deque[bytes] = deque(maxlen=_KEPT_FRAMES)
        self._run, self._next = -1, 0
        self._former_run, self._former_next = -1, 0
        self._row_size, self._sample_rate = 1, 0.0

    def admit(self, frames: list[bytes], row_size: int, sample_rate: float) -> list[bytes]:
        """The new ones of some frames of one length. A sample has `row_size` bytes."""
        self._row_size, self._sample_rate = row_size, sample_rate
        headers = np.frombuffer(b"".join([frame[: DATA_HEADER.size] for frame in frames]), "<u8")
        count = self._place(frames[0])[2]
        if np.any(np.diff(headers) != count * WRAP):
            return list(filter(self._admits, frames))
        for first, frame in enumerate(frames):
            if self._admits(frame):  # the rest follow on from it
                self._admitted.extend(frames[first + 1 :])
                self._next += count * (len(frames) - first - 1)
                return frames[first:]
        return []

    def _place(self, frame: bytes) -> tuple[int, int, int]:
        """Its run, the number of its first sample, and how many it holds."""
        _, _, run, counter = DATA_HEADER.unpack_from(frame)
        return run, counter, (len(frame) - DATA_OVERHEAD) // self._row_size

    def _admits(self, frame: bytes) -> bool:
        run, counter, count = self._place(frame)
        if run != self._run or (counter - self._next) % WRAP >= WRAP // 2:
            if self._is_old(frame):
                return False
            self._former_run, self._former_next = self._run, self._next
            self._run = run
            self._admitted.clear()
        self._admitted.append(frame)
        self._next = counter + count
        return True

    def _is_old(self, frame: bytes) -> bool:
        run, counter, count = self._place(frame)
        latest = max(_LATEST_S * self._sample_rate, _LATEST_FRAMES * count)
        if run != self._run:
            away = (counter - self._former_next + WRAP // 2) % WRAP - WRAP // 2
            return run == self._former_run and abs(away) <= latest
        behind = (self._next - counter) % WRAP
        if behind > latest:
            return False
        # Other samples under the same numbers: it has restarted, without changing its run.
        for admitted in reversed(self._admitted):
            _, start, held = self._place(admitted)
            if (self._next - start) % WRAP >= behind:
                return admitted == frame or (counter - start) % WRAP >= held
        return True
