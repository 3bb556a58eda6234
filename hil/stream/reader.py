"""Reading a device in a thread of its own, so that a slow consumer cannot hold it up unseen."""

from dataclasses import replace
from threading import Event

from firmware_interface import Cause, Device, Gap, RawBlock
from firmware_interface.device import merge_gaps
from hil.stream.acquisition import first_samples
from hil.stream.buffer import BlockBuffer

LIVE_BUFFER_BYTES = 64e6
WAITING_BUFFER_BYTES = 4e6
"""For a source that can wait. More would only push its blocks out of the cache."""

POLL_S = 0.1


class DeviceReader:
    """Moves an open device's blocks into `buffer`.

    Attributes:
        buffer: When it is full, a `live` source loses a counted gap, and any other waits.
        paused: While it is true, the same happens.
    """

    def __init__(self, device: Device, *, live: bool) -> None:
        self._device, self._live = device, live
        self.paused = False
        self.buffer = (
            BlockBuffer[RawBlock](LIVE_BUFFER_BYTES, Cause.OVERRUN)
            if live
            else BlockBuffer[RawBlock](WAITING_BUFFER_BYTES, None)
        )

    def read(self, stop: Event, samples: int | None = None) -> None:
        """Read until the source ends, `stop` is set, or that many `samples` have passed."""
        skipped: RawBlock | None = None
        try:
            blocks = self._device.blocks(stop)
            for block in blocks if samples is None else first_samples(blocks, samples):
                while self.paused and not self._live and not stop.wait(POLL_S):
                    pass
                if skipped is not None:
                    gaps = merge_gaps([*skipped.gaps, *block.gaps])
                    new_burst = skipped.new_burst or block.new_burst
                    block, skipped = replace(block, gaps=gaps, new_burst=new_burst), None
                if self.paused and self._live:
                    gaps = merge_gaps([*block.gaps, Gap(Cause.PAUSED, block.count)])
                    skipped = replace(block[:0], gaps=gaps)
                else:
                    self.buffer.put(block)
                if stop.is_set():
                    return
        finally:
            if skipped is not None:
                self.buffer.put(skipped)
            self.buffer.close()
