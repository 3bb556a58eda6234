"""`kind = "udp"`: a board that sends the framed protocol as datagrams."""

from typing import Annotated, Literal

from pydantic import Field

from firmware_interface.serial import FramedReader
from firmware_interface.udp import UdpBoard
from hil.bench.board import Board
from hil.bench.quantities import IN_VOLTS
from hil.bench.sources.table import Seconds, SourceTable


class UdpSource(SourceTable):
    """A board on a network."""

    kind: Literal["udp"]
    port: int = Field(ge=1, le=65535)
    host: str = Field("127.0.0.1", min_length=1)
    sender: str | None = Field(None, min_length=1)
    columns: list[str] | None = None
    bits: int | None = Field(None, ge=1, le=32)
    volts_per_code: Annotated[float | list[float] | None, IN_VOLTS] = None
    timeout: Seconds = 5.0

    def make_device(self, board: Board) -> UdpBoard:
        reader = FramedReader(
            board.all_inputs, self.columns, bits=self.bits, volts_per_code=self.volts_per_code
        )
        return UdpBoard(self.host, self.port, reader, sender=self.sender, timeout=self.timeout)
