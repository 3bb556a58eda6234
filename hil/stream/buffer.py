"""The bounded queue between two threads, which counts what it cannot hold."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from threading import Condition
from typing import Generic, TypeVar

from firmware_interface import Cause, Gap, RawBlock
from firmware_interface.device import merge_gaps
from hil.stream.results import ResultBlock

Block = TypeVar("Block", RawBlock, ResultBlock)

_OVERHEAD = 1024  # bytes per block, so that tiny blocks are bounded too


class BlockBuffer(Generic[Block]):
    """Holds about `capacity` bytes of blocks, in order.

    When it is full, `put` waits. With an `overflow` cause it drops the block instead, and the
    next block that fits carries a gap of that cause.

    Attributes:
        on_put: Called with each block as it comes, and with whether it will be kept.
    """

    def __init__(self, capacity: float, overflow: Cause | None) -> None:
        self._capacity, self._overflow = capacity, overflow
        self._blocks: deque[Block] = deque()
        self._put_at: deque[float] = deque()
        self.on_put: Callable[[Block, bool], None] = lambda *_: None
        self._dropped: Block | None = None  # an empty block that holds the gaps so far
        self._changed = Condition()
        self._closed = False
        self.size = 0

    def put(self, block: Block) -> bool:
        """Add a block. Return False if it was dropped."""
        with self._changed:
            self._changed.wait_for(lambda: self._overflow or self.size < self._capacity)
            self.on_put(block, self.size < self._capacity)
            if self._dropped is not None:
                block, self._dropped = _after(self._dropped, block), None
            if self._overflow and self.size >= self._capacity:
                self._dropped = _emptied(block, self._overflow)
                return False
            self._append(block)
            return True

    def get(self, timeout: float | None = None) -> Block | None:
        """Take the oldest block. Return None after `timeout` seconds, or when `finished`."""
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._closed, timeout)
            return self._take() if self._blocks else None

    def get_consecutive(self, timeout: float, most_bytes: float) -> list[Block]:
        """Like `get`, and take too the waiting blocks that follow on, up to `most_bytes` in all."""
        with self._changed:
            if (first := self.get(timeout)) is None:
                return []
            blocks, room = [first], most_bytes - first.nbytes
            while self._blocks and self._blocks[0].nbytes <= room:
                if blocks[-1].ends_burst or self._blocks[0].resumes:
                    break
                blocks.append(self._take())
                room -= blocks[-1].nbytes
            return blocks

    @contextmanager
    def held(self) -> Iterator[list[Block]]:
        """Yield the blocks that wait, and let none come or go meanwhile."""
        with self._changed:
            yield list(self._blocks) + ([] if self._dropped is None else [self._dropped])

    @property
    def wait(self) -> float:
        """Seconds for which the oldest block has been waiting."""
        with suppress(IndexError):  # without the lock, which a slow `on_put` may hold
            return time.monotonic() - self._put_at[0]
        return 0.0

    def stop_waiting(self, overflow: Cause) -> None:
        """Drop from now on, because the reader is gone."""
        with self._changed:
            self._overflow = overflow
            self._changed.notify_all()

    def close(self) -> None:
        """Say that no more will be put. What is held can still be taken."""
        with self._changed:
            if self._dropped is not None:
                self._append(self._dropped)
            self._dropped, self._closed = None, True
            self._changed.notify_all()

    @property
    def finished(self) -> bool:
        """Whether it is closed and empty."""
        with self._changed:
            return self._closed and not self._blocks

    def __iter__(self) -> Iterator[Block]:
        while (block := self.get()) is not None:
            yield block

    def _take(self) -> Block:
        block, _ = self._blocks.popleft(), self._put_at.popleft()
        self.size -= block.nbytes + _OVERHEAD
        self._changed.notify_all()
        return block

    def _append(self, block: Block) -> None:
        self._blocks.append(block)
        self._put_at.append(time.monotonic())
        self.size += block.nbytes + _OVERHEAD
        self._changed.notify_all()


def _emptied(block: Block, cause: Cause) -> Block:
    lost: list[Gap] = [Gap(cause, block.count)] if block.count else []
    rest = replace(block[block.count :], gaps=merge_gaps([*block.gaps, *lost]))
    return replace(rest, new_burst=block.new_burst) if isinstance(block, RawBlock) else rest


def _after(dropped: Block, block: Block) -> Block:
    gaps = merge_gaps([*dropped.gaps, *block.gaps])
    if isinstance(block, RawBlock):
        return replace(block, gaps=gaps, new_burst=dropped.new_burst or block.new_burst)
    return block.after(gaps) if gaps else block
