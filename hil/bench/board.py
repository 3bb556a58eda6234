"""The part of a bench file that describes the ADCs and their signal."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from core import METHODS, Calibration, InputError, Moduli
from core.arithmetic.folding import Folding
from core.trust.noise import GUESSED_NOISE
from firmware_interface.pacing import check_rate
from hil.bench.channels import AS_NAMES, Adc, Name, Pair, folding_of
from hil.bench.table import FilePath, Positive, PositiveHertz, PositiveVolts, Table, one_of
from hil.mqtt.topics import check_name


class Board(Table):
    """A bench without its source and its network."""

    name: str = "bench1"
    sample_rate: PositiveHertz | None = None
    scale: PositiveVolts | SkipJsonSchema[None] = None
    bandwidth: PositiveHertz | None = None
    max_input: PositiveVolts | None = None
    calibration: FilePath | None = None
    self_calibrate: bool = False
    reference: Annotated[list[Name], AS_NAMES] = Field(default_factory=list)
    reference_gain: Positive | None = None
    method: str = "mle"
    centered: bool = True
    suspect_above: float = Field(0.01, gt=0, lt=0.5)
    threads: int = Field(1, ge=1, le=256)
    pair: list[Pair] = Field(default_factory=list)
    adc: list[Adc] = Field(default_factory=list)

    @cached_property
    def moduli(self) -> Folding:
        """How the ADCs are meant to fold. With `[[pair]]` it is a `Moduli`."""
        if self.scale is None:
            return folding_of(self.adc, self.max_input, self.centered)
        return Moduli([pair.modulus for pair in self.pair], self.scale)

    @property
    def channels(self) -> Sequence[Pair | Adc]:
        """The `[[pair]]` or the `[[adc]]` tables."""
        return self.pair or self.adc

    @property
    def noun(self) -> str:
        """What to call one of the `channels` in a message."""
        return "channel" if self.is_real else "pair"

    @property
    def inputs(self) -> list[str]:
        """The name of every ADC's input: I₁, Q₁, I₂, Q₂ and so on."""
        return [name for channel in self.channels for name in channel.inputs]

    @property
    def all_inputs(self) -> list[str]:
        """What a device reads: the `inputs`, and then the `reference`."""
        return self.inputs + self.reference

    @property
    def is_real(self) -> bool:
        """Whether the signal is real, with one ADC per modulus."""
        return len(self.channels[0].inputs) == 1

    @property
    def input_limit(self) -> float:
        """The bound on |Re| and |Im|, volts: `max_input`, or else what the range holds."""
        return self.max_input or self.moduli.input_limit(self.centered)

    def stated_adcs(self) -> Calibration:
        """The ADCs as they are meant to be. A sigma that is not stated is a guess."""
        sigma = [each.sigma or GUESSED_NOISE * self.moduli.scale for each in self.channels]
        return Calibration.nominal(self.moduli, sigma, real=self.is_real)

    def check_method(self, method: str, *, calibrated: bool) -> None:
        """Refuse one of the paper's other methods where only the lattice decoder will do."""
        if method != "mle" and calibrated:
            raise InputError(f"the {method} method cannot use a calibration; only mle can")
        if method != "mle" and not isinstance(self.moduli, Moduli):
            raise InputError(f"the {method} method cannot use these thresholds; only mle can")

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
    def _is_described_once(self) -> Self:
        if self.adc and (self.pair or self.scale):
            raise ValueError("[[adc]] describes the whole board; leave out scale and [[pair]]")
        if not self.channels:
            raise ValueError(
                "describe the ADCs: [[adc]] with an input and a threshold for each channel, "
                "or scale and [[pair]]"
            )
        if self.pair and self.scale is None:
            raise ValueError("scale: this key is required")
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        moduli = self.moduli
        if len({len(channel.inputs) for channel in self.channels}) > 1:
            raise ValueError("inputs: give every pair two names, or one each for a real signal")
        if self.is_real and not moduli.is_real:
            raise ValueError(f"inputs: one name per pair needs real moduli, not {moduli}")
        name, uses = Counter(name.casefold() for name in self.all_inputs).most_common(1)[0]
        if uses > 1:
            raise ValueError(f"inputs: {name.upper()!r} is named {uses} times; each is one ADC")
        if len(self.reference) not in (0, len(self.channels[0].inputs)):
            needed = "one name for a real signal" if self.is_real else "two names, I and Q"
            raise ValueError(f"reference: give {needed}, not {len(self.reference)}")
        if self.reference_gain and not self.reference:
            raise ValueError("reference_gain: there is no reference")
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
