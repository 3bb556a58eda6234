"""From the paths or objects that users pass to a bench, a calibration and a device."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from core import METHODS, Calibration, InputError
from core.decoding.own import OwnMethod
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.files import sigmf
from firmware_interface.files.capture import MAX_CHANNELS
from firmware_interface.files.opening import locate
from firmware_interface.generator import Generator
from firmware_interface.pacing import LONGEST_DURATION_S
from hil.bench import Bench, load_bench
from hil.bench.calibration_file import CalibrationFile, parse_calibration, read_calibration
from hil.bench.devices import make_device, simulated_source
from hil.bench.loading import check_bench, check_tables
from hil.lab.drive import Drive
from hil.lab.facts import Facts
from hil.lab.loop import Loop
from hil.library.calibration_report import CalibrationReport
from hil.library.capture import Capture, CaptureDevice
from hil.library.finding import FoundBench, describe, find_bench
from hil.library.user_device import UserDevice, as_readings
from hil.stream.events import EventLog

PathLike: TypeAlias = str | os.PathLike[str]
BenchLike: TypeAlias = PathLike | Bench | Mapping[str, Any]
CalibrationLike: TypeAlias = PathLike | CalibrationReport | Calibration
CaptureLike: TypeAlias = PathLike | Sequence[PathLike] | Capture | Device | ArrayLike
MethodLike: TypeAlias = str | Callable[..., Any]
StimulusLike: TypeAlias = PathLike | ArrayLike | Callable[..., Any]
Progress: TypeAlias = Callable[[float], None]


def as_bench(bench: BenchLike) -> Bench:
    """Load a bench file, or check a mapping that has its keys."""
    return bench if isinstance(bench, Bench) else load_bench(bench)


def playing(bench: Bench, stimulus: StimulusLike | None) -> Bench:
    """The bench, with a simulated source that plays the `stimulus`, if one is given."""
    if stimulus is None:
        return bench
    source = simulated_source(bench)
    keys = {key: getattr(source, key) for key in source.model_fields_set} | {"stimulus": stimulus}
    source = check_tables(type(source), keys, "", Path())
    return bench.model_copy(update={"source": source})


def as_method(method: MethodLike, taken: Sequence[str] = ()) -> str:
    """The name of a method. That of a user's own decoder is none of those `taken`."""
    if isinstance(method, str):
        return method
    if not callable(method):
        raise InputError(f"method must be a name, a function or a class, not {method!r}")
    own = getattr(method, "__name__", type(method).__name__)
    names = chain([own], (f"{own} {number}" for number in count(2)))
    return OwnMethod.of(method, next(name for name in names if name not in (*METHODS, *taken)))


def self_calibrating(bench: Bench, wanted: bool) -> Bench:
    """The bench, with `self_calibrate` set if that is `wanted`."""
    return bench.model_copy(update={"self_calibrate": True}) if wanted else bench


def as_calibration(calibration: CalibrationLike | None, bench: Bench) -> CalibrationFile | None:
    """The calibration that is given, or else the one that the bench names."""
    match calibration or bench.calibration:
        case None:
            return None
        case CalibrationReport() as report:
            return report.file.check_for(bench, "the calibration")
        case Calibration() as adcs:
            return CalibrationFile.of(adcs, bench)
        case str() | os.PathLike() as path:
            return read_calibration(Path(path), bench)
    raise InputError(
        "calibration must be a path, a Calibration or what `calibrate` returned, "
        f"not {type(calibration).__name__}"
    )


@dataclass(frozen=True)
class Setup:
    """A capture with its bench and calibration. The bench is `found` if nothing stated it."""

    capture: CaptureLike | None
    bench: Bench
    calibration: CalibrationFile | None
    found: FoundBench | None = None

    def report(self, events: EventLog) -> None:
        """Say what was found."""
        for line in describe(self.bench) if self.found else ():
            events.report("info", "found", line)


