"""Oscilloscopes' waveform files, read through RigolWFM.

Its `Wfm` is made for plotting: it joins segments, takes the middle of an envelope, and calls
most units volts. So each reader here also looks at the header, through the library's own parsers.
"""

import gc
import re
import struct
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from dataclasses import replace
from importlib import import_module
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.files.capture import mode_note
from firmware_interface.files.failures import import_extra
from firmware_interface.files.instruments.traces import (
    StoredTrace,
    TraceCapture,
    check_time_axis,
    peak_detect_error,
    text_of,
    unit_of,
)
from firmware_interface.files.signatures import HEAD_SIZE, ROHDE_SCHWARZ_ENDING, Format

_RIGOL_BIN_HEADER = struct.Struct("<4xI104x16s")  # a waveform's mode, and its label if it has one
_RIGOL_BIN_MODES = {2: "peak-detect", 3: "average"}
_LECROY_SAMPLE_RECORDS = (0, 1, 7, 8)  # single sweep, interleaved, sequence, centred RIS
_LECROY_ENVELOPE_RECORDS = (6, 9)  # extrema, peak detect
_TEKTRONIX_MIN_MAX = 1
_TEKTRONIX_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")  # by the format's number
_DS1000Z = b"\x01\xff\xff\xff"
_SIGLENT_UPPER_CHANNELS = slice(1028, 1044)  # whether channels 5 to 8 are on
_LEFT_OPEN = (Format.RIGOL, Format.ROHDE_SCHWARZ, Format.ROHDE_SCHWARZ_SAMPLES, Format.SIGLENT)


def open_waveform(path: Path, found: Format) -> TraceCapture:
    """Open a file of one of the formats in `READERS`."""
    if found is Format.SIGLENT:
        _check_siglent_layout(path)
    import_extra("RigolWFM", path, found)
    with _files_released() if found in _LEFT_OPEN else nullcontext():
        return READERS[found](path)


@contextmanager
def _files_released() -> Iterator[None]:
    """Close the files that RigolWFM leaves to the garbage collector. Windows would lock them."""
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        try:
            yield
        except Exception as error:
            cause: BaseException | None = error
            while cause:
                traceback.clear_frames(cause.__traceback__)
                cause = cause.__context__
            raise
        finally:
            gc.collect()


def _load(path: Path, model: str = "auto") -> Any:
    from RigolWFM import Wfm

    with redirect_stderr(StringIO()):  # it prints about a file without channels
        return Wfm.from_file(str(path), model)


def _traces(waveform: Any) -> list[StoredTrace]:
    traces = []
    for channel in waveform.channels:
        unit = unit_of(getattr(channel.unit, "name", "").upper())
        name, interval = channel.name.replace(" ", ""), float(channel.seconds_per_point)
        if channel.volts is not None:
            start = next(map(float, () if channel.times is None else channel.times), None)
            traces.append(StoredTrace(name, channel.volts, interval, unit, start=start))
    return traces


def _unverified(how_far: str = "") -> str:
    """The note for a scale that the maker does not publish, and that the library has guessed."""
    return (
        f"its volts are unverified{how_far}; for exact ones, save the capture as CSV on the scope"
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_SIZE)


def _parser(module: str) -> Any:
    """The class of one of RigolWFM's generated parsers."""
    return getattr(import_module(f"RigolWFM.{module}"), module.title().replace("_", ""))


