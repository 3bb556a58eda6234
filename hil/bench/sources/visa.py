"""`kind = "visa"`: oscilloscopes."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from firmware_interface.visa import DIALECTS, VisaScopes
from hil.bench.board import Board
from hil.bench.sources.table import Seconds, SourceTable
from hil.bench.table import one_of


class VisaSource(SourceTable):
    """One oscilloscope, or several on a shared trigger."""

    kind: Literal["visa"]
    resource: str | Annotated[list[str], Field(min_length=1)]
    dialect: str | None = None
    backend: str = "@py"
    timeout: Seconds = 5.0
    trigger_timeout: Seconds = 10.0
    channels_per_scope: int = Field(4, ge=1, le=8)
    chunk_size: int | None = Field(None, gt=0)

    @field_validator("dialect")
    @classmethod
    def _is_a_dialect(cls, name: str) -> str:
        return one_of(name.lower(), DIALECTS)

    def make_device(self, board: Board) -> VisaScopes:
        resources = [self.resource] if isinstance(self.resource, str) else self.resource
        keys = self.model_dump(exclude={"kind", "resource"})
        return VisaScopes(resources, board.all_inputs, references=len(board.reference), **keys)
