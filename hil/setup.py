"""Everything that decides a stream's results, and how it is told to others."""

import json
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from core import Calibration, InputError
from firmware_interface import DeviceInfo
from firmware_interface.files import sigmf
from hil.bench import Bench, load_bench
from hil.bench.loading import check_bench
from hil.calibration_file import CalibrationFile, parse_calibration, read_calibration
from hil.mqtt.messages import Meta, PairMeta


@dataclass(frozen=True)
class Setup:
    """A bench, its open device, its rate in Hz, and its calibration if it has one."""

    bench: Bench
    info: DeviceInfo
    sample_rate: float
    calibration_file: CalibrationFile | None = None

    @cached_property
    def calibration(self) -> Calibration | None:
        """The measured ADCs."""
        file = self.calibration_file
        return file.calibration(self.bench, self.info.sample_rate) if file else None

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

    def meta(self, stream: str = "") -> Meta:
        """The `meta` message."""
        bench, moduli, adcs = self.bench, self.bench.moduli, self.calibration
        sigmas = adcs.pair_sigma.tolist() if adcs else [pair.sigma for pair in bench.pair]
        return Meta(
            stream=stream,
            name=bench.name,
            software=f"sradc {version('sradc')}",
            device=self.info.identity,
            sample_rate=self.sample_rate,
            live=self.info.live,
            scale_v=bench.scale,
            range_v=moduli.range,
            range_angle=float(np.angle(complex(moduli.product))),
            centered=bench.centered,
            max_input_v=bench.input_limit,
            bandwidth=bench.bandwidth,
            real=bench.is_real,
            suspect_above=bench.suspect_above,
            calibrated=adcs is not None,
            pairs=[
                PairMeta(modulus=pair.modulus, inputs=pair.inputs, fold_step_v=step, sigma_v=sigma)
                for pair, step, sigma in zip(bench.pair, moduli.fold_steps, sigmas, strict=True)
            ],
        )


def load_settings(
    bench_file: Path | None, calibration_file: Path | None, recording: Path | None = None
) -> tuple[Bench, CalibrationFile | None]:
    """Load a bench and its calibration: from these files, or else from a recording's metadata."""
    recorded = None
    if recording and recording.suffix in sigmf.SUFFIXES:
        recorded = sigmf.open_sigmf(recording).metadata.globals
    if bench_file:
        bench = load_bench(bench_file)
    elif recorded and recorded.bench:
        bench = check_bench(recorded.bench | {"source": None}, f"the bench in {recording}")
    else:
        raise InputError(f"{recording} does not say what bench it is from; give --bench")
    if path := calibration_file or bench.calibration:
        return bench, read_calibration(path, bench)
    if recorded and recorded.calibration:
        origin = f"the calibration in {recording}"
        return bench, parse_calibration(json.dumps(recorded.calibration), bench, origin)
    return bench, None
