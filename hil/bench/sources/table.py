"""What the kinds of `[source]` table have in common."""

from abc import ABC, abstractmethod
from typing import Annotated

from pydantic import Field, field_validator

from firmware_interface import Device
from firmware_interface.columns import CODE_TYPES
from hil.bench.board import Board
from hil.bench.quantities import IN_SECONDS, IN_VOLTS
from hil.bench.table import Table, one_of

Seconds = Annotated[float, Field(gt=0, le=86400), IN_SECONDS]


class SourceTable(Table, ABC):
    """One kind of source. A subclass has a `kind` key, and its own keys."""

    @abstractmethod
    def make_device(self, board: Board) -> Device:
        """Return the device that reads the board's inputs, not yet opened."""


class CodesTable(SourceTable):
    """The keys that turn unnamed columns of codes into inputs in volts."""

    columns: list[str] | None = None
    dtype: str | None = None
    volts_per_code: Annotated[float | list[float] | None, IN_VOLTS] = None
    offset: Annotated[float | list[float], IN_VOLTS] = 0.0

    @field_validator("dtype")
    @classmethod
    def _is_a_code_type(cls, name: str) -> str:
        return one_of(name, CODE_TYPES)
