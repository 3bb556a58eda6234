"""Telling a file's format from its first bytes, without the libraries that read it.

Bare codes can start with anything, so each signature is as long as its format allows.
"""

import math
import re
import struct
from enum import StrEnum
from pathlib import Path

HEAD_SIZE = 8192


class Format(StrEnum):
    """A binary format, in the words that messages use."""

    NPY = "a NumPy file"
    NPZ = "a NumPy archive"
    WAV = "a WAV file"
    MATLAB = "a MATLAB file"
    HDF5 = "an HDF5 file"
    TDMS = "an NI TDMS file"
    KEYSIGHT = "a Keysight waveform"
    LECROY = "a LeCroy waveform"
    RIGOL = "a Rigol waveform"
    ROHDE_SCHWARZ = "a Rohde & Schwarz waveform"
    ROHDE_SCHWARZ_SAMPLES = "the samples of a Rohde & Schwarz waveform"
    SIGLENT = "a Siglent waveform"
    TEKTRONIX_ISF = "a Tektronix ISF waveform"
    TEKTRONIX_WFM = "a Tektronix waveform"
    # These are known only so that their headers are not taken for samples.
    ARCHIVE = "an archive, a spreadsheet or another compressed file"
    PICTURE = "a picture"
    SALEAE = "a Saleae binary export"
    TDMS_INDEX = "the index of an NI TDMS file"
    UNKNOWN_WAVEFORM = "a waveform in an unknown layout"
    YOKOGAWA = "a Yokogawa waveform"


ROHDE_SCHWARZ_ENDING = ".wfm.bin"
"""The ending of the file of samples that stands beside the XML header."""

_SIGNATURES = {
    Format.NPY: rb"\x93NUMPY",
    Format.NPZ: rb"PK\x03\x04.{26}[^\0]{1,255}\.npy",
    Format.WAV: rb"(RIFF|RF64).{4}WAVE",
    Format.HDF5: rb"(.{512})?\x89HDF\r\n\x1a\n",
    Format.MATLAB: rb"MATLAB 5\.0 MAT-file",
    Format.TDMS: rb"TDSm.\0\0\0",
    Format.KEYSIGHT: rb"AG\d\d.{4,12}[\x80-\xff]\0\0\0",
    Format.LECROY: rb".{0,64}WAVEDESC\0",
    Format.RIGOL: (
        rb"RG0\d.{4,12}[\x80-\xff]\0\0\0|[\xa1\xa5]\xa5\0{14}"
        rb"|(\xa5\xa5\xa4\x01|\xa5\xa5\x38\0|\x01\xff\xff\xff.{4})[A-Z]{2,3}\d"
    ),
    Format.ROHDE_SCHWARZ: rb"<\?xml.{0,200}<Database[^>]*SaveItemType",
    Format.SIGLENT: rb"\x06\0\0\0.{4}(?i:SDS|SHS|Siglent)",
    Format.TEKTRONIX_ISF: rb"[ -~\r\n]*:CURVE? #\d",
    Format.TEKTRONIX_WFM: rb"(\x0f\x0f|\xf0\xf0):WFM#|.{0,3}LLWFM",
    Format.ARCHIVE: rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]|7z\xbc\xaf|\xd0\xcf\x11\xe0|.{257}ustar\0",
    Format.PICTURE: rb"\x89PNG\r\n|\xff\xd8\xff.{3}(JFIF|Exif)|BM.{4}\0{4}.{2}\0\0\x28\0\0\0",
    Format.SALEAE: rb"<SALEAE>",
    Format.TDMS_INDEX: rb"TDSh.\0\0\0",
    Format.YOKOGAWA: rb"%WDF|.{0,200}\$PublicInfo",
}
# For a file whose content says nothing: it is damaged, or its format has no signature.
_ENDINGS = {
    ".npy": Format.NPY,
    ".npz": Format.NPZ,
    ".wav": Format.WAV,
    ".mat": Format.MATLAB,
    ".h5": Format.HDF5,
    ".hdf5": Format.HDF5,
    ".tdms": Format.TDMS,
    ".isf": Format.TEKTRONIX_ISF,
    ".wvf": Format.YOKOGAWA,
    ROHDE_SCHWARZ_ENDING: Format.ROHDE_SCHWARZ_SAMPLES,
}
_RIGOL_STARTS = (b"\xa5\xa5", b"\xa1\xa5", b"\x01\xff\xff\xff", b"\x02\0\0\0")
_ROHDE_SCHWARZ_WIDTHS = {0: 1, 1: 2, 4: 4}  # bytes of a sample, by the code of its type
_ROHDE_SCHWARZ_LEAST_ROWS = 1000
_SIGLENT_QUANTITY = re.compile(rb"(?=(.{7}[\x3c-\x42])[\x02-\x0d]\0\0\0)", re.DOTALL)
_SIGLENT_LEAST_QUANTITIES = 3  # a channel's volts per division, the time base and the rate


def recognise(path: Path) -> Format | None:
    """Name a file's format, by its content before its name. None for text and bare codes."""
    with path.open("rb") as file:
        head = file.read(HEAD_SIZE)
    name = path.name.lower()
    for found, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return Format.NPZ if found is Format.ARCHIVE and name.endswith(".npz") else found
    for ending, found in _ENDINGS.items():
        if name.endswith(ending):
            return found
    if _has_siglent_settings(head) or _has_old_siglent_settings(head):
        return Format.SIGLENT
    if _is_rohde_schwarz_samples(head, path.stat().st_size):
        return Format.ROHDE_SCHWARZ_SAMPLES
    if name.endswith((".wfm", ".trc")) and 0 in head:
        return Format.RIGOL if head.startswith(_RIGOL_STARTS) else Format.UNKNOWN_WAVEFORM
    return None


def _is_rohde_schwarz_samples(head: bytes, size: int) -> bool:
    """They start with a type and a length, which give the file's size for 1 to 4 channels."""
    code, rows = struct.unpack_from("<II", head.ljust(8))
    sizes = [8 + rows * channels * _ROHDE_SCHWARZ_WIDTHS.get(code, 0) for channels in range(1, 5)]
    return code in _ROHDE_SCHWARZ_WIDTHS and rows >= _ROHDE_SCHWARZ_LEAST_ROWS and size in sizes


def _has_siglent_settings(head: bytes) -> bool:
    """Siglent has no signature, but stores each setting as a round double and an SI prefix."""
    values = (struct.unpack("<d", found)[0] for found in _SIGLENT_QUANTITY.findall(head))
    return sum(map(_is_round, values)) >= _SIGLENT_LEAST_QUANTITIES


def _has_old_siglent_settings(head: bytes) -> bool:
    """The SDS1000X and SDS2000X store millivolts per division, and which channels are on."""
    if len(head) < HEAD_SIZE // 2:
        return False
    millivolts, on = struct.unpack_from("<4f", head, 0xBC), struct.unpack_from("<4I", head, 0x100)
    used = [scale for scale, is_on in zip(millivolts, on, strict=True) if is_on]
    return max(on) == 1 and all(0.5 <= scale <= 1e7 and _is_round(scale) for scale in used)


def _is_round(value: float) -> bool:
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=1e-6)
