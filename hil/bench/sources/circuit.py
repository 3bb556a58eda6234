"""`[source.circuit]`: the values of the simulator's circuit."""

import math
from dataclasses import fields, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from core import InputError
from core.arrays import Floats
from hil.bench.board import Board
from hil.bench.quantities import IN_SECONDS, IN_VOLTS
from hil.bench.table import Table
from sim_backend.circuit import FOLD_TIME, CircuitModel, CircuitValues

_MOST_BITS = 16
_SKEW = 0.05  # of the fold time, either way

Time = Annotated[float, Field(ge=0, le=1e6), IN_SECONDS]
PositiveTime = Annotated[float, Field(ge=1e-15, le=1e6), IN_SECONDS]
Volts = Annotated[float, Field(ge=0, le=1e100)]
Error = Annotated[float, Field(ge=-1e100, le=1e100)]


class CircuitTable(Table):
    """Named as in `sim_backend.CircuitValues`. `fold_time` scales the times that are left out."""

    fold_time: PositiveTime = FOLD_TIME
    delay: Time | None = None
    slew_time: Time | None = None
    ringing_period: PositiveTime | None = None
    ringing_decay: PositiveTime | None = None
    filter_time: Time | None = None
    hold_off: PositiveTime | None = None
    overlap: Annotated[Volts | list[Volts] | None, IN_VOLTS] = None
    output_limit: Annotated[Volts | list[Volts] | None, IN_VOLTS] = None
    counter_bits: int | None = Field(None, ge=1, le=_MOST_BITS)
    bit_tolerance: float = Field(0.002, ge=0, le=0.05)
    bit_errors: Annotated[list[Error] | list[list[Error]] | None, IN_VOLTS] = None
    skew: Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]] | None, IN_SECONDS] = None

    def make_model(self, board: Board, sample_rate: float, seed: int) -> CircuitModel:
        """The board's loops. Unless that is stated, their counters cover its largest input."""
        steps = np.repeat(board.moduli.fold_steps, len(board.channels[0].inputs))
        largest = board.input_limit * (1 if board.is_real else math.sqrt(2)) / steps.min()
        enough = int(np.clip(math.ceil(math.log2(largest + 1)) + 1, 4, _MOST_BITS))
        typical = CircuitValues.typical(
            steps,
            fold_time=self.fold_time,
            counter_bits=self.counter_bits or enough,
            bit_tolerance=self.bit_tolerance,
            seed=seed,
        )
        names = {field.name for field in fields(CircuitValues)}
        stated = self.model_dump(include=names, exclude_none=True)
        return CircuitModel(replace(typical, **stated), steps, sample_rate)

    def skews(self, count: int, seed: int) -> Floats:
        """How late each of `count` ADCs is, seconds."""
        if self.skew is None:
            return _SKEW * self.fold_time * np.random.default_rng([seed, 6]).uniform(-1, 1, count)
        if len(self.skew) != count:
            raise InputError(f"circuit.skew needs {count} numbers, one per input")
        return np.array(self.skew)
