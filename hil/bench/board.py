"""The part of a bench file that describes the ADCs and their signal."""

from collections import Counter
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from core import METHODS, GaussianInt, Moduli
from firmware_interface.pacing import check_rate
from hil.bench.table import FilePath, Positive, Table, one_of
from hil.mqtt.topics import check_name


class Pair(Table):
    """One modulus, and the inputs that carry its ADCs' outputs."""

    modulus: str
    inputs: list[Annotated[str, Field(min_length=1)]] = Field(min_length=1, max_length=2)
    sigma: Positive | None = None

    @field_validator("modulus", mode="before")
    @classmethod
    def _is_gaussian(cls, modulus: Any) -> str:
        return str(GaussianInt.of(modulus))

    @field_validator("inputs", mode="before")
    @classmethod
    def _as_names(cls, inputs: Any) -> Any:
        listed = inputs if isinstance(inputs, list) else [inputs]
        return [str(name) if type(name) is int else name for name in listed]


class Board(Table):
    """A bench without its source and its network."""

    name: str = "bench1"
    sample_rate: Positive | None = None
    scale: Positive
    bandwidth: Positive | None = None
    max_input: Positive | None = None
    calibration: FilePath | None = None
    method: str = "mle"
    centered: bool = True
    suspect_above: float = Field(0.01, gt=0, lt=0.5)
    threads: int = Field(1, ge=1, le=256)
    pair: list[Pair]

    @cached_property
    def moduli(self) -> Moduli:
        """The pairs' moduli and the scale."""
        return Moduli([pair.modulus for pair in self.pair], self.scale)

    @property
    def inputs(self) -> list[str]:
        """Every input's name: I₁, Q₁, I₂, Q₂ and so on."""
        return [name for pair in self.pair for name in pair.inputs]

    @property
    def is_real(self) -> bool:
        """Whether the signal is real, with one ADC per modulus."""
        return len(self.pair[0].inputs) == 1

    @property
    def input_limit(self) -> float:
        """The bound on |Re| and |Im|, volts: `max_input`, or else what the range holds."""
        return self.max_input or self.moduli.input_limit(self.centered)

    @field_validator("name")
    @classmethod
    def _is_a_topic_level(cls, name: str) -> str:
        return check_name(name)

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, name: str) -> str:
        return one_of(name, METHODS)

    @field_validator("sample_rate")
    @classmethod
    def _is_a_possible_rate(cls, rate: float | None) -> float | None:
        return rate and check_rate(rate)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        moduli = self.moduli
        if len({len(pair.inputs) for pair in self.pair}) > 1:
            raise ValueError("inputs: give every pair two names, or one each for a real signal")
        if self.is_real and not moduli.is_real:
            raise ValueError(f"inputs: one name per pair needs real moduli, not {moduli}")
        name, uses = Counter(name.casefold() for name in self.inputs).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"inputs: {name.upper()!r} is named {uses} times; each is one ADC")
        limit = moduli.input_limit(self.centered)
        if self.max_input and self.max_input > limit * (1 + 1e-9):
            raise ValueError(
                f"max_input: {self.max_input:g} V is beyond the {limit:.6g} V that these moduli "
                "and this scale can tell apart"
            )
        if self.bandwidth and self.sample_rate and self.bandwidth > self.sample_rate / 2:
            raise ValueError(
                f"bandwidth: at most half the sample rate, {self.sample_rate / 2:g} Hz, is allowed"
            )
        return self
