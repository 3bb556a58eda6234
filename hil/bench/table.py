"""What the tables of a bench file have in common."""

import os
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from hil.bench.quantities import IN_HERTZ, IN_VOLTS

Positive = Annotated[float, Field(gt=0)]
PositiveVolts = Annotated[Positive, IN_VOLTS]
PositiveHertz = Annotated[Positive, IN_HERTZ]


def beside_bench(path: str, info: ValidationInfo) -> str:
    """Make a relative path start from the bench file's folder."""
    return str((info.context or {}).get("folder", Path()) / Path(path).expanduser())


def one_of(name: str, allowed: Collection[str]) -> str:
    """Refuse a name that is not allowed, and list those that are."""
    if name not in allowed:
        raise ValueError(f"should be one of {', '.join(allowed)}, not {name!r}")
    return name


FilePath = Annotated[str, AfterValidator(beside_bench)]


class Table(BaseModel):
    """A TOML table that takes only its own keys, and only values of the right type."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, extra="forbid")
    array_keys: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _as_toml_has_it(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(_unknown_key(key, cls.model_fields))
            return {key: _plain(value, key in cls.array_keys) for key, value in given.items()}
        return given


def _plain(value: Any, keeps_an_array: bool = False) -> Any:
    """NumPy's numbers and arrays, tuples and paths, as the types of TOML."""
    if keeps_an_array and isinstance(value, np.ndarray | list | tuple):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _unknown_key(key: str, allowed: Iterable[str]) -> str:
    close = get_close_matches(key.lower(), list(allowed), n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown key {key!r}{guess}; the keys allowed here are {', '.join(allowed)}"
