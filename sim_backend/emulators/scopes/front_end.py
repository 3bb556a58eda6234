"""The analogue side of an emulated scope: its channels and its trigger."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from core.arrays import Array, Floats

_PHASE_S = 0.05


@dataclass(slots=True)
class Channel:
    """One input.

    Attributes:
        row: The simulator's output that is plugged into it, if any.
        span: Volts from the lowest code to the highest.
        centre: Volts at the middle code.
        on: Whether it takes part in the next acquisition.
    """

    row: int | None = None
    span: float = 1.0
    centre: float = 0.0
    on: bool = False

    def codes(self, volts: Floats, bits: int, width: int) -> Array:
        """Signed codes of a converter of `bits` bits, left-justified in `width` bytes."""
        bits = min(bits, 8 * width)
        levels = np.nan_to_num((volts - self.centre) / self.span, nan=-1.0) * 2**bits
        codes = np.clip(np.rint(levels), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        return codes.astype(np.int32) << (8 * width - bits)

    def step(self, width: int) -> float:
        """Volts per code of `width` bytes."""
        return self.span / (1 << 8 * width)


class Phase(Enum):
    """Where a scope is in an acquisition."""

    RUNNING = auto()
    """Free-running, as after power-on. It takes no records from the simulator."""
    STALE = auto()
    """Told to arm, but still showing its previous stop."""
    ARMING = auto()
    READY = auto()
    STOPPED = auto()


class FrontEnd:
    """Channels, the record that they hold and the trigger's phase.

    A phase of arming lasts for one poll or 50 ms, so every client meets each of them.

    Attributes:
        interval: Seconds between samples.
        points: The length of the record.
        fire: For the leader, triggers the whole bank. None for a follower.
    """

    def __init__(self, channels: dict[int, Channel], interval: float, points: int) -> None:
        self.channels, self.interval, self.points = channels, interval, points
        self.fire: Callable[[], None] | None = None
        self.record: dict[int, Floats] = {}
        self.phase = Phase.RUNNING
        self._since = 0.0

    def enter(self, phase: Phase) -> None:
        """Stop, run or start to arm."""
        self.phase, self._since = phase, time.monotonic()

    def poll(self) -> Phase:
        """Report the phase, and move on to the next."""
        phase = self.phase
        self._advance()
        return phase

    def catch_up(self) -> None:
        """Go through the phases whose time has passed."""
        for _ in range(min(3, int((time.monotonic() - self._since) / _PHASE_S))):
            self._advance()

    def finish(self) -> bool:
        """Go as far as the trigger allows. Return whether no acquisition is pending."""
        for _ in range(3):
            self._advance()
        return self.phase is not Phase.READY

    def capture(self, volts: Floats) -> None:
        """Take the simulator's (outputs, n) volts, if armed."""
        if self.phase is Phase.READY:
            self.phase, self.points = Phase.STOPPED, volts.shape[1]
            self.record = {
                number: np.zeros(self.points) if channel.row is None else volts[channel.row]
                for number, channel in self.channels.items()
                if channel.on
            }

    def _advance(self) -> None:
        if self.phase is Phase.STALE:
            self.enter(Phase.ARMING)
        elif self.phase is Phase.ARMING:
            self.enter(Phase.READY)
        elif self.phase is Phase.READY and self.fire:
            self.fire()
