"""A single capture for one viewer. The `samples` topic is subscribed to only while it is taken."""

import asyncio
import json
from collections.abc import AsyncGenerator, Callable, Mapping
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core import InputError
from hil.dashboard.readings import GatheredReadings
from hil.mqtt.continuity import Continuity
from hil.mqtt.endpoint import BrokerError, Endpoint, cancel_all
from hil.mqtt.listener import Listener, Received
from hil.mqtt.messages import Reply
from hil.mqtt.samples import unpack_samples
from hil.mqtt.topics import Topic
from hil.stream.results import ResultBlock

MOST_SAMPLES = 1_000_000

RECORD = np.dtype([("value", "<c16"), ("p_wrong", "<f4"), ("flags", "u1")])
"""One sample, as the page reads it."""

_POLL_S = 0.1
_RECORDS_AT_ONCE = 1 << 16
_QUEUE = 128  # messages; what overflows ends the capture as a gap


class Request(BaseModel):
    """What a viewer asks for."""

    model_config = ConfigDict(strict=True, extra="forbid")

    samples: int = Field(ge=2, le=MOST_SAMPLES)
    trigger: Literal["now", "suspect"]
    readings: bool = False


class SingleCapture:
    """Gathers consecutive samples. With a trigger, up to half of them come from before it.

    Attributes:
        filled: The number of `records` in use.
        waiting: Whether the trigger is still to come. Until then the records may be replaced.
        trigger: The place of the suspect sample among the records.
        end: Why no more will come; "" if it is complete, and None while it goes on.
    """

    def __init__(self, request: Request) -> None:
        self.records = np.empty(request.samples, RECORD)
        self.filled, self.first_sample, self.sample_rate = 0, 0, 1.0
        self.waiting = request.trigger == "suspect"
        self.trigger: int | None = None
        self.end: str | None = None
        self._continuity: Continuity | None = None

    def take(self, received: Received, after: Reply | None = None) -> None:
        """Take in a `samples` message, if it is ours, less what was decoded before `after`."""
        try:
            header, block = unpack_samples(received.payload)
        except InputError:
            return
        if self._continuity is None or self._continuity.stream != header.stream:
            self._continuity = Continuity(header.stream)
            self._break("the bench was started again")
        if (accepted := self._continuity.accept(header, block)) is None:
            return
        if after and after.stream == header.stream and (self.waiting or not self.filled):
            accepted = accepted[max((after.next_sample or 0) - accepted.first_sample, 0) :]
        self.add(accepted)

    def add(self, block: ResultBlock) -> None:
        """Take in the next samples."""
        if block.resumes:
            self._break("a gap follows" if block.gaps else "the burst ended")
        if self.end is not None:
            return
        if self.waiting:
            suspects = np.flatnonzero(block.suspect)
            first = int(suspects[0]) if len(suspects) else block.count
            half = len(self.records) // 2
            if first > half:
                self.filled = 0
            if len(suspects) or self.filled + first > len(self.records):
                self._keep_last(max(half - first, 0))
            self._append(block[max(first - half, 0) : first])
            if not len(suspects):
                return
            self.waiting, self.trigger, block = False, self.filled, block[first:]
        self._append(block[: len(self.records) - self.filled])
        if self.filled == len(self.records):
            self.end = ""

    def _break(self, reason: str) -> None:
        if self.waiting:
            self.filled = 0
        elif self.filled and self.end is None:
            self.end = reason

    def _keep_last(self, count: int) -> None:
        dropped = max(self.filled - count, 0)
        self.records[: self.filled - dropped] = self.records[dropped : self.filled]
        self.filled, self.first_sample = self.filled - dropped, self.first_sample + dropped

    def _append(self, block: ResultBlock) -> None:
        if not self.filled:
            self.first_sample, self.sample_rate = block.first_sample, block.sample_rate
        part = self.records[self.filled : self.filled + block.count]
        part["value"], part["p_wrong"], part["flags"] = block.values, block.p_wrong, block.flags
        self.filled += block.count


async def frames(
    endpoint: Endpoint, bench: str, request: Request, trouble: Callable[[], str | None]
) -> AsyncGenerator[bytes, None]:
    """Take a capture, and yield it as it comes. It ends early when `trouble` gives a reason.

    A frame is the length of its JSON as a u32, the JSON, and `count` records. The last has `end`.
    Before that, each with a `row` has `length` float32 readings of that input, from `start` on.
    """
    capture, sent = SingleCapture(request), 0
    readings = GatheredReadings(request.samples) if request.readings else None

    def take(received: Received) -> None:
        if readings and received.topic != Topic.SAMPLES:
            readings.take(received, capture.first_sample, is_waiting=capture.waiting)
        elif not readings or readings.has_answer:
            capture.take(received, readings.reply if readings else None)

    topics = [Topic.REPLY, Topic.READINGS] * request.readings + [Topic.SAMPLES]
    listener = Listener(endpoint, bench, topics, take, queue=_QUEUE)
    tasks = [asyncio.create_task(_listen(listener, capture))]
    tasks += [asyncio.create_task(readings.ask(listener, bench))] if readings else []
    try:
        while capture.end is None or (sent < capture.filled and not capture.waiting):
            if capture.waiting or sent == capture.filled:
                await asyncio.sleep(_POLL_S)
            if capture.end is None:
                capture.end = trouble()
            if capture.end is not None and not readings:
                await cancel_all(*tasks)
            count = 0 if capture.waiting else min(capture.filled - sent, _RECORDS_AT_ONCE)
            keys = {
                "count": count,
                "armed": listener.subscribed.is_set(),
                "first_sample": capture.first_sample,
                "sample_rate": capture.sample_rate,
                "trigger": capture.trigger,
            }
            sent += count
            yield _frame(keys) + capture.records[sent - count : sent].tobytes()
        if readings and sent:
            for row, volts in enumerate(await readings.of(capture.first_sample, sent)):
                for start in range(0, sent, _RECORDS_AT_ONCE):
                    part = volts[start : start + _RECORDS_AT_ONCE]
                    place = {"count": 0, "row": row, "start": start, "length": len(part)}
                    yield _frame(place) + part.tobytes()
        yield _frame({"count": 0, "end": capture.end})
    finally:
        await cancel_all(*tasks)


async def _listen(listener: Listener, capture: SingleCapture) -> None:
    try:
        await listener.run()
    except BrokerError as error:
        capture.end = str(error)


def _frame(keys: Mapping[str, object]) -> bytes:
    text = json.dumps(keys).encode()
    return len(text).to_bytes(4, "little") + text
