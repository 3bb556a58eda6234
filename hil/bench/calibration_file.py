"""The calibration file: JSON, versioned, with an uncertainty beside each figure."""

from __future__ import annotations

from collections import defaultdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from core import Calibration, GaussianInt, InputError
from core.circuits import LONGEST_LAG, MOST_LEVELS, Circuit, FoldTiming
from firmware_interface.files.encoding import settings_text, version_problem
from hil.bench.model import Bench

if TYPE_CHECKING:
    from core.calibration.measurement import MeasuredAdcs

FORMAT_VERSION = 3
MAX_BYTES = 1 << 20
_Positive = Annotated[float, Field(gt=0)]
_Share = Annotated[float, Field(ge=0)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Linearity(_Part):
    """An ADC's error at some of its readings; between them it is interpolated."""

    points_v: list[tuple[float, float]] = Field(min_length=2)


class CircuitEntry(_Part):
    """One ADC's `Circuit`. Step i leads from the count `first_count` + i to the next."""

    first_count: int = Field(ge=-(10**6), le=10**6)
    level_deviations_v: list[float] = Field(min_length=1, max_length=MOST_LEVELS)
    step_uncertainties_v: list[_Share]
    unseen_step_uncertainty_v: _Share
    middle_v: float
    trip_v: float
    jump_v: _Positive
    lag_samples: int = Field(ge=2, le=LONGEST_LAG)
    before_samples: int = Field(ge=0, le=4 * LONGEST_LAG)
    after_samples: int = Field(ge=0, le=17 * LONGEST_LAG)
    quick: bool
    slope_skew_samples: float = Field(ge=-LONGEST_LAG, le=LONGEST_LAG)

    @classmethod
    def of(cls, circuit: Circuit) -> CircuitEntry:
        """Describe one."""
        timing = circuit.timing
        return cls(
            first_count=circuit.first,
            level_deviations_v=circuit.deviations.tolist(),
            step_uncertainties_v=list(map(_short, circuit.step_errors)),
            unseen_step_uncertainty_v=_short(circuit.spread),
            middle_v=circuit.middle,
            trip_v=circuit.trip,
            jump_v=timing.jump,
            lag_samples=timing.lag,
            before_samples=timing.before,
            after_samples=timing.after,
            quick=timing.is_quick,
            slope_skew_samples=circuit.skew,
        )

    def circuit(self) -> Circuit:
        """At the sample rate of the file."""
        aside = self.before_samples, self.after_samples
        timing = FoldTiming(self.lag_samples, self.jump_v, *aside, self.quick)
        tables = np.array(self.level_deviations_v), np.array(self.step_uncertainties_v)
        others = self.unseen_step_uncertainty_v, self.middle_v, self.trip_v, self.slope_skew_samples
        return Circuit(timing, self.first_count, *tables, *others)

    @property
    def largest_v(self) -> float:
        """Of all its voltages but the middle."""
        lists = self.level_deviations_v + self.step_uncertainties_v
        return max(map(abs, [*lists, self.unseen_step_uncertainty_v, self.trip_v, self.jump_v]))

    @model_validator(mode="after")
    def _has_a_step_between_two_levels(self) -> Self:
        if len(self.step_uncertainties_v) != len(self.level_deviations_v) - 1:
            raise ValueError("there must be one step fewer than there are levels")
        return self


class AdcEntry(_Part):
    """One ADC. Each `…_uncertainty` is one standard error of the figure before it."""

    input: str
    fold_step_v: _Positive
    fold_step_uncertainty_v: float
    gain: _Positive
    gain_uncertainty: float
    offset_v: float
    offset_uncertainty_v: float
    phase_rad: float
    phase_uncertainty_rad: float
    sigma_v: _Positive
    sigma_uncertainty_v: float
    skew_samples: float = Field(0.0, ge=-64 - LONGEST_LAG, le=64 + LONGEST_LAG)
    skew_uncertainty_samples: float | None = None
    glitch_rate: float
    linearity: Linearity | None = None
    outliers: Annotated[list[_Share], Field(min_length=4, max_length=4)] | None = None
    """As in `Calibration.outliers`. Version 1 lacks it, and its errors are learned anew."""
    circuit: CircuitEntry | None = None
    """From version 3 on, if no modulo operation describes the ADC."""

    def absurd_key(self, nominal_step: float) -> str | None:
        """The first figure that is out of all proportion to the bench's fold step, volts."""
        bends = np.abs(self.linearity.points_v).max() if self.linearity else 0.0
        by_slope = self.circuit.slope_skew_samples if self.circuit else 0.0
        sizes_and_limits = {
            "fold_step_v": (self.fold_step_v / nominal_step, 1e-3, 1e3),
            "gain": (self.gain, 1e-3, 1e3),
            "sigma_v": (self.sigma_v / nominal_step, 1e-9, 1e3),
            "offset_v": (abs(self.offset_v) / nominal_step, 0, 1e9),
            "linearity": (bends / nominal_step, 0, 1e9),
            "circuit": (self.circuit.largest_v / nominal_step if self.circuit else 0, 0, 10),
            "skew_samples": (abs(self.skew_samples - by_slope), 0, 64),
        }
        absurd = (
            key for key, (size, low, high) in sizes_and_limits.items() if not low <= size <= high
        )
        return next(absurd, None)

    @field_validator("outliers")
    @classmethod
    def _leave_room_for_the_noise(cls, shares: list[float] | None) -> list[float] | None:
        if shares and sum(shares) >= 1:
            raise ValueError("the shares must add up to less than 1")
        return shares


class CalibrationFile(_Part):
    """A whole file."""

    format: Literal["sradc calibration"]
    version: Literal[1, 2, 3]
    created: str
    software: str
    bench: str
    device: str
    moduli: list[str]
    scale_v: float
    fold_steps_v: list[float] | None = None
    """As `[[adc]]` states them. There are then no moduli."""
    sample_rate: float | None
    level_doubt: float = Field(0.0, ge=0, le=1)
    """As in `Calibration`."""
    adcs: list[AdcEntry]

    @field_validator("adcs")
    @classmethod
    def _are_of_one_kind(cls, adcs: list[AdcEntry]) -> list[AdcEntry]:
        if len({adc.circuit is None for adc in adcs}) > 1:
            raise ValueError("either every ADC has a circuit, or none")
        return adcs

    @classmethod
    def of(
        cls,
        found: Calibration,
        bench: Bench,
        device: str = "",
        sample_rate: float | None = None,
        measured: MeasuredAdcs | None = None,
    ) -> CalibrationFile:
        """Describe a calibration. Without its measurement, every uncertainty is given as 0."""
        ours, theirs = (m.fold_steps * m.rotations for m in (found.moduli, bench.moduli))
        shapes = (len(ours), len(found.gain)), (len(theirs), len(bench.inputs))
        if shapes[0] != shapes[1] or not np.allclose(ours, theirs, 1e-9, 0):
            raise InputError(
                f"the calibration is for {len(found.gain)} ADCs with {found.moduli!r}, "
                f"and the bench has {len(bench.inputs)} with {bench.moduli!r}"
            )
        zeros = np.zeros(len(found.gain))
        errors = measured.uncertainty if measured else defaultdict(lambda: zeros)
        glitches = measured.glitches if measured else zeros
        adcs = [
            AdcEntry(
                input=name,
                fold_step_v=found.fold_step[row],
                fold_step_uncertainty_v=_short(errors["fold_step"][row]),
                gain=found.gain[row],
                gain_uncertainty=_short(errors["gain"][row]),
                offset_v=found.offset[row],
                offset_uncertainty_v=_short(errors["offset"][row]),
                phase_rad=found.phase[row],
                phase_uncertainty_rad=_short(errors["phase"][row]),
                sigma_v=found.sigma[row],
                sigma_uncertainty_v=_short(errors["sigma"][row]),
                skew_samples=found.skew[row],
                skew_uncertainty_samples=_short(errors["skew"][row]) if "skew" in errors else None,
                glitch_rate=_short(glitches[row]),
                linearity=None if table is None else Linearity(points_v=table.T.round(9).tolist()),
                outliers=None if found.outliers is None else found.outliers[row].tolist(),
                circuit=CircuitEntry.of(found.circuits[row]) if found.circuits else None,
            )
            for row, (name, table) in enumerate(zip(bench.inputs, found.linearity, strict=True))
        ]
        return cls(
            format="sradc calibration",
            version=3,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            software=f"sradc {version('sradc')}",
            bench=bench.name,
            device=device,
            moduli=[pair.modulus for pair in bench.pair],
            scale_v=bench.moduli.scale,
            fold_steps_v=[adc.step for adc in bench.adc] or None,
            sample_rate=sample_rate,
            level_doubt=found.level_doubt,
            adcs=adcs,
        )

    def text(self) -> str:
        """The content of the file."""
        return self.model_dump_json(indent=2, exclude_defaults=True) + "\n"

    def check_for(self, bench: Bench, origin: str) -> CalibrationFile:
        """Refuse a calibration that was made for another bench."""
        ours_and_theirs = {
            "name": (self.bench, bench.name),
            **self._folds_beside(bench),
            "inputs": (", ".join(a.input for a in self.adcs), ", ".join(bench.inputs)),
        }
        differences = [
            f"its {what} {made}, not {given}"
            for what, (made, given) in ours_and_theirs.items()
            if made.casefold() != given.casefold()
        ]
        if differences:
            raise InputError(f"{origin} was made for another bench: {'; '.join(differences)}")
        steps = np.repeat(bench.moduli.fold_steps, len(bench.channels[0].inputs))
        for adc, step in zip(self.adcs, steps, strict=True):
            if key := adc.absurd_key(step):
                raise InputError(
                    f"{origin}: the {key} of {adc.input} is not plausible for a real ADC"
                )
        return self

    def _folds_beside(self, bench: Bench) -> dict[str, tuple[str, str]]:
        """How this file and the bench describe the folds. In volts, `max_input` may differ."""
        if bench.adc or self.fold_steps_v:
            made, given = (
                ", ".join(f"{step:.9g} V" for step in steps)
                for steps in (self._nominal_steps(), bench.moduli.fold_steps)
            )
            return {"fold steps": (made, given)}
        return {
            "moduli": (", ".join(self.moduli), str(bench.moduli)),
            "scale": (f"{self.scale_v:.9g} V", f"{bench.scale:.9g} V"),
        }

    def _nominal_steps(self) -> list[float]:
        return self.fold_steps_v or [self.scale_v * abs(GaussianInt.of(m)) for m in self.moduli]

    def calibration(self, bench: Bench, sample_rate: float | None = None) -> Calibration:
        """The figures, with every time in samples at `sample_rate`."""

        def column(key: str) -> Any:
            return np.array([getattr(adc, key) for adc in self.adcs])

        faster = sample_rate / self.sample_rate if sample_rate and self.sample_rate else 1.0
        keys = ("fold_step_v", "gain", "offset_v", "phase_rad", "sigma_v")
        step, gain, offset, phase, sigma = map(column, keys)
        tables = (np.array(a.linearity.points_v).T if a.linearity else None for a in self.adcs)
        skew = column("skew_samples")
        circuits = tuple(adc.circuit.circuit() for adc in self.adcs if adc.circuit)
        moved = skew - ([circuit.skew for circuit in circuits] or 0.0)
        is_same_rate = np.isclose(faster, 1, rtol=1e-3)
        if np.rint(moved).any() and not is_same_rate:
            raise InputError(
                f"the calibration's skew was measured at {self.sample_rate:g} Hz and does not "
                f"hold at {sample_rate:g} Hz; calibrate again at this rate"
            )
        if circuits and not is_same_rate:
            circuits = tuple(circuit.resampled(faster) for circuit in circuits)
            skew = moved + np.array([circuit.skew for circuit in circuits])
        shares = np.array([adc.outliers or [0.0] * 4 for adc in self.adcs])
        outliers = shares if shares.any() else None
        figures = step, gain, offset, phase, sigma, skew
        return Calibration(
            bench.moduli, *figures, tuple(tables), outliers, circuits, self.level_doubt
        )


def read_calibration(path: str | Path, bench: Bench) -> CalibrationFile:
    """Read a calibration file and check that it is for `bench`."""
    with Path(path).open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than 1 MiB, so it is not a calibration")
    with settings_text(data) as text:
        return parse_calibration(text, bench, str(path))


def load_calibration(path: str | Path, bench: Bench) -> Calibration:
    """Read what `sradc calibrate` wrote for `bench`, for use with `core.CalibratedDecoder`."""
    return read_calibration(path, bench).calibration(bench)


def parse_calibration(text: str, bench: Bench, origin: str) -> CalibrationFile:
    """Check the text of a calibration. `origin` is what to call it in errors."""
    try:
        return CalibrationFile.model_validate_json(text).check_for(bench, origin)
    except ValidationError as error:
        details = {".".join(map(str, detail["loc"])): detail for detail in error.errors()}
        if "format" not in details and "version" in details:
            problem = version_problem(details["version"]["input"], FORMAT_VERSION, "calibrations")
            raise InputError(f"{origin} {problem}") from None
        key, detail = next(iter(details.items()))
        problem = f"{key}: {detail['msg']}".removeprefix(": ")
        raise InputError(f"{origin} is not a calibration file: {problem}") from None


def _short(value: float) -> float:
    return float(f"{value:.2g}")
