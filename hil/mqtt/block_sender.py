"""Sending result blocks in order, cut into messages that suit the broker and the link."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

from firmware_interface import Cause, Gap
from hil.mqtt.endpoint import KEEPALIVE_S, cancel_all
from hil.mqtt.messages import Meta
from hil.mqtt.samples import pack_samples, precision_for, samples_that_fit
from hil.mqtt.topics import Topic
from hil.mqtt.uplink import PublishingDenied, Uplink
from hil.stream.buffer import BlockBuffer
from hil.stream.results import ResultBlock

IN_FLIGHT = 8  # messages sent and not yet acknowledged
_SLOWEST_LINK = 2000  # bytes a second, for the time allowed to a message that keeps stalling


@dataclass(slots=True)
class _Parcel:
    """One `samples` message."""

    block: ResultBlock
    sequence: int
    payload: bytes
    in_doubt: bool = False
    """It has been sent, so it is sent again as it is."""
    has_fitted: bool = False
    """A client may have it. It is never cut again, or that client would get samples twice."""
    resent: bool = False


class BlockSender:
    """Takes blocks from the outbox, and keeps each message until it is acknowledged.

    Attributes:
        has_blocks: To be set when the outbox gains a block or is closed.
        published: The samples that the broker has acknowledged.
        unchecked: Those of them that it may have discarded, as no trial has followed.
        next_sample: The index that follows them.
    """

    def __init__(
        self,
        meta: Meta,
        outbox: BlockBuffer[ResultBlock],
        uplink: Uplink,
        on_loss: Callable[[Gap, bool], None],
    ) -> None:
        self._stream, self._dtype = meta.stream, precision_for(meta)
        self._outbox, self._uplink, self._on_loss = outbox, uplink, on_loss
        self._parcels: deque[_Parcel] = deque()
        self._uncut: deque[ResultBlock] = deque()  # out of the outbox, and not yet in a parcel
        self._sequence = 0
        self._after_gap = False
        self.has_blocks = asyncio.Event()
        self.published = self.unchecked = self.next_sample = 0

    @property
    def keepalive(self) -> int:
        """Seconds for the next connection: longer, if a message was too slow for the last two."""
        if not (self._parcels and self._parcels[0].resent):
            return KEEPALIVE_S
        return KEEPALIVE_S + max(len(each.payload) for each in self._parcels) // _SLOWEST_LINK

    @property
    def is_idle(self) -> bool:
        """Whether no samples wait for the broker."""
        return not (self._parcels or self._uncut or self._outbox.size)

    def abandon(self) -> None:
        """Count as lost the samples that were never acknowledged."""
        count = sum(each.block.count for each in self._parcels) + sum(b.count for b in self._uncut)
        self._parcels.clear()
        self._uncut.clear()
        while (block := self._outbox.get(0)) is not None:
            count += block.count
        if count:
            self._on_loss(Gap(Cause.BROKER, count), False)

    async def run(self, on_passed: Callable[[], None]) -> None:
        """Send over one connection, until the outbox is closed and empty.

        `on_passed` is called whenever a message has passed its trial.
        """
        # What the last connection left in doubt goes again; clients drop the duplicates.
        if self._parcels and not self._parcels[-1].in_doubt:
            self._unpack_last()
        if self._parcels:
            self._parcels[0].resent = True
        uplink, sending = self._uplink, deque[asyncio.Task[None]]()
        try:
            while not (self.is_idle and self._outbox.finished):
                self.has_blocks.clear()
                ahead = sum(len(each.payload) for each in islice(self._parcels, len(sending)))
                has_room = len(sending) < IN_FLIGHT and ahead < uplink.budget
                parcel = self._parcel_at(len(sending)) if has_room else None
                if parcel and not uplink.needs_trial(Topic.SAMPLES, len(parcel.payload)):
                    parcel.in_doubt = parcel.has_fitted = True
                    sent = uplink.publish(Topic.SAMPLES, parcel.payload, ahead)
                    sending.append(asyncio.create_task(sent))
                elif sending:
                    await sending[0]
                    sending.popleft()
                    self._count_first()
                elif parcel:
                    await self._send_on_trial(parcel, on_passed)
                elif not self._outbox.finished:
                    await self.has_blocks.wait()
        finally:
            await cancel_all(*sending)

    async def _send_on_trial(self, parcel: _Parcel, on_passed: Callable[[], None]) -> None:
        parcel.in_doubt = True
        parcel.has_fitted |= len(parcel.payload) <= self._uplink.passed
        passed = await self._uplink.send(Topic.SAMPLES, parcel.payload)
        if passed:
            self._count_first()
            self.unchecked = 0
            on_passed()
        elif parcel.block.count <= 1:
            raise PublishingDenied("the broker's limit on a message's size leaves no room for data")
        elif parcel.has_fitted:
            self._replace_with_gap(parcel)
        else:
            self._unpack_last()

    def _parcel_at(self, index: int) -> _Parcel | None:
        """The parcel at this place in the queue, cut now if need be. None if no block waits."""
        if index == len(self._parcels):
            block = self._uncut.popleft() if self._uncut else self._outbox.get(0)
            if block is None:
                return None
            if self._after_gap:
                block, self._after_gap = block.after(block.gaps), False
            count = samples_that_fit(block, self._stream, self._dtype, self._uplink.room)
            if count < block.count:
                self._uncut.appendleft(block[count:])
                block = block[:count]
            payload = pack_samples(block, self._stream, self._sequence, self._dtype)
            self._parcels.append(_Parcel(block, self._sequence, payload))
            self._sequence += 1
        return self._parcels[index]

    def _unpack_last(self) -> None:
        """Take back the newest parcel, which nobody has, to cut it anew."""
        parcel = self._parcels.pop()
        self._uncut.appendleft(parcel.block)
        self._sequence = parcel.sequence

    def _replace_with_gap(self, parcel: _Parcel) -> None:
        """Give up a parcel that was in doubt when the broker came back with a lower limit."""
        block, gap = parcel.block, Gap(Cause.BROKER, parcel.block.count)
        parcel.block = replace(block[block.count :], gaps=(*block.gaps, gap))
        parcel.payload = pack_samples(parcel.block, self._stream, parcel.sequence, self._dtype)
        self._after_gap = True
        self._on_loss(gap, False)

    def _count_first(self) -> None:
        block = self._parcels.popleft().block
        self.published += block.count
        self.unchecked += block.count * self._uplink.is_blind
        self.next_sample = block.next_sample
