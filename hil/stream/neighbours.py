"""Giving each sample of a stream its neighbours, whatever the blocks it came in."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, Protocol, Self, TypeVar


class Joinable(Protocol):
    """A block of samples that can be cut and joined."""

    @property
    def count(self) -> int: ...
    @property
    def resumes(self) -> bool: ...
    @property
    def ends_burst(self) -> bool: ...
    def __getitem__(self, span: slice) -> Self: ...
    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self: ...


Block = TypeVar("Block", bound=Joinable)


class NeighbourBuffer(Generic[Block]):
    """Holds samples back until their neighbours have come.

    It gives out blocks, each with the span of its samples that is ready. The spans cover the
    stream once. On each side of a span lie `reach` more samples, unless the stream breaks sooner:
    nothing is carried across a gap. Between breaks, spans start at multiples of `multiple`.

    Attributes:
        held: The samples that wait, after those that are kept only as their neighbours.
        done: How many of `held` have been given out.
    """

    def __init__(self, reach: int, multiple: int = 1) -> None:
        self._reach, self._multiple = reach, multiple
        self.held: Block | None = None
        self.done = 0

    def push(self, block: Block) -> Iterator[tuple[Block, slice]]:
        """Take the next block, and yield what is ready now."""
        if block.resumes:
            yield from self.flush()
        held = self.held = block if self.held is None else self.held.join([self.held, block])
        if held.ends_burst:
            yield from self.flush()
            return
        ready = (held.count - self._reach - self.done) // self._multiple * self._multiple
        if ready > 0:
            span = slice(self.done, self.done + ready)
            first_kept = max(0, span.stop - self._reach)
            self.held = held[first_kept:] if first_kept < held.count else None
            self.done = span.stop - first_kept
            yield held, span

    def flush(self) -> Iterator[tuple[Block, slice]]:
        """Yield all that waits, because no sample will follow on from it."""
        held, done = self.held, self.done
        self.held, self.done = None, 0
        if held is not None and (held.count > done or (held.resumes and not done)):
            yield held, slice(done, held.count)


def with_neighbours(blocks: Iterable[Block], reach: int) -> Iterator[tuple[Block, slice]]:
    """Pass a whole stream through a `NeighbourBuffer`."""
    buffer = NeighbourBuffer[Block](reach)
    for block in blocks:
        yield from buffer.push(block)
    yield from buffer.flush()
