"""The calibration file: JSON, versioned, with an uncertainty beside each figure."""

from __future__ import annotations

from collections import defaultdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from core import Calibration, GaussianInt, InputError
from firmware_interface.files.encoding import decode_text
from hil.bench.model import Bench

if TYPE_CHECKING:
    from core.calibration.measurement import Measurement

FORMAT_VERSION = 2
MAX_BYTES = 1 << 20
_Positive = Annotated[float, Field(gt=0)]
_Share = Annotated[float, Field(ge=0)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Linearity(_Part):
    """An ADC's error at some of its readings; between them it is interpolated."""

    points_v: list[tuple[float, float]] = Field(min_length=2)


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
    skew_samples: float = Field(0.0, ge=-64, le=64)
    skew_uncertainty_samples: float | None = None
    glitch_rate: float
    linearity: Linearity | None = None
    outliers: Annotated[list[_Share], Field(min_length=4, max_length=4)] | None = None
    """As in `Calibration.outliers`. Version 1 lacks it, and its errors are learned anew."""

    def absurd_key(self, nominal_step: float) -> str | None:
        """The first figure that is out of all proportion to the bench's fold step, volts."""
        bends = np.abs(self.linearity.points_v).max() if self.linearity else 0.0
        sizes_and_limits = {
            "fold_step_v": (self.fold_step_v / nominal_step, 1e-3, 1e3),
            "gain": (self.gain, 1e-3, 1e3),
            "sigma_v": (self.sigma_v / nominal_step, 1e-9, 1e3),
            "offset_v": (abs(self.offset_v) / nominal_step, 0, 1e9),
            "linearity": (bends / nominal_step, 0, 1e9),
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
    version: Literal[1, 2]
    created: str
    software: str
    bench: str
    device: str
    moduli: list[str]
    scale_v: float
    fold_steps_v: list[float] | None = None
    """As `[[adc]]` states them. There are then no moduli."""
    sample_rate: float | None
    adcs: list[AdcEntry]

    @classmethod
    def of(
        cls,
        found: Calibration,
        bench: Bench,
        device: str = "",
        sample_rate: float | None = None,
        measured: Measurement | None = None,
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
            )
            for row, (name, table) in enumerate(zip(bench.inputs, found.linearity, strict=True))
        ]
        return cls(
            format="sradc calibration",
            version=2,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            software=f"sradc {version('sradc')}",
            bench=bench.name,
            device=device,
            moduli=[pair.modulus for pair in bench.pair],
            scale_v=bench.moduli.scale,
            fold_steps_v=[adc.step for adc in bench.adc] or None,
            sample_rate=sample_rate,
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
        """The figures, with the skew in samples at `sample_rate`."""

        def column(key: str) -> Any:
            return np.array([getattr(adc, key) for adc in self.adcs])

        faster = sample_rate / self.sample_rate if sample_rate and self.sample_rate else 1.0
        keys = ("fold_step_v", "gain", "offset_v", "phase_rad", "sigma_v")
        step, gain, offset, phase, sigma = map(column, keys)
        tables = (np.array(a.linearity.points_v).T if a.linearity else None for a in self.adcs)
        skew = column("skew_samples")
        if np.rint(skew).any() and not np.isclose(faster, 1, rtol=1e-3):
            raise InputError(
                f"the calibration's skew was measured at {self.sample_rate:g} Hz and does not "
                f"hold at {sample_rate:g} Hz; calibrate again at this rate"
            )
        shares = np.array([adc.outliers or [0.0] * 4 for adc in self.adcs])
        outliers = shares if shares.any() else None
        return Calibration(
            bench.moduli, step, gain, offset, phase, sigma, skew, tuple(tables), outliers
        )


def read_calibration(path: str | Path, bench: Bench) -> CalibrationFile:
    """Read a calibration file and check that it is for `bench`."""
    with Path(path).open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than 1 MiB, so it is not a calibration")
    return parse_calibration(decode_text(data), bench, str(path))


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
            raise InputError(
                f"{origin} has version {details['version']['input']}; this sradc reads "
                f"calibrations up to version {FORMAT_VERSION}"
            ) from None
        key, detail = next(iter(details.items()))
        problem = f"{key}: {detail['msg']}".removeprefix(": ")
        raise InputError(f"{origin} is not a calibration file: {problem}") from None


def _short(value: float) -> float:
    return float(f"{value:.2g}")
