"""Giving each sample of a stream its neighbours, whatever the blocks it came in."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, Self, TypeVar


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


def with_context(
    blocks: Iterable[Block], reach: int, multiple: int = 1
) -> Iterator[tuple[Block, slice]]:
    """Yield blocks, each with the span of its samples whose turn it is.

    The spans cover the stream once. On each side of a span lie `reach` more samples, unless the
    stream breaks sooner: nothing is carried across a gap. Between breaks, spans start at
    multiples of `multiple`.
    """
    held: Block | None = None
    done = 0
    for block in blocks:
        if held is not None and block.resumes:
            yield from _rest(held, done)
            held, done = None, 0
        held = block if held is None else held.join([held, block])
        if held.ends_burst:
            yield from _rest(held, done)
            held, done = None, 0
        elif (ready := (held.count - reach - done) // multiple * multiple) > 0:
            yield held, slice(done, done + ready)
            cut = max(0, done + ready - reach)
            held, done = held[cut:] if cut < held.count else None, done + ready - cut
    if held is not None:
        yield from _rest(held, done)


def _rest(held: Block, done: int) -> Iterator[tuple[Block, slice]]:
    if held.count > done or (held.resumes and not done):
        yield held, slice(done, held.count)
