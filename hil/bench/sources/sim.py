"""`kind = "sim"`: the simulator."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, InstanceOf, ValidationInfo, field_serializer, field_validator
from pydantic.json_schema import SkipJsonSchema

from core import InputError
from firmware_interface.columns import find_inputs
from hil.bench.board import Board
from hil.bench.quantities import IN_HERTZ, IN_RADIANS, IN_VOLTS
from hil.bench.sources.circuit import CircuitTable
from hil.bench.sources.table import SourceTable
from hil.bench.table import PositiveHertz, Table, beside_bench
from sim_backend import AdcModel, Flaws, SimulatedDevice, Stimulus, make_stimulus
from sim_backend.circuit import CIRCUIT_BITS
from sim_backend.flaws import REALISTIC_BITS, REALISTIC_NOISE
from sim_backend.own_signal import OwnSignal
from sim_backend.reference import ReferenceModel
from sim_backend.stimuli import BUILT_IN, Raised

_DEFAULT_PEAK = 0.8  # of the input limit
_PRESET_BITS = {"realistic": REALISTIC_BITS, "circuit": CIRCUIT_BITS}

PerInput = float | list[float] | None
Volts = Annotated[float, Field(ge=0, le=1e100)]  # their squares must stay finite
Share = Annotated[float, Field(ge=0, le=1)]
SharePerInput = Share | list[Share] | None
Small = Annotated[float, Field(gt=-0.5, lt=0.5)]
Freedom = Annotated[float, Field(ge=1, le=1e6)]
Cubic = Annotated[float, Field(ge=-1e12, le=1e12)]
Skew = Annotated[float, Field(ge=-1000, le=1000)]


class FlawsTable(Table):
    """The simulated ADCs' imperfections, named as in `sim_backend.Flaws`."""

    fold_step_error: Small | list[Small] | None = None
    gain_error: Small | list[Small] | None = None
    offset: Annotated[PerInput, IN_VOLTS] = None
    phase_error: Annotated[PerInput, IN_RADIANS] = None
    skew: Skew | list[Skew] | None = None
    distortion: Cubic | list[Cubic] | None = None
    hysteresis: SharePerInput = None
    compression: SharePerInput = None
    glitch_rising: SharePerInput = None
    glitch_falling: SharePerInput = None
    glitch_rate: SharePerInput = None
    glitch_size: SharePerInput = None
    dead_code_start: SharePerInput = None
    dead_code_width: SharePerInput = None
    tails: Freedom | list[Freedom] | None = None


class ReferenceTable(Table):
    """The simulated reference, named as in `sim_backend.reference.ReferenceModel`."""

    gain: Annotated[float, Field(gt=1e-6, lt=1e6)] | None = None
    offset: Annotated[float, Field(ge=-1e9, le=1e9), IN_VOLTS] = 0.0
    delay: Skew = 0.0
    noise: Annotated[Volts, IN_VOLTS] = 0.0
    bits: int | None = Field(None, ge=1, le=32)


