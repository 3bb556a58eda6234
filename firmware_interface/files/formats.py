"""Opening a file of a binary format with the reader that it needs."""

from pathlib import Path

from core import InputError
from firmware_interface.files import sigmf
from firmware_interface.files.array_capture import ArrayCapture
from firmware_interface.files.binary import sigmf_capture, wav_capture
from firmware_interface.files.capture import CaptureFile
from firmware_interface.files.failures import readable
from firmware_interface.files.instruments import infiniium, scopes
from firmware_interface.files.instruments.tdms import read_tdms
from firmware_interface.files.matlab import read_mat
from firmware_interface.files.numpy_files import read_npy, read_npz
from firmware_interface.files.runs import RunsCapture
from firmware_interface.files.signatures import Format, recognise
from firmware_interface.pacing import FASTEST_RATE, SLOWEST_RATE

_ADVICE = {
    Format.ARCHIVE: "unpack it, or export the samples as CSV",
    Format.TDMS_INDEX: "name the .tdms file itself",
}


def open_binary(path: Path, time_column: str | None, *, normalised: bool) -> CaptureFile | None:
    """Open a file of a known binary format. Return None for text, and for bare codes."""
    if path.suffix.lower() in sigmf.SUFFIXES:
        return sigmf_capture(path, normalised=normalised)
    if (found := recognise(path)) is None:
        return None
    with readable(path, found):
        capture = _open(path, found, time_column, normalised)
    interval = capture.sample_interval
    if interval is not None and not 1 / FASTEST_RATE <= interval <= 1 / SLOWEST_RATE:
        raise InputError(f"{path} gives an impossible sample interval, {interval:g} s")
    return capture


def _open(path: Path, found: Format, time_column: str | None, normalised: bool) -> CaptureFile:
    match found:
        case Format.WAV:
            return wav_capture(path, normalised=normalised)
        case Format.NPY:
            contents = read_npy(path)
        case Format.NPZ:
            contents = read_npz(path)
        case Format.TDMS:
            runs = [ArrayCapture(path, run, time_column) for run in read_tdms(path)]
            return runs[0] if len(runs) == 1 else RunsCapture(runs)
        case Format.MATLAB:
            contents = infiniium.scale_structs(read_mat(path), path)
        case Format.HDF5:
            from firmware_interface.files.hdf5 import read_hdf5

            if capture := infiniium.open_h5(path):
                return capture
            contents = infiniium.scale_structs(read_hdf5(path), path)
        case _ if found in scopes.READERS:
            return scopes.open_waveform(path, found)
        case _:
            advice = _ADVICE.get(found, "export the samples as CSV")
            raise InputError(f"{path} is {found}, which sradc does not read; {advice}")
    return ArrayCapture(path, contents, time_column)