def _keysight(path: Path) -> TraceCapture:
    segments: dict[int, list[StoredTrace]] = {}
    notes = []
    for waveform in _parser("agilent_agxx_bin").from_bytes(path.read_bytes()).waveforms:
        header, label = waveform.wfm_header, waveform.wfm_header.waveform_label.strip()
        name = f"CH{label}" if label.isdecimal() else label
        buffers = [getattr(b.data_header.buffer_type, "name", "") for b in waveform.buffers]
        if "maximum_float32" in buffers or "minimum_float32" in buffers:
            raise peak_detect_error(path)
        in_time = getattr(header.x_units, "name", "unknown") in ("s", "unknown")
        if buffers != ["normal_float32"] or not in_time:
            notes.append(f"{name} is left out, as it is not an analog record in time")
            continue
        if (mode := getattr(header.waveform_type, "name", "")) in ("average", "peak_detect"):
            notes.append(mode_note(mode.replace("_", "-")))
        volts = np.frombuffer(waveform.buffers[0].data_raw, "<f4")
        if len(volts) != header.n_pts:
            raise ValueError(f"{name} states {header.n_pts:,} samples and holds {len(volts):,}")
        traces = segments.setdefault(header.segment_index, [])
        if name in (trace.name for trace in traces):
            raise ValueError(f"it holds {name} twice")
        unit = unit_of(getattr(header.y_units, "name", "").upper())
        name = name or f"CH{len(traces) + 1}"
        traces.append(StoredTrace(name, volts, header.x_increment, unit, start=header.x_origin))
    return TraceCapture(path, segments.values, len(segments), list(dict.fromkeys(notes)))


def _lecroy(path: Path) -> TraceCapture:
    (trace,) = _traces(_load(path, "LeCroy"))
    head = _head(path)
    head = head[head.index(b"WAVEDESC") :]
    old = head[16:].startswith(b"LECROY_1_0")
    parser = _parser(f"lecroy_{'1_0' if old else '2_3'}_{'le' if head[34] else 'be'}_trc")
    header = parser.from_bytes(head).wavedesc
    if header.record_type in _LECROY_ENVELOPE_RECORDS:
        raise peak_detect_error(path)
    check_time_axis(path, header.hor_unit)
    if header.record_type not in _LECROY_SAMPLE_RECORDS:
        raise InputError(f"{path} is a histogram or another graph, not a record of samples")
    count, length = max(header.subarray_count, 1), len(trace.stored)
    if length != header.wave_array_count or length % count:
        raise ValueError(
            f"it states {header.wave_array_count:,} samples in {count:,} segments, "
            f"and holds {length:,}"
        )
    notes = [mode_note("average")] if header.sweeps_per_acq > 1 else []
    segments = trace.stored.reshape(count, -1)
    if count == 1 and not old and 0 <= header.first_valid_pnt < header.last_valid_pnt:
        segments = segments[:, header.first_valid_pnt : header.last_valid_pnt + 1]
        trace = replace(trace, start=header.horiz_offset + header.first_valid_pnt * trace.interval)
        if padding := length - segments.size:
            notes.append(f"{padding:,} points that it marks as not valid are left out")
    trace = replace(trace, unit=unit_of(header.vert_unit))
    named = 0 <= header.wave_source - old < 4  # RigolWFM calls every other source CH4
    if not named:
        trace = replace(trace, name="CH1")
    return TraceCapture(
        path, lambda: ([replace(trace, stored=s)] for s in segments), count, notes, named=named
    )


def _rigol(path: Path) -> TraceCapture:
    waveform, head = _load(path), _head(path)
    traces = _traces(waveform)
    if len({channel.time_scale for channel in waveform.channels}) > 1:
        raise InputError(f"{path} has a time base for each channel; turn alternate triggering off")
    if head.startswith(b"RG"):
        kind, label = _RIGOL_BIN_HEADER.unpack_from(head, 16 if head.startswith(b"RG03") else 12)
        mode, named = _RIGOL_BIN_MODES.get(kind, ""), bool(text_of(label))
    else:
        header = waveform.channels[0].waveform.header if traces else None
        stated = getattr(header, "acq_mode", None) or getattr(header, "acquisition_mode", None)
        mode, named = getattr(stated, "name", "").replace("_", "-"), True
    # Rigol does not publish these layouts, so the mode is grounds for a warning only.
    notes = [mode_note(mode)] if mode.startswith(("peak", "average", "high")) else []
    if head.startswith(_DS1000Z):
        notes.append(
            _unverified(", and only approximate: this family's can be 15% too large and 3.5 V off")
        )
    elif not head.startswith(b"RG") or not _holds_floats(head):
        notes.append(_unverified(", and may be some codes off"))
    if waveform.logic_channels:
        notes.append("its logic channels are left out")
    return TraceCapture(path, lambda: [traces], notes=notes, named=named)


