"""The two ways to describe the ADCs: `[[pair]]` by moduli, and `[[adc]]` in volts."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from core import GaussianInt, InputError
from core.arithmetic.fold_steps import checked_steps, folding_for, reaches, whole_multiples
from core.arithmetic.folding import Folding
from core.arithmetic.single import SingleFold
from core.arrays import Floats
from hil.bench.table import PositiveVolts, Table
from hil.formatting import si

_COARSE = 64  # the largest step over the common unit; finer than this, real noise is too much
_SAFE_SIGMAS = 12  # in that unit, where the noise is stated
_FOLLOWED = 24  # the largest step over the scale, from which following in time is surer
_CHOICES = 4


def _as_name(name: Any) -> Any:
    return str(name) if type(name) is int else name


def _as_names(inputs: Any) -> Any:
    return [_as_name(name) for name in (inputs if isinstance(inputs, list) else [inputs])]


Name = Annotated[str, Field(min_length=1)]
AS_NAMES = BeforeValidator(_as_names)


class Pair(Table):
    """One modulus, and the inputs that carry its ADCs' outputs."""

    modulus: str
    inputs: Annotated[list[Name], Field(min_length=1, max_length=2), AS_NAMES]
    sigma: PositiveVolts | None = None

    @field_validator("modulus", mode="before")
    @classmethod
    def _is_gaussian(cls, modulus: Any) -> str:
        return str(GaussianInt.of(modulus))

    @property
    def label(self) -> str:
        """What tells it from the others."""
        return self.modulus


class Adc(Table):
    """One channel of a real-valued board."""

    input: Annotated[Name, BeforeValidator(_as_name)]
    threshold: PositiveVolts | None = None
    fold_step: PositiveVolts | None = None
    sigma: PositiveVolts | None = None

    @model_validator(mode="after")
    def _folds_somewhere(self) -> Self:
        if (self.threshold is None) == (self.fold_step is None):
            raise ValueError(
                "give either threshold (the ADC folds at ± this) or fold_step (twice the threshold)"
            )
        return self

    @property
    def step(self) -> float:
        """The fold step, volts."""
        return self.fold_step or 2 * (self.threshold or 0.0)

    @property
    def inputs(self) -> list[str]:
        """As for a `Pair`."""
        return [self.input]

    @property
    def label(self) -> str:
        """What tells it from the others."""
        return self.input


def folding_of(
    adcs: Sequence[Adc], max_input: float | None, centered: bool, *, in_time: bool = False
) -> Folding:
    """Describe the channels for inputs up to `max_input` volts, or ask for that if it decides.

    If the signal can be followed `in_time`, the range may be shorter than that, to keep a margin.
    """
    if len(adcs) == 1 and 1e-50 < adcs[0].step < 1e50:
        return SingleFold(adcs[0].step)
    steps, sides = checked_steps([adc.step for adc in adcs]), 2 if centered else 1
    if max_input is not None:
        span = sides * max_input
        if in_time:
            sound = [each.span for each in reaches(steps) if each.scale > steps.max() / _FOLLOWED]
            span = min(span, max(sound, default=span))
        try:
            return folding_for(steps, span)
        except InputError:
            raise InputError(
                f"max_input: {max_input:g} V is more than these thresholds can cover. They allow "
                f"{_choices(steps, centered)}. For more, leave out track = false"
            ) from None
    multiples, unit = whole_multiples(steps) or ([], 0.0)
    noise = max(adc.sigma or math.inf for adc in adcs)
    if unit >= min(steps.max() / _COARSE, _SAFE_SIGMAS * noise):
        try:
            return folding_for(steps, unit * math.lcm(*multiples))
        except InputError:
            pass  # the whole range is too long to search
    raise InputError(
        "max_input: give the largest input, in volts. With these thresholds it decides how much "
        f"noise is tolerated: {_choices(steps, centered)}"
    )


def describe_reach(limit: float, margin: float, centered: bool) -> str:
    """A bound on the input and the noise margin that goes with it, both in volts, as words."""
    # Rounded down, so that the figure can be typed in as max_input.
    digit = 10 ** (np.floor(np.log10(limit)) - 2)
    shown = si(float(np.floor(limit / digit + 1e-6) * digit), "V")
    return f"{'±' if centered else '0 to '}{shown} with a noise margin of {si(margin, 'V')}"


def _choices(steps: Floats, centered: bool) -> str:
    possible = reaches(steps)
    useful = [reach for reach in possible if reach.span > 1.5 * steps.max()] or possible[-1:]
    return "; ".join(
        describe_reach(span / (2 if centered else 1), scale / 4, centered)
        for span, scale in useful[:_CHOICES]
    )
