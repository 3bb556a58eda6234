"""A test plan: the signals to apply, and the limits on what is measured of each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hil.bench.loading import check_tables, read_toml
from hil.bench.quantities import IN_SECONDS, parse_quantity
from hil.bench.table import PositiveVolts, Table, beside_bench
from hil.lab.figure_keys import FIGURES, PREFIXED
from sim_backend.stimuli import BUILT_IN

FORMAT_VERSION = 1
MAX_POINTS = 10_000
STIMULI = ("dc", *BUILT_IN)
TONES = ("tone", "two_tones")


@dataclass(frozen=True, slots=True)
class Amount:
    """Volts or hertz; or, if `relative`, a share of the bench's input limit or sample rate."""

    number: float
    relative: bool = False

    def of(self, whole: float) -> float:
        """In volts or hertz."""
        return float(f"{self.number * whole:.12g}") if self.relative else self.number


def _amounts_in(unit: str) -> BeforeValidator:
    def amount(given: Any) -> Amount:
        if isinstance(given, str) and given.strip().endswith("%"):
            try:
                found = Amount(float(given.strip()[:-1]) / 100, relative=True)
            except ValueError:
                raise ValueError(
                    f"should be like '80%', with a decimal point, not {given!r}"
                ) from None
        elif isinstance(given, str):
            found = Amount(parse_quantity(given, unit))
        elif isinstance(given, int | float) and not isinstance(given, bool):
            found = Amount(float(given))
        else:
            raise ValueError(
                f"should be a number of {unit}, or a percentage like '80%', not {given!r}"
            )
        if not abs(found.number) < 1e15:
            raise ValueError(f"should be a finite number, not {given!r}")
        return found

    return BeforeValidator(
        lambda given: list(map(amount, given if type(given) is list else [given]))
    )


class Limit(Table):
    """The least and the most that a figure may be."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min, {self.min:g}, is above max, {self.max:g}")
        return self

    def holds(self, value: float) -> bool:
        """Whether the value meets it. NaN does not."""
        least = -math.inf if self.min is None else self.min
        return least <= value <= (math.inf if self.max is None else self.max)


class _Settings(Table):
    """The keys that a step takes from the plan, unless it has its own."""

    samples: int = Field(16_384, ge=64, le=1 << 22)
    settle: Annotated[float, Field(ge=0, le=3600), IN_SECONDS] = 0.1
    limits: dict[str, Limit] = Field(default_factory=dict)

    @field_validator("limits", mode="before")
    @classmethod
    def _are_on_figures(cls, limits: Any) -> Any:
        for key, limit in limits.items() if isinstance(limits, dict) else ():
            if key not in FIGURES:
                close = get_close_matches(key.lower(), list(FIGURES), n=1)
                guess = f" (did you mean {close[0]!r}?)" if close else ""
                raise ValueError(
                    f"there is no figure {key!r}{guess}; the figures are {', '.join(FIGURES)}"
                )
            if not isinstance(limit, dict):
                raise ValueError(f"write {key} = {{ min = … }} or {key} = {{ max = … }}")
            unit = FIGURES[key].unit
            if unit in PREFIXED:
                read = {k: parse_quantity(v, unit) for k, v in limit.items() if isinstance(v, str)}
                limits = limits | {key: limit | read}
        return limits


class Step(_Settings):
    """One stimulus, at every combination of its lists."""

    name: str | None = Field(None, min_length=1, max_length=200)
    stimulus: str = "tone"
    peak: Annotated[list[Amount], Field(min_length=1), _amounts_in("V")]
    frequency: Annotated[list[Amount], _amounts_in("Hz")] = Field(default_factory=list)
    bandwidth: Annotated[list[Amount], _amounts_in("Hz")] = Field(default_factory=list)
    seed: int = Field(0, ge=0)

    @field_validator("stimulus")
    @classmethod
    def _built_in_or_file(cls, name: str, info: ValidationInfo) -> str:
        if name in STIMULI:
            return name
        if "." not in name:
            raise ValueError(f"{name!r} must be one of {', '.join(STIMULI)}, or an IQ file")
        return beside_bench(name, info)

    @model_validator(mode="after")
    def _suits_its_stimulus(self) -> Self:
        is_tone, name = self.stimulus in TONES, Path(self.stimulus).name
        if is_tone and not self.frequency:
            raise ValueError(f"frequency: {name} needs this key")
        if self.frequency and not is_tone:
            raise ValueError(f"frequency has no meaning for {name}")
        if self.bandwidth and (is_tone or self.stimulus not in BUILT_IN):
            raise ValueError(f"bandwidth has no meaning for {name}")
        if self.stimulus != "dc" and any(peak.number <= 0 for peak in self.peak):
            raise ValueError("peak: should be greater than 0")
        if any(each.number == 0 for each in self.frequency):
            raise ValueError('frequency: should not be 0; for that, use stimulus = "dc"')
        if any(each.number <= 0 for each in self.bandwidth):
            raise ValueError("bandwidth: should be greater than 0")
        return self


@dataclass(frozen=True, slots=True)
class Point:
    """One signal to apply. `number` counts from 1, and `settle` is in seconds."""

    number: int
    step: str
    stimulus: str
    peak: Amount
    frequency: Amount | None
    bandwidth: Amount | None
    seed: int
    samples: int
    settle: float
    limits: Mapping[str, Limit]


class Plan(_Settings):
    """A checked test plan. docs/verifying.md describes every key."""

    version: int = Field(FORMAT_VERSION, ge=1)
    name: str = Field("plan", min_length=1, max_length=200)
    full_scale: PositiveVolts | None = None
    bits: float | None = Field(None, ge=1, le=32)
    step: list[Step] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, given: Any) -> Any:
        version = given.get("version") if isinstance(given, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"version: this sradc reads plans up to version {FORMAT_VERSION}, "
                f"not {version}; upgrade it"
            )
        return given

    @model_validator(mode="after")
    def _is_not_endless(self) -> Self:
        count = sum(len(s.peak) * max(len(s.frequency), len(s.bandwidth), 1) for s in self.step)
        if count > MAX_POINTS:
            raise ValueError(f"it has {count:,} points; the limit is {MAX_POINTS:,}")
        return self

    def points(self) -> list[Point]:
        """Every point, in the order in which they are run."""
        return [Point(number, *keys) for number, keys in enumerate(self._points(), 1)]

    def _points(self) -> Iterator[tuple[Any, ...]]:
        for place, step in enumerate(self.step, 1):
            samples, settle = (
                getattr(step if key in step.model_fields_set else self, key)
                for key in ("samples", "settle")
            )
            shared = (step.seed, samples, settle, self.limits | step.limits)
            hertz = [each or (None,) for each in (step.frequency, step.bandwidth)]
            for signal in product(step.peak, *hertz):
                yield step.name or f"step {place}", step.stimulus, *signal, *shared


def load_plan(path: str | Path) -> Plan:
    """Read and check a plan. Paths in it start from its own folder."""
    path = Path(path)
    with read_toml(path, "a plan", "`sradc init --plan` writes one") as document:
        return check_tables(Plan, {"name": path.stem[:200]} | document, str(path), path.parent)
