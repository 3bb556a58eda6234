"""The messages of the `command` topic. None of them has a field for a path or an address."""

import json
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from core import InputError

MAX_BYTES = 4096
_MAX_ID = 64


class _Strict(BaseModel):
    model_config = ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class SimulatorSettings(_Strict):
    """What can be changed of a simulated source while it runs. A key left out stays as it is."""

    stimulus: Literal["tone", "two_tones", "chirp", "qam", "noise", "sincs"] | None = None
    peak: float | None = Field(None, ge=0, le=1e12)
    """Volts."""
    noise: float | None = Field(None, ge=0, le=1e12)
    """Volts rms, for every ADC."""
    mismatch: float | None = Field(None, ge=0, lt=0.5)
    """The largest error of a fold step, relative, and of a phase, radians."""
    glitch_rate: float | None = Field(None, ge=0, le=1)
    """The share of each ADC's samples."""
    stuck: list[str] | None = Field(None, max_length=32)
    """Inputs that stay at 0 V."""


class _Command(_Strict):
    version: Literal[1] = 1
    id: str = Field("", max_length=_MAX_ID)
    """Any text; the reply repeats it."""


class Simple(_Command):
    """A command with no arguments."""

    command: Literal["pause", "resume", "start_recording", "stop_recording", "send_readings"]


class SetSimulator(_Command, SimulatorSettings):
    """Change a simulated source."""

    command: Literal["set_simulator"]


Command = Simple | SetSimulator
COMMANDS: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="command")])


def parse_command(payload: bytes) -> Command:
    """Check a command, or say what is wrong with it."""
    if len(payload) > MAX_BYTES:
        raise InputError(f"a command is at most {MAX_BYTES} bytes, not {len(payload)}")
    try:
        return COMMANDS.validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f"{part}: " for part in first["loc"][1:2])
        raise InputError(f"{key}{first['msg']}"[:300]) from None


def id_of(payload: bytes) -> str:
    """The `id` of a command, even of one that is refused."""
    try:
        found = json.loads(payload[:MAX_BYTES])["id"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return ""
    return found[:_MAX_ID].encode(errors="replace").decode() if isinstance(found, str) else ""
