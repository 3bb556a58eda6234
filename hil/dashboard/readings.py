"""Asking a service for its readings, and keeping those that a single capture needs."""

import asyncio
import secrets
import time
from collections import deque
from contextlib import suppress

import aiomqtt
import numpy as np

from core.arrays import Singles
from hil.mqtt.commands import Simple
from hil.mqtt.listener import Listener, Received
from hil.mqtt.messages import Reply
from hil.mqtt.readings import SENT_FOR_S, Readings
from hil.mqtt.topics import Topic

_PATIENCE_S = 1.0
_AHEAD = 1 << 18  # samples by which readings may come before their results


class GatheredReadings:
    """For a capture of `size` samples.

    Attributes:
        has_answer: Whether the service has replied, or has had its time to.
        reply: Its first reply. Samples before `next_sample` have no readings.
    """

    def __init__(self, size: int) -> None:
        self._size, self._id, self.has_answer = size, secrets.token_hex(8), False
        self.reply: Reply | None = None
        self._blocks: deque[tuple[int, Singles]] = deque()
        self._end, self._heard = 0, -_PATIENCE_S

    async def ask(self, listener: Listener, bench: str) -> None:
        """Ask again and again, until cancelled."""
        await listener.subscribed.wait()
        command = Simple(command="send_readings", id=self._id).model_dump_json()
        while True:
            with suppress(aiomqtt.MqttError):
                if listener.client:
                    await listener.client.publish(Topic.COMMAND.of(bench), command)
            await asyncio.sleep(SENT_FOR_S / 3)
            self.has_answer = True

    def take(self, received: Received, first_needed: int, *, is_waiting: bool) -> None:
        """Take in a reply or some readings. While a capture `is_waiting`, its start moves on."""
        match received.parse():
            case Reply(id=self._id) as reply:
                self.has_answer, self.reply = True, self.reply or reply
            case Readings() as readings:
                with suppress(ValueError):
                    self._keep(readings.first_sample, readings.volts(), first_needed, is_waiting)

    def _keep(self, first: int, volts: Singles, first_needed: int, is_waiting: bool) -> None:
        if self._blocks and (first < self._end or len(volts) != len(self._blocks[0][1])):
            self._blocks.clear()  # the bench was started again
        self._end, self._heard = first + volts.shape[1], time.monotonic()
        if is_waiting or not first_needed or first < first_needed + self._size:
            self._blocks.append((first, volts))
        newest = self._blocks[-1][0] if self._blocks else 0
        while self._blocks and self._blocks[0][0] < newest - self._size - _AHEAD:
            self._blocks.popleft()

    async def of(self, first: int, count: int) -> Singles:
        """(inputs, count) volts, once they have come. NaN for those that have not."""
        asked = time.monotonic()
        while (
            self._end < first + count and time.monotonic() < max(self._heard, asked) + _PATIENCE_S
        ):
            await asyncio.sleep(0.02)
        found = np.full((len(self._blocks[0][1]) if self._blocks else 0, count), np.nan, "<f4")
        for start, volts in self._blocks:
            part = volts[:, max(first - start, 0) : max(first + count - start, 0)]
            found[:, max(start - first, 0) :][:, : part.shape[1]] = part
        return found