def set_up(
    capture: CaptureLike | None,
    bench: BenchLike | None,
    calibration: CalibrationLike | None = None,
    options: ReadOptions | None = None,
    facts: Facts | None = None,
    *,
    is_saved: bool = False,
) -> Setup:
    """Take the bench as given, or as a recording stores it, or else find it in the capture.

    `facts` are for finding it, and it `is_saved` only if it has been found.
    """
    paths, facts = paths_in(capture), facts or Facts()
    path = locate(paths[0]) if paths else None
    recorded = None
    if path and path.suffix in sigmf.SUFFIXES:
        recorded = sigmf.open_sigmf(path).metadata.globals
    if bench is None and not (recorded and recorded.bench):
        if calibration is not None:
            raise InputError("a calibration belongs to a bench; give --bench too")
        unnamed = paths or _as_capture(capture)
        found = find_bench(unnamed, options, facts)
        rows = found.readings_of(unnamed) if isinstance(unnamed, Capture) else capture
        return Setup(rows, found.bench, None, found)
    if facts != Facts() or is_saved:
        raise InputError(
            "--thresholds, --max-input, --signal-mean, --sample-rate and --save-bench are for a "
            "capture that has no bench; put those facts in the bench file"
        )
    if bench is None and recorded and recorded.bench:
        bench = check_bench(recorded.bench | {"source": None}, f"the bench in {path}")
    bench = as_bench(cast(BenchLike, bench))
    file = as_calibration(calibration, bench)
    if file is None and recorded and recorded.calibration:
        text = json.dumps(recorded.calibration)
        file = parse_calibration(text, bench, f"the calibration in {path}")
    return Setup(capture, bench, file)


def _as_capture(capture: object) -> Capture:
    """Real readings in memory, with a row for each channel."""
    if isinstance(capture, Capture):
        return capture
    with suppress(ValueError):
        rows = np.atleast_2d(np.asanyarray(capture))
        if rows.dtype.kind in "iuf" and rows.ndim == 2 and 0 < len(rows) <= MAX_CHANNELS:
            return Capture(np.ma.filled(rows.astype(float), np.nan))
    raise InputError(
        "a board can be found only in a file, or in real readings with a row for each channel; "
        "give the bench too"
    )


def paths_in(capture: object) -> list[Path]:
    """The files that an argument names. There are none in an array or a device."""
    listed: Sequence[Any] = capture if isinstance(capture, list | tuple) else [capture]
    if all(isinstance(each, str | os.PathLike) for each in listed):
        return [Path(each) for each in listed]
    return []


def recording_in(paths: list[Path]) -> Path | None:
    """The name, without its suffix, of a capture that is one SigMF recording."""
    is_one = len(paths) == 1 and (path := locate(paths[0])).suffix in sigmf.SUFFIXES
    return path.with_suffix("") if is_one else None


def files_in(*given: object) -> list[Path]:
    """The files that arguments name or read from, for `hil.storage.outputs`."""
    files = []
    for each in given:
        if isinstance(each, FileDevice):
            files += each.paths
        else:
            files += paths_in(each.filename if isinstance(each, np.memmap) else each)
    return files


def as_device(
    capture: CaptureLike | None, bench: Bench, options: ReadOptions | None = None
) -> Device:
    """The device that gives a capture's readings, not yet opened. None is the bench's source."""
    if paths := paths_in(capture):
        return FileDevice(
            paths,
            bench.all_inputs,
            options,
            sample_rate=bench.sample_rate,
            references=len(bench.reference),
        )
    if options not in (None, ReadOptions()):
        raise InputError("the options for reading a file were given, but no file")
    if capture is None:
        return make_device(bench)
    if isinstance(capture, Capture):
        return CaptureDevice(
            replace(capture, volts=as_readings(capture.volts, bench, capture.name))
        )
    if hasattr(capture, "blocks") and not hasattr(capture, "__array__"):
        return UserDevice(cast(Device, capture), bench)
    volts = as_readings(cast(ArrayLike, capture), bench, "the array")
    return CaptureDevice(Capture(volts, bench.sample_rate))


def loop_for(bench: Bench, device: Device, generator: Generator | None = None) -> Loop | None:
    """The closed loop, if there is a generator and the device is not a finished capture."""
    if isinstance(device, FileDevice | CaptureDevice) or not (bench.generator or generator):
        return None
    return Loop(bench, device, Drive(bench, device, generator))


def optional_path(path: PathLike | None) -> Path | None:
    """An output that may be left out."""
    return None if path is None else Path(path)


def check_count(name: str, number: int, least: int, most: float = math.inf) -> None:
    """Refuse a number that is not whole, or out of its limits."""
    if not (least <= number <= most and number % 1 == 0):
        limits = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {limits}, not {number}")


def check_duration(duration: float | None) -> None:
    """Refuse a duration that is not a positive number of seconds."""
    if duration is not None and not 0 < duration <= LONGEST_DURATION_S:
        raise InputError(
            f"duration must be a positive number of seconds, at most {LONGEST_DURATION_S:g}, "
            f"not {duration}"
        )
