"""From a source's unnamed columns of codes to the bench's inputs in volts."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from core.arrays import Array, Floats

CODE_TYPES: dict[str, np.dtype] = {
    name + suffix: np.dtype(order + np.dtype(name).str[1:])
    for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
    for suffix, order in (("", "<"), ("_be", ">"))
    if not (suffix and name.endswith("8"))
}


def default_columns(inputs: Sequence[str]) -> list[str]:
    """The inputs in the order of their numbers if they are named like CH1, CH2…; else as given."""
    parts = [re.fullmatch(r"(\D*)(\d+)", name.casefold()) for name in inputs]
    numbered = [(part[1], int(part[2])) for part in parts if part]
    if len(numbered) < len(inputs) or len({prefix for prefix, _ in numbered}) > 1:
        return list(inputs)
    return [name for _, name in sorted(zip(numbered, inputs, strict=True))]


def loose_name(name: str) -> str:
    """A name without its case and spaces, for comparing."""
    return "".join(name.split()).removeprefix("'").casefold()


def find_inputs(inputs: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    """The place of each input among `names`. Case and spaces matter only to settle a tie."""
    places = []
    for wanted in inputs:
        found = [i for i, name in enumerate(names) if name == wanted]
        found = found or [
            i for i, name in enumerate(names) if loose_name(name) == loose_name(wanted)
        ]
        if len(found) != 1:
            problem = "more than one input" if found else "no input"
            raise InputError(f"{source} has {problem} {wanted!r}; it has {', '.join(names)}")
        places += found
    return places


class Columns:
    """Which column holds each input, and its scaling: volts = code·`volts_per_code` + `offset`.

    Args:
        inputs: The bench's inputs.
        names: Every column's name, in the source's order. Default: `default_columns`.
        volts_per_code, offset: One number, or one per column.
    """

    def __init__(
        self,
        inputs: Sequence[str],
        names: Sequence[str] | None = None,
        volts_per_code: ArrayLike = 1.0,
        offset: ArrayLike = 0.0,
    ) -> None:
        self.inputs, self.names = list(inputs), list(names or default_columns(inputs))
        self.places = find_inputs(inputs, self.names, "`columns`")
        self.volts_per_code = self._per_column("volts_per_code", volts_per_code)
        self.offset = self._per_column("offset", offset)

    def __len__(self) -> int:
        return len(self.names)

    def volts(self, codes: Array) -> Floats:
        """Convert (n, columns) codes to (inputs, n) volts."""
        return self.volts_at(codes, self.places)

    def volts_at(self, codes: Array, places: list[int]) -> Floats:
        """Like `volts`, for codes that hold the inputs in other `places` than usual."""
        volts = np.empty((len(places), len(codes)))
        for row, place, column in zip(volts, places, self.places, strict=True):
            np.multiply(codes[:, place], self.volts_per_code[column], row, dtype=np.float64)
            if self.offset[column]:
                row += self.offset[column]
        return volts

    def _per_column(self, key: str, value: ArrayLike) -> Floats:
        if np.shape(value) not in ((), (len(self),)):
            raise InputError(f"{key} needs one number or {len(self)}, one per column")
        return np.full(len(self), value, np.float64)
