"""Boards that send bare numbers. With no counter and no checksum, loss can pass unseen."""

from core.arrays import Floats
from firmware_interface.columns import Columns
from firmware_interface.device import Cause, DeviceInfo, Gap, RawBlock


class UnframedReader:
    """The part of a `Reader` that the text and raw modes share."""

    start = stop = b""
    refusal = ""
    mode: str

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.restart()

    def restart(self) -> None:
        """Forget what came from the port before."""
        self._tail, self._understood = b"", False
        self._gaps: tuple[Gap, ...] = ()

    def info(self, port: str) -> DeviceInfo | None:
        """Describe the board, once samples have come."""
        if not self._understood:
            return None
        note = (
            f"the {self.mode} mode has no counter or checksum, so samples can be lost without a "
            "warning"
        )
        return DeviceInfo(f"{self.mode} board on {port}", None, live=True, notes=(note,))

    def _break(self) -> None:
        """Put a gap of unknown length before the next block."""
        if self._understood:
            self._gaps = (Gap(Cause.LINK, None),)

    def _block(self, volts: Floats) -> RawBlock:
        gaps, self._gaps, self._understood = self._gaps, (), True
        return RawBlock(volts, gaps=gaps)
