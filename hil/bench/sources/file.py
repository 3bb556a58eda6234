"""`kind = "file"`: capture files."""

from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from firmware_interface import FileDevice, ReadOptions
from hil.bench.board import Board
from hil.bench.sources.table import CodesTable
from hil.bench.table import FilePath

_OPTIONS: dict[str, Any] = {
    option.name: (option.type, option.default) for option in fields(ReadOptions)
}
_ReadKeys: Any = create_model(
    "ReadKeys",
    __base__=CodesTable,
    **{name: key for name, key in _OPTIONS.items() if name not in CodesTable.model_fields},
)


class FileSource(_ReadKeys):
    """Capture files. Each of the `ReadOptions` is a key too."""

    kind: Literal["file"]
    path: FilePath | Annotated[list[FilePath], Field(min_length=1)]
    realtime: bool = True

    def make_device(self, board: Board) -> FileDevice:
        options = ReadOptions(**self.model_dump(include=set(_OPTIONS)))
        return FileDevice(
            self.path,
            board.all_inputs,
            options,
            sample_rate=board.sample_rate,
            realtime=self.realtime,
            references=len(board.reference),
        )
