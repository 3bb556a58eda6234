"""The JSON messages. They are strict JSON: a number that is not finite is sent as null."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from firmware_interface import Gap
from hil.mqtt.commands import SimulatorSettings
from hil.mqtt.message import Message as Message
from hil.mqtt.pictures import Inputs, Trace
from hil.mqtt.pictures import Preview as Preview
from hil.mqtt.readings import Readings
from hil.mqtt.topics import Topic
from hil.stream.events import Level

State = Literal["running", "paused", "device_offline", "stopped", "offline"]


class Status(Message):
    """Whether the service is there. Retained; the broker sends `offline` if it vanishes."""

    state: State
    online: bool
    """False when `state` is `stopped` or `offline`."""
    recording: bool = False
    next_sample: int | None = None
    """The index of the first sample that is still to come; once stopped, the stream's length."""
    published: int | None = None
    """Once stopped: the samples that the broker acknowledged."""
    lost: dict[str, int] | None = None
    """Once stopped: the samples lost, by cause. With `published` they add up to `next_sample`."""


class PairMeta(BaseModel):
    """One pair of ADCs."""

    modulus: str
    """For a bench that is described in volts: the fold step over the scale, whole or not."""
    inputs: list[str]
    fold_step_v: float
    sigma_v: float | None
    """As calibrated or stated; null if it is estimated while running."""


class Meta(Message):
    """What the bench is. Retained."""

    name: str
    software: str
    device: str
    """The device's own text: show it as text, never as markup."""
    sample_rate: float
    """Hz."""
    live: bool
    """False for a source that can be made to wait, such as a file."""
    scale_v: float
    range_v: float
    """The side of the square that the pairs cover together."""
    range_angle: float
    """The tilt of that square, radians."""
    centered: bool
    max_input_v: float
    bandwidth: float | None
    """Hz."""
    real: bool
    suspect_above: float
    calibrated: bool
    pairs: list[PairMeta]
    has_time_base: bool = True
    """False for a capture whose `sample_rate` is 1 only because none is known."""
    in_volts: bool = False
    """Whether the bench file gives thresholds or fold steps, and no moduli."""
    noise_margin_v: float | None = None
    """A sample is right while the error of every pair is below this."""
    beyond_range: bool = False
    """Whether the signal is followed in time, so that it may exceed `range_v`."""
    self_calibrate: bool = False
    reference: list[str] = Field(default=[])
    """The inputs that see the signal unfolded."""
    control: bool = False
    """Whether it takes commands."""
    can_record: bool = False
    simulator: SimulatorSettings | None = None
    """A simulated source's present settings."""


class Telemetry(Message):
    """Health, twice a second, as a flat object. Counts are totals since the start.

    `noise_N_v` is the measured noise of pair N, from 1. `lost_CAUSE` counts samples by cause.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, int | float | None]

    samples: int
    rate: float
    """Samples decoded per second."""
    peak_v: float | None
    """The largest |Re| or |Im| of a sample that is not suspect."""
    headroom_db: float | None
    """How much the input can grow before it wraps, or passes `max_input`."""
    p_wrong: float | None
    """The mean probability of a wrong fold."""
    suspect: int
    missing: int
    clipped: int
    misfit: int
    repaired: int
    degraded: int
    lost: int
    """Samples in gaps of known length."""
    gaps: int
    gaps_unknown: int
    """Gaps whose length cannot be known; `lost` leaves them out."""
    slipped: int | None = None
    """Samples that are suspect because the outputs' edges contradict the bench file."""
    interpolated: int | None = None
    """Samples whose values come from their neighbours, as no reading of theirs could be used."""
    uncalibrated: int | None = None
    """Samples that are suspect because self-calibration had not succeeded yet."""
    drift: float | None = None
    """The largest relative change of an ADC's fold step since it was calibrated."""
    buffered_bytes: int = 0
    """Results waiting to be sent."""
    lag_s: float | None = None
    """For a live source, how long its oldest readings have been waiting for the decoder."""
    published: int | None = None
    """Samples that the broker has acknowledged. In the end, `samples` less `lost_broker`."""
    true_wrong: int | None = None
    """Against the reference or the simulator's input: samples that are off by over the scale."""
    true_error_v: float | None = None
    """The rms error of the others. It includes a reference's own."""
    true_compared: int | None = None
    """The samples that `true_wrong` is out of."""
    reference_gain: float | None = None
    """As fitted for that comparison."""
    reference_offset_v: float | None = None
    reference_delay: float | None = None
    """Samples by which the reference is late."""

    def noise_v(self, pair: int) -> float | None:
        """The measured noise of a pair, counted from 0."""
        return (self.model_extra or {}).get(f"noise_{pair + 1}_v")

    def lost_by_cause(self) -> dict[str, int]:
        """The causes that have lost samples, and how many."""
        return {
            key.removeprefix("lost_"): int(count)
            for key, count in (self.model_extra or {}).items()
            if key.startswith("lost_") and count
        }


class EventMessage(Message):
    """Something that a user should know of."""

    model_config = ConfigDict(title="Event")

    level: Level
    kind: str
    """A fixed word for programs, such as `gap`."""
    message: str
    """A sentence for people."""


class Reply(Message):
    """The answer to a command."""

    id: str
    """That of the command."""
    ok: bool
    message: str
    next_sample: int | None = None
    """Samples before this index were decoded before the command, and may still be on their way."""


class SamplesHeader(Message):
    """The JSON at the start of a `samples` payload. `time` is that of the first sample."""

    sequence: int = Field(ge=0)
    """Counts the stream's `samples` messages from 0."""
    first_sample: int = Field(ge=0)
    count: int = Field(ge=0)
    sample_rate: float = Field(gt=0)
    dtype: Literal["complex64", "complex128"]
    burst: int = 0
    """Counts separate acquisitions, such as a scope's triggers."""
    gaps: list[Gap] = Field(default=[])
    """What the service knows to be missing just before this block."""


MODELS: dict[str, type[Message]] = {
    Topic.STATUS: Status,
    Topic.META: Meta,
    Topic.TELEMETRY: Telemetry,
    Topic.PREVIEW: Preview,
    Topic.TRACE: Trace,
    Topic.INPUTS: Inputs,
    Topic.READINGS: Readings,
    Topic.EVENTS: EventMessage,
    Topic.REPLY: Reply,
}
"""The topics on which the service sends JSON."""