def _holds_floats(head: bytes) -> bool:
    """Whether a Rigol .bin file holds volts, and not codes."""
    start = 16 if head.startswith(b"RG03") else 12
    data_header = start + int.from_bytes(head[start : start + 4], "little")
    return head[data_header + 6 : data_header + 8] == b"\4\0"  # the bytes for each point


def _rohde_schwarz_samples(path: Path) -> TraceCapture:
    header = path.with_name(path.name[: -len(ROHDE_SCHWARZ_ENDING)] + ".bin")
    if not (path.name.lower().endswith(ROHDE_SCHWARZ_ENDING) and header.is_file()):
        raise InputError(
            f"{path} holds {Format.ROHDE_SCHWARZ_SAMPLES}; it must be called NAME.Wfm.bin, "
            "and have its header NAME.bin beside it"
        )
    return _rohde_schwarz(header)


def _rohde_schwarz(path: Path) -> TraceCapture:
    text = path.read_text("latin-1")

    def setting(name: str) -> str:
        found = re.search(rf'\bName="{name}"[^>]*?\bValue="([^"]*)"', text)
        return found[1] if found else ""

    modes = " ".join(map(setting, ("DecimationMode", "TraceArithmetics", "TraceType")))
    if "PEAK" in modes or "ENVELOPE" in modes:
        raise peak_detect_error(path)
    known = {"AVERAGE": "average", "HIGH": "high-resolution", "RMS": "RMS"}
    notes = [mode_note(mode) for word, mode in known.items() if word in modes]
    unit = unit_of(setting("BaseUnit").removeprefix("eRS_UNIT_LEVEL_"))
    traces = [replace(trace, unit=unit) for trace in _traces(_load(path, "RohdeSchwarz"))]
    return TraceCapture(path, lambda: [traces], notes=notes)


def _check_siglent_layout(path: Path) -> None:
    """RigolWFM's scaling is checked against a scope for version 4 only."""
    if not _head(path).startswith(struct.pack("<I", 4)):
        raise InputError(
            f"{path} is {Format.SIGLENT} in a layout that cannot be scaled reliably (only "
            "version 4 can); save it as CSV, or convert it with Siglent's FileConverter"
        )


def _siglent(path: Path) -> TraceCapture:
    traces = _traces(_load(path, "Siglent"))
    notes = ["channels 5 to 8 are left out"] if any(_head(path)[_SIGLENT_UPPER_CHANNELS]) else []
    return TraceCapture(path, lambda: [traces], notes=[*notes, _unverified()])