class SimSource(SourceTable):
    """Simulated ADCs."""

    array_keys = ("stimulus",)

    kind: Literal["sim"]
    stimulus: str | SkipJsonSchema[InstanceOf[OwnSignal]] = "tone"
    peak: Annotated[Volts | None, IN_VOLTS] = None
    frequency: Annotated[float | None, IN_HERTZ] = None
    bandwidth: PositiveHertz | None = None
    loop: bool = False
    noise: Annotated[Volts | list[Volts] | None, IN_VOLTS] = None
    bits: int | None = Field(None, ge=1, le=32)
    output: Literal["centered", "unipolar"] | None = None
    preset: Literal["ideal", "realistic", "circuit"] = "ideal"
    mismatch: float = Field(0.0, ge=0, lt=0.5)
    flaws: FlawsTable = FlawsTable()
    circuit: CircuitTable | None = None
    reference: ReferenceTable = ReferenceTable()
    stuck: list[str] = Field(default_factory=list)
    dead: list[str] = Field(default_factory=list)
    iq_exchanged: bool = False
    realtime: bool = True
    seed: int = Field(0, ge=0)
    block_size: int | None = Field(None, ge=1, le=1 << 20)

    @field_validator("stimulus", mode="before")
    @classmethod
    def _built_in_file_or_own(cls, name: Any, info: ValidationInfo) -> Any:
        if callable(name) or (np.iterable(name) and not isinstance(name, str | dict)):
            return OwnSignal.of(name)
        if not isinstance(name, str) or name in BUILT_IN:
            return name
        if "." not in name:
            raise ValueError(
                f"{name!r} must be one of {', '.join(BUILT_IN)}, or an IQ or .npy file"
            )
        return beside_bench(name, info)

    @field_serializer("stimulus")
    def _by_name(self, stimulus: str | OwnSignal) -> str:
        return stimulus if isinstance(stimulus, str) else stimulus.name

    @property
    def is_own(self) -> bool:
        """Whether the stimulus is in volts: an array, a function, or a .npy file."""
        return isinstance(self.stimulus, OwnSignal) or self.stimulus.lower().endswith(".npy")

    @property
    def circuit_table(self) -> CircuitTable | None:
        """The values of the circuit, if one is simulated."""
        return self.circuit or (CircuitTable() if self.preset == "circuit" else None)

    def make_device(self, board: Board) -> SimulatedDevice:
        usual = 1.0 if self.is_own else _DEFAULT_PEAK * board.input_limit
        return SimulatedDevice(
            self.make_stimulus(board, board.sample_rate),
            self.make_adcs(board),
            peak=usual if self.peak is None else self.peak,
            sample_rate=board.sample_rate,
            realtime=self.realtime,
            block_size=self.block_size,
            reference=self._make_reference(board) if board.reference else None,
            iq_exchanged=self.iq_exchanged,
        )

    def _make_reference(self, board: Board) -> ReferenceModel:
        keys = self.reference.model_dump(exclude_none=True)
        keys.setdefault("gain", board.reference_gain or 1.0)
        return ReferenceModel(len(board.reference), board.input_limit, seed=self.seed, **keys)

    def make_stimulus(self, board: Board, sample_rate: float | None) -> Stimulus:
        """The shape of the input. Without `peak`, a signal in volts is left as it is."""
        stimulus: Stimulus
        if isinstance(given := self.stimulus, str) and not self.is_own:
            stimulus = make_stimulus(
                given,
                sample_rate=sample_rate,
                frequency=self.frequency,
                bandwidth=self.bandwidth or board.bandwidth,
                real=board.is_real,
                loop=self.loop,
                seed=self.seed,
            )
        else:
            own = OwnSignal.load(Path(given)) if isinstance(given, str) else given
            in_volts = own.playing(sample_rate, real=board.is_real, loop=self.loop)
            if self.peak is None:
                return in_volts
            stimulus = in_volts.normalised()
        return stimulus if board.centered else Raised(stimulus, real=board.is_real)

    def make_adcs(self, board: Board) -> AdcModel:
        """The converters, with their flaws."""
        moduli, count = board.moduli, len(board.inputs)
        realistic = self.preset == "realistic"
        flaws = (
            Flaws.realistic(moduli, real=board.is_real, seed=self.seed) if realistic else Flaws()
        )
        stuck = np.full(count, np.nan)
        stuck[find_inputs(self.stuck, board.inputs, "the bench")] = 0.0
        dead = np.isin(range(count), find_inputs(self.dead, board.inputs, "the bench"))
        flaws = replace(flaws, stuck=stuck, dead=dead, **self.flaws.model_dump(exclude_none=True))
        circuit = None
        if table := self.circuit_table:
            rate = board.sample_rate or self.make_stimulus(board, None).sample_rate
            if rate is None:
                raise InputError("a simulated circuit needs a sample_rate")
            circuit = table.make_model(board, rate, self.seed)
            skew = flaws.per_adc(count)["skew"][:, 0] + rate * table.skews(count, self.seed)
            flaws = replace(flaws, skew=skew)
        usual = REALISTIC_NOISE * moduli.fold_steps
        stated = [pair.sigma or noise for pair, noise in zip(board.channels, usual, strict=True)]
        return AdcModel(
            moduli,
            (usual if realistic else stated) if self.noise is None else self.noise,
            bits=self.bits or _PRESET_BITS.get(self.preset),
            centered=self.output == "centered" if self.output else not realistic,
            real=board.is_real,
            flaws=flaws.scattered(count, self.seed, mismatch=self.mismatch),
            seed=self.seed,
            circuit=circuit,
        )
