"""The `readings` topic: what the device has read, for a while after a client has asked for it."""

import base64
from collections import deque

import numpy as np
from pydantic import Field

from core.arrays import Floats, Singles
from hil.mqtt.message import Message

SENT_FOR_S = 3.0
"""After each `send_readings` command."""

_WAITING_BYTES = 100e6  # a million samples of twelve inputs
_LEAST_SIZE = 800  # bytes of a message, which any broker that takes `meta` takes
_KEYS_SIZE = 200


class Readings(Message):
    """Consecutive readings of every input: the ADCs, then the reference. Some may not come."""

    first_sample: int = Field(ge=0)
    rows: list[str]
    """For each input, base64 of little-endian float32 volts."""

    def volts(self) -> Singles:
        """(inputs, n). Raises `ValueError` if the rows are not such."""
        return np.array([np.frombuffer(base64.b64decode(row), "<f4") for row in self.rows], ndmin=2)


class WaitingReadings:
    """Those that are still to be sent. When there are too many, the oldest are left out."""

    def __init__(self, stream: str) -> None:
        self._stream, self._size = stream, 0
        self._blocks: deque[tuple[int, Floats]] = deque()

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, first_sample: int, volts: Floats) -> None:
        """Take (inputs, n) volts."""
        self._blocks.append((first_sample, volts))
        self._size += volts.nbytes
        while self._size > _WAITING_BYTES:
            self._size -= self._blocks.popleft()[1].nbytes

    def take(self, size: int) -> Readings:
        """The oldest, in a message of about that many bytes at most."""
        first, volts = self._blocks.popleft()
        count = max((max(size, _LEAST_SIZE) - _KEYS_SIZE) // (6 * len(volts)), 1)
        if count < volts.shape[1]:
            self._blocks.appendleft((first + count, volts[:, count:]))
        self._size -= volts[:, :count].nbytes
        with np.errstate(over="ignore"):
            rows = [
                base64.b64encode(row.tobytes()).decode() for row in volts[:, :count].astype("<f4")
            ]
        return Readings(stream=self._stream, first_sample=first, rows=rows)
