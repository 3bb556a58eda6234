"""The settings that decide a run's results, and their description for recordings and MQTT."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from core import Calibration, InputError
from firmware_interface import DeviceInfo
from firmware_interface.pacing import LONGEST_DURATION_S, check_rate
from hil.bench.board import Board
from hil.bench.calibration_file import CalibrationFile
from hil.bench.model import Bench
from hil.mqtt.messages import Meta, PairMeta


@dataclass(frozen=True)
class RunSettings:
    """A bench, its open device, its rate in Hz, and its calibration if it has one."""

    bench: Bench
    info: DeviceInfo
    sample_rate: float
    calibration_file: CalibrationFile | None = None

    def __post_init__(self) -> None:
        check_rate(self.sample_rate)

    @cached_property
    def calibration(self) -> Calibration | None:
        """The measured ADCs."""
        file, rate = self.calibration_file, self.info.sample_rate or self.bench.sample_rate
        return file.calibration(self.bench, rate) if file else None

    def samples_in(self, seconds: float | None) -> int | None:
        """The number of samples in a duration, or None for no end."""
        if seconds is not None and seconds > LONGEST_DURATION_S:
            raise InputError(f"a duration is at most {LONGEST_DURATION_S:g} s, not {seconds:g}")
        return None if seconds is None else round(seconds * self.sample_rate)

    def provenance(self) -> dict[str, Any]:
        """SigMF keys that say what made a recording. They leave out the brokers' secrets."""
        left_out = {"mqtt", "broker", "control", "calibration"}
        bench = self.bench.model_dump(exclude=left_out, exclude_unset=True, exclude_none=True)
        keys = {
            "core:hw": self.info.identity,
            "sradc:bench": bench | {"version": self.bench.version},
        }
        if self.calibration_file:
            keys["sradc:calibration"] = self.calibration_file.model_dump(mode="json")
        return keys

    def learned_text(self, learned: Calibration | None) -> str:
        """The calibration file of what a run with `self_calibrate` has learned."""
        if learned is None:
            raise InputError(
                "no calibration was saved, because self-calibration did not succeed; it needs a "
                "signal within max_input that folds on every input"
            )
        rate = self.info.sample_rate or self.bench.sample_rate
        return CalibrationFile.of(learned, self.bench, self.info.identity, rate).text()

    def fingerprint(self) -> str:
        """A short text that differs if anything that decides the results does."""
        keys = set(Board.model_fields) - {"name", "sample_rate", "calibration", "threads"}
        adcs = (
            self.calibration_file.model_dump_json(include={"adcs"}) if self.calibration_file else ""
        )
        board, rate = self.bench.model_dump_json(include=keys), float(self.sample_rate)
        text = f"{version('sradc')} {rate!r} {board} {adcs}"
        return hashlib.sha256(text.encode()).hexdigest()

    def meta(self, stream: str = "") -> Meta:
        """The `meta` message."""
        bench, moduli, adcs = self.bench, self.bench.moduli, self.calibration
        sigmas = adcs.pair_sigma.tolist() if adcs else [pair.sigma for pair in bench.channels]
        labels = [pair.modulus for pair in bench.pair] or [
            f"{step / moduli.scale:.6g}" for step in moduli.fold_steps
        ]
        return Meta(
            stream=stream,
            name=bench.name,
            software=f"sradc {version('sradc')}",
            device=self.info.identity,
            sample_rate=self.sample_rate,
            live=self.info.live,
            scale_v=moduli.scale,
            range_v=moduli.range,
            range_angle=float(np.angle(moduli.period)),
            centered=bench.centered,
            max_input_v=bench.input_limit,
            bandwidth=bench.bandwidth,
            real=bench.is_real,
            suspect_above=bench.suspect_above,
            calibrated=adcs is not None,
            pairs=[
                PairMeta(modulus=label, inputs=pair.inputs, fold_step_v=step, sigma_v=sigma)
                for label, pair, step, sigma in zip(
                    labels, bench.channels, moduli.fold_steps, sigmas, strict=True
                )
            ],
            has_time_base=bool(self.info.sample_rate or bench.sample_rate),
            in_volts=bool(bench.adc),
            noise_margin_v=moduli.noise_margin,
            beyond_range=bench.beyond_range,
            self_calibrate=bench.self_calibrate,
            reference=bench.reference,
        )
