"""Passing over the samples that a streaming board took before its input had settled."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator

from firmware_interface import RawBlock
from hil.stream.acquisition import without_first

CATCHING_UP_S = 2.0
"""The longest that samples are discarded after the settling time."""

OWN_BUFFER = 256
"""Samples that may have waited in a board, and come no faster than new ones."""

_WINDOW_S = 0.1  # over which arrivals are counted; five reads of a serial port
_AHEAD = 1.05  # times the sample rate; a board's own clock is closer than that
_LONGEST_QUEUE = 1 << 16  # samples; a source that gives more at once is not paced


def settled(
    blocks: Iterable[RawBlock], seconds: float, rate: float, wanted: int
) -> Iterator[RawBlock]:
    """Discard for `seconds`, and then while samples come faster than `rate` Hz, as old ones do.

    A burst was armed after the wait, and is kept. If the stream ends meanwhile, its last blocks
    stand in for the `wanted` samples.
    """
    blocks, latest = iter(blocks), deque[RawBlock]()
    start = mark = math.nan
    count = counted = held = 0
    for block in blocks:
        now = time.monotonic()
        if not latest and block.new_burst:
            yield block
            break
        if not latest:
            start = mark = now
        latest.append(block)
        count, held = count + block.count, held + block.count
        while held - latest[0].count >= wanted + OWN_BUFFER:
            held -= latest.popleft().count
        is_fresh = count >= _LONGEST_QUEUE or now - start > seconds + CATCHING_UP_S
        if now - mark >= _WINDOW_S:
            is_fresh |= count >= OWN_BUFFER and count - counted <= _AHEAD * rate * (now - mark)
            mark, counted = now, count
        if is_fresh and now - start >= seconds:
            break
    else:
        yield from without_first(latest, max(held - wanted, OWN_BUFFER))
    yield from blocks
