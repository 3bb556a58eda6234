"""Output that appears under its name only when it is whole."""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from core import InputError

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_CAPTURE_SUFFIXES = {
    "csv", "tsv", "txt", "dat", "log", "lvm", "prn", "asc", "npy", "npz", "mat", "h5", "hdf5",
    "hdf", "wav", "tdms", "bin", "raw", "pcm", "wfm", "trc", "isf", "sigmf", "sigmf-meta",
    "sigmf-data", "cs8", "cu8", "cs16", "cf32", "xls", "xlsx",
}  # fmt: skip


def refuse_existing(paths: Iterable[Path], *, force: bool) -> None:
    """Refuse to write where there is no folder, or over a file unless `force`."""
    for path in paths:
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name, or replace it with --force")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a stand-in for `path`. On success, move it and all files beside it into place."""
    folder = path.parent / f".{path.name}.{secrets.token_hex(4)}.partial"
    folder.mkdir()
    try:
        yield folder / path.name
        # Metadata goes last, so that it never describes data that is not there.
        for file in sorted(folder.iterdir(), key=lambda file: file.suffix == ".sigmf-meta"):
            file.replace(path.parent / file.name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def has_capture_suffix(path: Path) -> bool:
    """Whether it is named as a file of samples is."""
    return path.suffix.lower().removeprefix(".") in _CAPTURE_SUFFIXES


def check_toml_name(path: Path) -> Path:
    """Refuse a capture's name for a bench file or a plan, even if it may be replaced."""
    if has_capture_suffix(path):
        raise InputError(
            f"{path} is named like the captures that sradc reads, so no TOML is written there; "
            "give a name that ends in .toml"
        )
    return path


def check_plot_name(path: Path) -> Path:
    """Refuse a plot's name before the work that it would show is done."""
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(_PLOT_FORMATS)}")
    return path
