"""Writers of raw blocks and of results, as .npy, CSV or SigMF."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.lib import format as npy

from core import InputError
from core.arrays import Array
from firmware_interface import RawBlock
from firmware_interface.columns import default_columns
from firmware_interface.device import missing_samples
from firmware_interface.files.sigmf import SUFFIXES
from hil.formatting import as_cell
from hil.storage.sigmf import RAW_SUFFIXES, RESULT_SUFFIXES, SigmfWriter, base_of, files_of
from hil.stream.results import ResultBlock

Block = TypeVar("Block", contravariant=True)
Description = Mapping[str, Any]


class Writer(Protocol[Block]):
    """Takes the blocks of one stream."""

    def write(self, block: Block) -> None: ...
    def close(self) -> None: ...


def kind_of(path: Path) -> str:
    """The format that an output's name asks for."""
    suffix = path.suffix.lower()
    if suffix in (*SUFFIXES, ".sigmf"):
        return "sigmf"
    if suffix not in (".npy", ".csv"):
        raise InputError(f"{path}: the name of an output must end in .npy, .csv or .sigmf-meta")
    return suffix[1:]


def output_files(path: Path, *, raw: bool) -> list[Path]:
    """Every file that writing to `path` makes."""
    if kind_of(path) == "sigmf":
        return files_of(base_of(path), RAW_SUFFIXES if raw else RESULT_SUFFIXES)
    return [path]


def result_writer(
    path: Path, sample_rate: float, description: Description, reference: Sequence[str] = ()
) -> Writer[ResultBlock]:
    """Open an output for results. Only SigMF keeps the `description`, and CSV the `reference`."""
    if (kind := kind_of(path)) == "sigmf":
        return ResultRecording(base_of(path), sample_rate, description)
    return _ResultNpy(path) if kind == "npy" else _ResultCsv(path, reference)


def raw_writer(
    path: Path, inputs: Sequence[str], sample_rate: float, description: Description
) -> Writer[RawBlock]:
    """Open an output for a capture."""
    if (kind := kind_of(path)) == "sigmf":
        return RawRecording(base_of(path), inputs, sample_rate, description)
    return _RawNpy(path, inputs) if kind == "npy" else _RawCsv(path, inputs, sample_rate)


class NpyFile:
    """A .npy file that grows along its first axis."""

    def __init__(self, path: Path, dtype: str, row_shape: tuple[int, ...] = ()) -> None:
        self._file = path.open("wb")
        self._dtype, self._row_shape, self._rows = dtype, row_shape, 0
        self._write_header()

    def append(self, rows: Array) -> None:
        """Add rows."""
        self._file.write(rows.astype(self._dtype).tobytes())
        self._rows += len(rows)

    def close(self) -> None:
        """Put the length in the header, which NumPy pads so that it can grow."""
        with self._file:
            self._file.seek(0)
            self._write_header()

    def _write_header(self) -> None:
        shape = (self._rows, *self._row_shape)
        header = {"descr": self._dtype, "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(self._file, header)


class _ResultNpy(NpyFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "<c16")

    def write(self, block: ResultBlock) -> None:
        self.append(block.values)


class _RawNpy(NpyFile):
    def __init__(self, path: Path, inputs: Sequence[str]) -> None:
        super().__init__(path, "<f8", (len(inputs),))
        self._order = [list(inputs).index(name) for name in default_columns(inputs)]

    def write(self, block: RawBlock) -> None:
        self.append(block.volts[self._order].T)


class _CsvFile:
    def __init__(self, path: Path, names: Sequence[str], formats: Sequence[str]) -> None:
        self._file = path.open("w", encoding="utf-8", newline="")
        self._row = ",".join(formats) + "\n"
        csv.writer(self._file, lineterminator="\n").writerow(map(as_cell, names))

    def append(self, *columns: Array) -> None:
        table = np.column_stack(columns)
        self._file.write(self._row * len(table) % tuple(table.ravel().tolist()))

    def close(self) -> None:
        self._file.close()


class _ResultCsv(_CsvFile):
    def __init__(self, path: Path, reference: Sequence[str]) -> None:
        names = ["time", "real", "imaginary", "p_wrong", "flags"]
        names += [f"reference {name}" for name in reference]
        super().__init__(path, names, ["%.15g", "%r", "%r", "%.6g", "%d", *["%r"] * len(reference)])

    def write(self, block: ResultBlock) -> None:
        values, reference = block.values, () if block.reference is None else block.reference
        self.append(block.times, values.real, values.imag, block.p_wrong, block.flags, *reference)


class _RawCsv(_CsvFile):
    def __init__(self, path: Path, inputs: Sequence[str], sample_rate: float) -> None:
        names = ["Time (s)", *(f"{name} (V)" for name in inputs)]
        super().__init__(path, names, ["%.15g", *["%r"] * len(inputs)])
        self._sample_rate, self._next = sample_rate, 0

    def write(self, block: RawBlock) -> None:
        first = self._next + missing_samples(block.gaps)
        self._next = first + block.count
        self.append(np.arange(first, self._next) / self._sample_rate, *block.volts)


class RawRecording(SigmfWriter):
    """The inputs in volts, one real channel each, and the device's flags.

    `next_sample` is where the stream stands before the first block and its gaps.
    """

    def __init__(
        self,
        base: Path,
        inputs: Sequence[str],
        sample_rate: float,
        description: Description,
        next_sample: int = 0,
    ) -> None:
        own = {
            "core:datatype": "rf64_le",
            "core:num_channels": len(inputs),
            "core:sample_rate": sample_rate,
            "sradc:content": "raw",
            "sradc:inputs": list(inputs),
        }
        super().__init__(base, RAW_SUFFIXES, {**own, **description})
        self._sample_rate, self._next = sample_rate, next_sample

    def write(self, block: RawBlock) -> None:
        """Add a block."""
        first_sample = self._next + missing_samples(block.gaps)
        self._next = first_sample + block.count
        self.append(
            (block.volts.T.astype("<f8", order="C"), block.flag_bytes),
            first_sample=first_sample,
            taken=block.arrived - block.count / self._sample_rate,
            gaps=block.gaps,
            new_burst=block.new_burst,
        )


class ResultRecording(SigmfWriter):
    """The recovered values in volts, with `p_wrong` and the flags."""

    def __init__(self, base: Path, sample_rate: float, description: Description) -> None:
        own = {
            "core:datatype": "cf64_le",
            "core:sample_rate": sample_rate,
            "sradc:content": "results",
        }
        super().__init__(base, RESULT_SUFFIXES, {**own, **description})
        self._burst: int | None = None

    def write(self, block: ResultBlock) -> None:
        """Add a block."""
        new_burst, self._burst = self._burst not in (None, block.burst), block.burst
        self.append(
            (block.values.astype("<c16"), block.p_wrong.astype("<f4"), block.flags),
            first_sample=block.first_sample,
            taken=block.time,
            gaps=block.gaps,
            new_burst=new_burst,
        )
