"""The `[source]` table, in each of its kinds."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from hil.bench.table import NotNegative, Positive, Table, beside_bench
from sim_backend.stimuli import BUILT_IN


class SimSource(Table):
    """Simulated ADCs."""

    kind: Literal["sim"]
    stimulus: str = "tone"
    peak: NotNegative | None = None
    frequency: float | None = None
    bandwidth: Positive | None = None
    loop: bool = False
    noise: NotNegative | list[NotNegative] | None = None
    bits: int | None = Field(None, ge=1, le=32)
    output: Literal["centered", "unipolar"] = "centered"
    realtime: bool = True
    seed: int = Field(0, ge=0)
    block_size: int | None = Field(None, ge=1, le=1 << 20)

    @field_validator("stimulus")
    @classmethod
    def _built_in_or_file(cls, name: str, info: ValidationInfo) -> str:
        if name in BUILT_IN:
            return name
        if "." not in name:
            raise ValueError(f"{name!r} must be one of {', '.join(BUILT_IN)}, or an IQ file")
        return beside_bench(name, info)


Source = SimSource
