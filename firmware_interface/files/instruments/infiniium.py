"""Keysight's .h5 and .mat files, which hold codes with their scale beside them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.files.capture import mode_note
from firmware_interface.files.instruments.traces import (
    StoredTrace,
    TraceCapture,
    check_time_axis,
    peak_detect_error,
    text_of,
    unit_of,
)
from firmware_interface.files.variable import Contents, Variable

_PEAK_DETECT = 2
_AVERAGE = 3


def open_h5(path: Path) -> TraceCapture | None:
    """Open an HDF5 file if it has Keysight's layout."""
    import h5py

    from firmware_interface.files.hdf5 import check_stored

    with h5py.File(path) as file:
        waveforms = file.get("Waveforms")
        if not isinstance(waveforms, h5py.Group):
            return None
        if not (groups := {name: g for name, g in waveforms.items() if "XInc" in g.attrs}):
            return None
        notes, segments = [], {}
        for name, group in groups.items():
            is_analog = "YInc" in group.attrs and not name.lower().startswith("digital")
            if not is_analog or text_of(group.attrs.get("XUnits", "")).lower().startswith("h"):
                notes.append(f"{name.strip()} is left out, as it is not an analog record in time")
                continue
            notes += _acquisition_notes(path, group.attrs)
            segments[name] = sorted((key for key in group if key.endswith("Data")), key=_numbers)
    count = max(map(len, segments.values()), default=0)

    def acquisitions() -> Iterator[list[StoredTrace]]:
        with h5py.File(path) as file:
            for number in range(count):
                traces = []
                for name, keys in segments.items():
                    if number < len(keys):
                        group = file["Waveforms"][name]
                        check_stored(group[keys[number]])
                        traces.append(_trace(name.strip(), group[keys[number]], group.attrs))
                yield traces

    return TraceCapture(path, acquisitions, count, list(dict.fromkeys(notes)))


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]


def _acquisition_notes(path: Path, settings: Any) -> Iterator[str]:
    if settings.get("WaveformType") == _PEAK_DETECT:
        raise peak_detect_error(path)
    check_time_axis(path, settings.get("XUnits", ""))
    if settings.get("WaveformType") == _AVERAGE:
        yield mode_note("average")
    if (factor := settings.get("SavedInterpFactor", 1)) > 1:
        yield (
            f"the scope interpolated {factor} points for each sample, which is wrong near a fold; "
            "turn sin(x)/x interpolation off"
        )


def _trace(name: str, dataset: Any, settings: Any) -> StoredTrace:
    if dataset.ndim != 1:
        raise ValueError(f"{name} has the shape {dataset.shape}")
    trace = StoredTrace(name, dataset, float(settings["XInc"]), unit_of(settings.get("YUnits", "")))
    trace = replace(trace, start=float(settings["XOrg"]) if "XOrg" in settings else None)
    if dataset.dtype.kind == "f":
        return trace
    return replace(trace, scale=float(settings["YInc"]), offset=float(settings["YOrg"]))


def scale_structs(contents: Contents, path: Path) -> Contents:
    """Give the `Data` of each of Keysight's structs its scale, unit and interval."""
    by_place = {variable.place: variable for variable in contents.variables}

    def number(*place: str) -> float | None:
        found = by_place.get(place)
        return float(next(found.pieces())[0, 0]) if found and found.length == 1 else None

    for *owner, name in list(by_place):
        if name == "NumSegments" and (number(*owner, name) or 0) > 1:
            raise InputError(f"{path} holds segments, which are read only from .h5 and .bin files")
        if name != "Data" or (interval := number(*owner, "XInc")) is None:
            continue
        check_time_axis(path, contents.texts.get((*owner, "XUnits"), ""))
        mode = contents.texts.get((*owner, "WaveformType"), "").upper()
        if mode.startswith(("PEAK", "PDET")):
            raise peak_detect_error(path)
        if mode.startswith("AVER") and mode_note("average") not in contents.notes:
            contents.notes.append(mode_note("average"))
        data, unit = by_place[*owner, name], unit_of(contents.texts.get((*owner, "YUnits"), ""))
        if data.dtype.kind in "iu" and (scale := number(*owner, "YInc")):
            data = replace(data, pieces=partial(_scaled, data, scale, number(*owner, "YOrg") or 0))
        by_place[data.place] = replace(data, unit=unit, interval=interval)
        by_place.pop((*owner, "XData"), None)
    return replace(contents, variables=list(by_place.values()))


def _scaled(codes: Variable, scale: float, offset: float) -> Iterator[Array]:
    return (piece.astype(np.float64) * scale + offset for piece in codes.pieces())
