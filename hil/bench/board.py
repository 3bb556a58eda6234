"""The part of a bench file that describes the ADCs and their signal."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from core import METHODS, Calibration, GaussianInt, InputError, Moduli
from core.arithmetic.folding import MAX_RANGES, Folding
from core.arithmetic.single import SingleFold
from core.checking.noise import GUESSED_NOISE
from core.decoding.box import Box, Expectation
from core.design.following import widest_band
from firmware_interface.pacing import check_rate
from hil.bench.channels import AS_NAMES, Adc, Name, Pair, folding_of
from hil.bench.quantities import IN_VOLTS
from hil.bench.table import FilePath, Positive, PositiveHertz, PositiveVolts, Table, one_of
from hil.formatting import si
from hil.mqtt.topics import check_name


class Board(Table):
    """A bench without its source and its network."""

    name: str = "bench1"
    sample_rate: PositiveHertz | None = None
    scale: PositiveVolts | SkipJsonSchema[None] = None
    bandwidth: PositiveHertz | None = None
    max_input: PositiveVolts | None = None
    signal_mean: Annotated[float | None, IN_VOLTS] = None
    calibration: FilePath | None = None
    self_calibrate: bool = False
    reference: Annotated[list[Name], AS_NAMES] = Field(default_factory=list)
    reference_gain: Positive | None = None
    method: str = "mle"
    track: bool = True
    centered: bool = True
    suspect_above: float = Field(0.01, gt=0, lt=0.5)
    threads: int = Field(1, ge=1, le=256)
    pair: list[Pair] = Field(default_factory=list)
    adc: list[Adc] = Field(default_factory=list)

    @cached_property
    def moduli(self) -> Folding:
        """How the ADCs are meant to fold. With `[[pair]]` it is a `Moduli`."""
        if self.scale is None:
            if not self.track:
                return folding_of(self.adc, self.max_input, self.centered)
            if not self.bandwidth:
                with suppress(InputError):  # then the rest is followed in time
                    return folding_of(self.adc, self.max_input, self.centered)
            return folding_of(self.adc, self.max_input, self.centered, in_time=True)
        if len(self.pair) == 1 and (gamma := GaussianInt.of(self.pair[0].modulus)):
            if not 1e-50 < self.scale * abs(gamma) < 1e50:
                raise InputError(f"the scale must be a positive number of volts, not {self.scale}")
            return SingleFold(self.scale * complex(gamma), self.scale)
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

    @property
    def box(self) -> Box:
        """The square within which the input lies. Its `half` is the full scale, ± volts."""
        return Box.of(self.moduli, 1 if self.is_real else 2, self.max_input, self.centered)

    @property
    def beyond_range(self) -> bool:
        """Whether single samples cannot give the input, so that it must be followed in time."""
        limit = self.moduli.input_limit(self.centered)
        return len(self.channels) == 1 or self.input_limit > limit * (1 + 1e-9)

    @property
    def expected_mean(self) -> complex:
        """Volts: the mean of a followed signal lies within half a range of this."""
        level = self.box.middle.real if self.signal_mean is None else self.signal_mean
        return complex(level, 0.0 if self.is_real else level)

    @property
    def expectation(self) -> Expectation:
        """What is known of the input of a finished capture."""
        stated = None if self.signal_mean is None else self.expected_mean
        return Expectation.of(self.box, stated, beyond_range=self.beyond_range)

    def can_follow(self, sample_rate: float, adcs: Calibration) -> bool:
        """Whether a signal that fills `bandwidth` can be followed in time at that rate, Hz."""
        return bool(self.bandwidth and self.bandwidth <= self._widest_band(adcs) * sample_rate)

    def check_following(self, sample_rate: float, adcs: Calibration) -> None:
        """Raise an error if a signal that fills `bandwidth` must be followed, and cannot be.

        A smaller or simpler signal may be followed all the same, so a bench is not refused for it.
        """
        if advice := self.advice_on_following(sample_rate, adcs):
            raise InputError(": ".join(advice))

    def advice_on_following(self, sample_rate: float, adcs: Calibration) -> tuple[str, str] | None:
        """If such a signal cannot be followed: the key to change, and how."""
        if not (self.beyond_range and self.bandwidth) or self.can_follow(sample_rate, adcs):
            return None
        goal = f"to follow {si(self.input_limit, 'V')} with a range of {si(self.moduli.range, 'V')}"
        if not (widest := self._widest_band(adcs)):
            return "max_input", f"there is too much noise {goal}, at any sample rate"
        return "bandwidth", (
            f"{goal} in this noise, the signal must be oversampled "
            f"{math.ceil(5 / widest) / 10:g} times, not {sample_rate / (2 * self.bandwidth):.3g}. "
            f"Raise the sample rate to {si(1.005 * self.bandwidth / widest, 'Hz')}, or lower "
            f"bandwidth to {si(0.995 * widest * sample_rate, 'Hz')}, or lower max_input"
        )

    def _widest_band(self, adcs: Calibration) -> float:
        return widest_band(adcs, self.box.half)

    def stated_adcs(self) -> Calibration:
        """The ADCs as they are meant to be. A sigma that is not stated is a guess."""
        sigma = [each.sigma or GUESSED_NOISE * self.moduli.scale for each in self.channels]
        return Calibration.nominal(self.moduli, sigma, real=self.is_real)

    def check_method(self, method: str, *, calibrated: bool) -> None:
        """Refuse one of the paper's other methods where only the lattice decoder will do."""
        if method != "mle" and calibrated:
            raise InputError(f"the {method} method cannot use a calibration; only mle can")
        if method != "mle" and self.beyond_range:
            raise InputError(f"the {method} method cannot go beyond the range; only mle can")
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
            raise ValueError(
                "reference_gain: there is no reference; add the key reference, or remove this one"
            )
        if self.bandwidth and self.sample_rate and self.bandwidth > self.sample_rate / 2:
            raise ValueError(
                f"bandwidth: at most half the sample rate, {self.sample_rate / 2:g} Hz, is allowed"
            )
        return self

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if len(self.channels) == 1:
            if not self.max_input:
                raise ValueError(
                    f"a single {self.noun} needs max_input, because it could show any input"
                )
            if not self.track:
                raise ValueError(
                    f"track: the folds of a single {self.noun} must be counted in time"
                )
        elif self.beyond_range and not self.track:
            raise ValueError(
                f"max_input: {self.max_input:g} V is beyond the "
                f"{self.moduli.input_limit(self.centered):.6g} V that these moduli and this scale "
                "cover. To recover an oversampled signal there, leave out track = false"
            )
        if self.input_limit > MAX_RANGES * self.moduli.range:
            raise ValueError(f"max_input: at most {MAX_RANGES:,} times the range can be followed")
        return self
