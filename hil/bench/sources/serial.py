"""`kind = "serial"`: a board on a serial port."""

from typing import Literal, Self

from pydantic import Field, model_validator

from firmware_interface.columns import CODE_TYPES, Columns
from firmware_interface.serial import FramedReader, RawReader, SerialBoard, TextReader
from firmware_interface.serial.reader import Reader
from hil.bench.board import Board
from hil.bench.sources.table import CodesTable, Seconds


class SerialSource(CodesTable):
    """A board on a serial port."""

    kind: Literal["serial"]
    port: str = Field(min_length=1)
    baud: int = Field(115200, gt=0, lt=1 << 31)
    protocol: Literal["framed", "text", "raw"] = "framed"
    bits: int | None = Field(None, ge=1, le=32)
    timeout: Seconds = 5.0
    dtr: bool = True

    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if self.protocol != "framed" and self.volts_per_code is None:
            raise ValueError(
                f"the {self.protocol} protocol needs volts_per_code; 1 if the board sends volts"
            )
        unused = {"framed": {"dtype", "offset"}, "text": {"dtype", "bits"}, "raw": {"bits"}}
        if keys := self.model_fields_set & unused[self.protocol]:
            raise ValueError(f"{min(keys)} has no meaning with the {self.protocol} protocol")
        return self

    def make_device(self, board: Board) -> SerialBoard:
        reader = self._reader(board)
        return SerialBoard(self.port, reader, baud=self.baud, timeout=self.timeout, dtr=self.dtr)

    def _reader(self, board: Board) -> Reader:
        if self.protocol == "framed" or self.volts_per_code is None:
            return FramedReader(
                board.all_inputs, self.columns, bits=self.bits, volts_per_code=self.volts_per_code
            )
        columns = Columns(board.all_inputs, self.columns, self.volts_per_code, self.offset)
        if self.protocol == "text":
            return TextReader(columns)
        return RawReader(
            columns, CODE_TYPES[self.dtype or "int16"], board.moduli, len(board.reference)
        )
