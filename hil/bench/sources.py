"""The `[source]` table, in each of its kinds."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from firmware_interface.columns import CODE_TYPES
from firmware_interface.visa import DIALECTS
from hil.bench.table import FilePath, NotNegative, Positive, Table, beside_bench, one_of
from sim_backend.stimuli import BUILT_IN

Seconds = Annotated[float, Field(gt=0, le=86400)]


PerInput = float | list[float] | None
Share = Annotated[float, Field(ge=0, le=1)]
SharePerInput = Share | list[Share] | None
Small = Annotated[float, Field(gt=-0.5, lt=0.5)]
Skew = Annotated[float, Field(ge=-1000, le=1000)]


class FlawsTable(Table):
    """The simulated ADCs' imperfections, named as in `sim_backend.Flaws`."""

    fold_step_error: Small | list[Small] | None = None
    gain_error: Small | list[Small] | None = None
    offset: PerInput = None
    phase_error: PerInput = None
    skew: Skew | list[Skew] | None = None
    hysteresis: SharePerInput = None
    compression: SharePerInput = None
    glitch_rising: SharePerInput = None
    glitch_falling: SharePerInput = None
    glitch_rate: SharePerInput = None
    glitch_size: SharePerInput = None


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
    output: Literal["centered", "unipolar"] | None = None
    preset: Literal["ideal", "realistic"] = "ideal"
    mismatch: float = Field(0.0, ge=0, lt=0.5)
    flaws: FlawsTable = FlawsTable()
    stuck: list[str] = Field(default_factory=list)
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


class CodesTable(Table):
    """The keys that turn unnamed columns of codes into inputs in volts."""

    columns: list[str] | None = None
    dtype: str | None = None
    volts_per_code: float | list[float] | None = None
    offset: float | list[float] = 0.0

    @field_validator("dtype")
    @classmethod
    def _is_a_code_type(cls, name: str) -> str:
        return one_of(name, CODE_TYPES)


class SerialSource(CodesTable):
    """A board on a serial port."""

    kind: Literal["serial"]
    port: str = Field(min_length=1)
    baud: int = Field(115200, gt=0, lt=1 << 31)
    protocol: Literal["framed", "text", "raw"] = "framed"
    bits: int | None = Field(None, ge=1, le=32)
    timeout: Seconds = 5.0
    dtr: bool = True

    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if self.protocol != "framed" and self.volts_per_code is None:
            raise ValueError(
                f"the {self.protocol} protocol needs volts_per_code; 1 if the board sends volts"
            )
        unused = {"framed": {"dtype", "offset"}, "text": {"dtype", "bits"}, "raw": {"bits"}}
        if keys := self.model_fields_set & unused[self.protocol]:
            raise ValueError(f"{min(keys)} has no meaning with the {self.protocol} protocol")
        return self


class VisaSource(Table):
    """One oscilloscope, or several on a shared trigger."""

    kind: Literal["visa"]
    resource: str | Annotated[list[str], Field(min_length=1)]
    dialect: str | None = None
    backend: str = "@py"
    timeout: Seconds = 5.0
    trigger_timeout: Seconds = 10.0
    channels_per_scope: int = Field(4, ge=1, le=8)
    chunk_size: int | None = Field(None, gt=0)

    @field_validator("dialect")
    @classmethod
    def _is_a_dialect(cls, name: str) -> str:
        return one_of(name.lower(), DIALECTS)


class FileSource(CodesTable):
    """Capture files."""

    kind: Literal["file"]
    path: FilePath | Annotated[list[FilePath], Field(min_length=1)]
    realtime: bool = True
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    unit: str | None = None


Source = Annotated[SimSource | SerialSource | VisaSource | FileSource, Field(discriminator="kind")]
