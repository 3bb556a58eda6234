"""What turns a board's bytes into blocks."""

from typing import Protocol

from firmware_interface.device import DeviceInfo, RawBlock

_QUOTED_BYTES = 80  # a line of the terminal


class Reader(Protocol):
    """One way of reading a board. It does no I/O.

    Attributes:
        start, stop: What to send to the board to start and to stop it; may be empty.
        awaited: What the board is expected to send, for the message when it does not.
        refusal: The latest thing that could not be read, quoted, and why; or empty.
    """

    start: bytes
    stop: bytes
    refusal: str

    @property
    def awaited(self) -> str: ...

    def restart(self) -> None:
        """Begin on a newly opened port, whose first bytes may be from the middle of anything."""

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return the blocks that `data` completes."""

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, or return None until it has been understood."""


def is_text(data: bytes) -> bool:
    """Whether these are printable characters and line ends, which a wrong baud rate never gives."""
    return data.isascii() and "".join(data.decode().split()).isprintable()


def quoted(data: bytes) -> str:
    """The start of a board's bytes, escaped so that any terminal can show them."""
    return repr(data[:_QUOTED_BYTES])[1:] + ("..." if len(data) > _QUOTED_BYTES else "")
