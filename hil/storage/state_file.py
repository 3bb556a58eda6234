"""Storing the pipeline's state as a .npz file: arrays, and JSON that says how they fit together.

Unlike a pickle, such a file can hold only the classes that are listed here.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from core import Calibration, FoldSteps, InputError, Moduli
from core.arithmetic.single import SingleFold
from core.arrays import Array
from core.calibration.circuit_following import CircuitLearning
from core.calibration.following import Learning
from core.checking.slips import Offsets, WrongWidth
from core.stream import STATE_CLASSES
from firmware_interface import Cause, Gap, RawBlock
from hil.pipeline.checkpoint import Checkpoint
from hil.pipeline.samples import Samples
from hil.pipeline.stages.check_edges import EdgeWatch

FORMAT_VERSION = 2
_MAX_BYTES = 1 << 26
_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *STATE_CLASSES,
        Calibration,
        Cause,
        Checkpoint,
        CircuitLearning,
        EdgeWatch,
        Gap,
        Learning,
        Offsets,
        RawBlock,
        Samples,
        WrongWidth,
    )
}


def pack_state(state: Any) -> bytes:
    """The content of a file that holds `state`."""
    arrays: dict[str, Any] = {}
    text = json.dumps({"version": FORMAT_VERSION, "state": _encode(state, arrays)})
    file = io.BytesIO()
    np.savez(file, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def read_state(path: Path) -> Any:
    """Read what `pack_state` made."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError("it is too large")
        with np.load(path) as arrays:
            document = json.loads(arrays["json"].tobytes())
            if document["version"] != FORMAT_VERSION:
                raise ValueError(f"it has version {document['version']}, not {FORMAT_VERSION}")
            return _decode(document["state"], arrays)
    except (
        zipfile.BadZipFile,
        OSError,
        RuntimeError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        MemoryError,
    ) as error:
        raise InputError(f"{path.name} cannot be read: {error}") from None


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, Moduli):
        return {"moduli": [str(value), value.scale]}
    if isinstance(value, FoldSteps):
        return {"fold_steps": [value.fold_steps.tolist(), value.range]}
    if isinstance(value, SingleFold):
        return {"single": [value.period.real, value.period.imag, value.scale]}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, Enum):
        return {"class": type(value).__name__, "member": value.name}
    if type(value) in _CLASSES.values():
        names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
        keys = {name: _encode(getattr(value, name), arrays) for name in names}
        return {"class": type(value).__name__, "fields": keys}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, Mapping):
        return {"items": _encode(list(value.items()), arrays)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    match value:
        case list():
            return tuple(_decode(item, arrays) for item in value)
        case {"array": name}:
            return np.ascontiguousarray(arrays[name])
        case {"moduli": [gammas, scale]}:
            return Moduli(gammas, scale)
        case {"fold_steps": [steps, span]}:
            return FoldSteps(steps, span)
        case {"single": [real, imag, scale]}:
            return SingleFold(complex(real, imag), scale)
        case {"complex": [real, imag]}:
            return complex(real, imag)
        case {"class": name, "member": member}:
            return _CLASSES[name][member]
        case {"items": items}:
            return dict(_decode(items, arrays))
        case {"class": name, "fields": dict(keys)}:
            return _CLASSES[name](**{key: _decode(item, arrays) for key, item in keys.items()})
    return value
