"""The messages that dashboards draw. Their size does not depend on the sample rate."""

from pydantic import BaseModel, ConfigDict, Field

from hil.mqtt.message import Message

NO_READING = -32_768
DB_PER_LEVEL = 0.7


class Preview(Message):
    """A picture of the last half second, ten times a second, in 16 KiB at most.

    Voltages are whole numbers of `unit_v` or `input_unit_v`, and null where there is no reading.
    """

    span_s: float
    """The time that the buckets cover, gaps aside."""
    unit_v: float
    real_min: list[int | None]
    """The least real part in each bucket, oldest first."""
    real_max: list[int | None]
    imag_min: list[int | None]
    imag_max: list[int | None]
    flags: str
    """For each bucket, all its samples' flags as two hexadecimal digits."""
    points_interval_s: float
    points_real: list[int | None]
    """The latest samples, thinned evenly, for a close-up and the IQ plane."""
    points_imag: list[int | None]
    spectrum_dbv: list[int | None]
    """Of the latest samples at their full rate, in even bins from −rate/2 to rate/2."""
    input_unit_v: float
    inputs: list[list[int | None]]
    """The latest consecutive readings of each input."""


class Band(BaseModel):
    """Even bins of a spectrum. Each is the strongest of the finer bins in it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    first_hz: float
    step_hz: float
    top_dbv: float
    levels: str
    """Base64 of a byte for each bin: steps of 0.7 dB below `top_dbv`."""


class SpectralLine(BaseModel):
    """A peak of the spectrum. Its level is rms."""

    frequency_hz: float
    level_dbv: float


class Trace(Message):
    """The end of the latest unbroken run, and its spectrum; ten times a second, in 16 KiB at most.

    Points are base64 of little-endian int16, in `unit_v`, with −32768 where there is no reading.
    """

    first_sample: int
    stride: int
    """The points are samples this far apart."""
    unit_v: float
    real: str
    imag: str | None = None
    reference_real: str | None = None
    """The reference, once its gain, offset and delay have been fitted."""
    reference_imag: str | None = None
    flags: str
    """Base64 of a byte for each point: the flags of all samples up to the next."""
    cycle_s: float | None = None
    """Half of the signal's power has a shorter period than this."""
    resolution_hz: float | None = None
    """The noise bandwidth of the spectrum's finest bins."""
    bands: list[Band] = Field(default=[])
    """The whole spectrum, and perhaps the part that holds the signal in more detail."""
    lines: list[SpectralLine] = Field(default=[])
    """The strongest first."""
    sinad_db: float | None = None
    """If the signal is one tone. Suspect samples count."""
    sfdr_db: float | None = None
    enob: float | None = None
    """Against `max_input_v`."""


class Inputs(Message):
    """The ADCs' readings at the end of the next `trace`; ten times a second, in 16 KiB at most."""

    first_sample: int
    stride: int
    """The points are samples this far apart."""
    unit_v: float
    rows: list[str]
    """For each ADC, base64 of int8 in `unit_v`, with −128 where there is no reading."""
    middles_v: list[float]
    """What to add to each row."""