def _tektronix_isf(path: Path) -> TraceCapture:
    data = path.read_bytes()
    if not (curve := re.search(rb":CURVE? #(\d)", data[:HEAD_SIZE])):
        raise ValueError("it has no binary curve")
    start, preamble = curve.end() + int(curve[1]), data[: curve.start()].decode("latin-1")
    size = int(data[curve.end() : start])

    def setting(short_name: str) -> str:
        found = re.findall(rf'(?:^|[:;]){short_name}\w* "?([^;"]*)', preamble)
        return str(found[-1]) if found else ""

    if setting("PT_F").startswith("ENV"):
        raise peak_detect_error(path)
    check_time_axis(path, setting("XUN"))
    if setting("BN_F") not in ("RI", "") or setting("BYT_N") not in ("1", "2"):
        raise ValueError("only signed codes of 1 or 2 bytes are read")
    if not (float(setting("XIN")) and float(setting("YMU"))):
        raise ValueError("it states no scale")
    if len(data) < start + size:
        raise ValueError(f"it states {size:,} bytes of samples and holds {len(data) - start:,}")
    # RigolWFM reads to the end of the file, and drops last bytes that look like a line ending.
    with TemporaryDirectory() as folder:
        (padded := Path(folder, "curve.isf")).write_bytes(data[: start + size] + bytes(2))
        (trace,) = _traces(_load(padded, "ISF"))
    description = setting("WFI")
    source = re.match(r"(?i)ch\d+", description)
    trace = replace(
        trace,
        name=source[0].upper() if source else trace.name,
        stored=trace.stored[: size // int(setting("BYT_N"))],
        unit=unit_of(setting("YUN")),
    )
    mode = re.search(r"(?i)(average|hi ?res|pk ?detect|peak ?detect) mode", description)
    notes = [mode_note(mode[1].lower())] if mode else []
    if data[start + size :].strip():
        notes.append("only its first curve is read; save each channel in a file of its own")
    return TraceCapture(path, lambda: [[trace]], notes=notes, named=bool(source))


def _tektronix_wfm(path: Path) -> TraceCapture:
    head, traces = _head(path), _traces(_load(path, "Tek"))
    named = len(traces) > 1  # only I and Q are names; the file does not say which channel it is
    if head[3:7] != b"WFM#":
        return TraceCapture(path, lambda: [traces], notes=[_unverified()], named=named)
    version, order = "001" if head[7:10] == b"001" else "002", "<" if head[0] == 0x0F else ">"
    parser = _parser(f"tektronix_wfm_{version}_{'le' if order == '<' else 'be'}_wfm")
    file = parser.from_bytes(path.read_bytes())
    header, count, notes = file.wfm_header, int(getattr(file, "n_frames", 1) or 1), []
    if header.exp_dim1.storage_type == _TEKTRONIX_MIN_MAX:
        raise peak_detect_error(path)
    check_time_axis(path, header.imp_dim1.units)
    traces = [replace(trace, unit=unit_of(header.exp_dim1.units)) for trace in traces]
    if count > 1 and getattr(header, "summary_frame_type", False):
        count -= 1
        notes.append("its last frame is left out, as it is a summary of the others")

    def frames() -> Iterator[list[StoredTrace]]:
        yield traces
        for frame in range(1, count):
            volts = _tektronix_frame(file, frame, order)
            yield [replace(t, stored=volts[row :: len(traces)]) for row, t in enumerate(traces)]

    return TraceCapture(path, frames, count, notes, named=named)


def _tektronix_frame(file: Any, frame: int, order: str) -> Array:
    """The volts of a later frame. RigolWFM would parse the whole file again for each."""
    first, scale = file.wfm_header.curve, file.wfm_header.exp_dim1
    own = file.frame_curve_objects[frame - 1]
    curve = own if own.postcharge_start_offset > own.data_start_offset else first  # may be blank
    dtype = np.dtype(order + _TEKTRONIX_TYPES[int(scale.format)])
    count = (curve.postcharge_start_offset - curve.data_start_offset) // dtype.itemsize
    start = frame * first.end_of_curve_buffer_offset + curve.data_start_offset
    codes = np.frombuffer(file.curve_buffer, dtype, count, start)
    return np.asarray(scale.dim_scale * codes.astype(np.float64) + scale.dim_offset, np.float32)


READERS: dict[Format, Callable[[Path], TraceCapture]] = {
    Format.KEYSIGHT: _keysight,
    Format.LECROY: _lecroy,
    Format.RIGOL: _rigol,
    Format.ROHDE_SCHWARZ: _rohde_schwarz,
    Format.ROHDE_SCHWARZ_SAMPLES: _rohde_schwarz_samples,
    Format.SIGLENT: _siglent,
    Format.TEKTRONIX_ISF: _tektronix_isf,
    Format.TEKTRONIX_WFM: _tektronix_wfm,
}
