"""Faults that an emulator commits on demand."""

import random
import time
from collections import deque
from collections.abc import Callable
from enum import StrEnum


class Fault(StrEnum):
    """What goes wrong with the next data that an emulator sends."""

    DELAY = "delay"
    CUT = "cut"
    CORRUPT = "corrupt"
    DISCONNECT = "disconnect"


class Faults:
    """A queue of faults. Any thread may add to it; each spoils one message, in turn."""

    def __init__(self, delay_s: float = 6.0, seed: int = 0) -> None:
        self._delay_s = delay_s
        self._random = random.Random(seed)
        self._waiting: deque[Fault] = deque()

    def inject(self, fault: Fault) -> None:
        """Ask for a fault."""
        self._waiting.append(fault)

    def send(self, data: bytes, write: Callable[[bytes], object]) -> None:
        """Write `data`, spoiled by the next fault. A disconnect raises `ConnectionAbortedError`."""
        match fault := self._waiting.popleft() if self._waiting and data else None:
            case Fault.DELAY:
                time.sleep(self._delay_s)
            case Fault.CUT | Fault.DISCONNECT:
                data = data[: self._random.randrange(len(data))]
            case Fault.CORRUPT:
                damaged = bytearray(data)
                for place in self._random.sample(range(len(data)), min(3, len(data))):
                    damaged[place] ^= self._random.randrange(1, 256)
                data = bytes(damaged)
        write(data)
        if fault is Fault.DISCONNECT:
            raise ConnectionAbortedError
