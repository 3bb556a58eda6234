"""The closed loop: apply a signal, and capture what the board makes of it."""

import time
from collections.abc import Callable
from contextlib import closing

from core import InputError
from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.generator import Sine, Waveform
from hil.bench import Bench
from hil.lab.drive import Drive
from hil.stream import acquisition

SETTLE_S = 0.1

_PATIENCE_S = 30.0  # beyond the time that the samples themselves take
_STALE = 256  # samples that may have waited in a board's own buffer
_PROBE_HZ = 1e3

Take = Callable[[Device, float | None, int, float], tuple[DeviceInfo, list[RawBlock]]]
"""As `acquisition.capture`."""


class Loop:
    """A bench's device, and the `Drive` of its input, which must be entered while this is used."""

    def __init__(self, bench: Bench, device: Device, drive: Drive) -> None:
        self.bench, self.device, self.drive = bench, device, drive
        self._rate = bench.sample_rate

    def sample_rate(self, peak: float) -> float:
        """Hz. If the device must say it, a tone of `peak` volts gives a scope its trigger."""
        if self._rate is None:
            self.drive.apply(Sine(peak, _PROBE_HZ))
            with closing(self.device):
                self._rate = acquisition.sample_rate_of(None, self.device.open())
        return self._rate

    def capture(
        self,
        waveform: Waveform,
        samples: int,
        settle: float = SETTLE_S,
        seconds: float | None = None,
        take: Take = acquisition.capture,
    ) -> tuple[DeviceInfo, list[RawBlock]]:
        """Apply a waveform, wait `settle` seconds, and take samples that were acquired after that.

        A live device gets `seconds` to give them; by default, more than enough.
        """
        self.drive.apply(waveform)
        if self.drive.kind != "simulator":
            time.sleep(settle)
        # Opening the device anew empties its buffers, and arms a scope again.
        seconds = seconds or _PATIENCE_S + 1.5 * samples / (self._rate or float("inf"))
        info, blocks = take(self.device, self._rate, samples + _STALE, seconds)
        if not info.live and self.drive.kind != "simulator":
            raise InputError(f"{info.identity} is not live, so it cannot show what is applied")
        fresh = blocks if blocks[0].new_burst else acquisition.without_first(blocks, _STALE)
        return info, list(acquisition.first_samples(fresh, samples))
