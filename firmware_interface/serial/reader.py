"""What turns a board's bytes into blocks."""

from typing import Protocol

from firmware_interface.device import DeviceInfo, RawBlock


class Reader(Protocol):
    """One way of reading a board. It does no I/O.

    Attributes:
        start, stop: What to send to the board to start and to stop it; may be empty.
        awaited: What the board is expected to send, for the message when it does not.
    """

    start: bytes
    stop: bytes

    @property
    def awaited(self) -> str: ...

    def restart(self) -> None:
        """Begin on a newly opened port, whose first bytes may be from the middle of anything."""

    def feed(self, data: bytes) -> list[RawBlock]:
        """Return the blocks that `data` completes."""

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, or return None until it has been understood."""
