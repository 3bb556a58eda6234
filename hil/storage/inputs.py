"""The files that a job reads, which none of its outputs may replace."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from core import InputError
from firmware_interface.files import sigmf
from firmware_interface.files.opening import locate
from hil.bench import Bench
from hil.bench.sources.file import FileSource
from hil.bench.sources.sim import SimSource
from hil.storage.sigmf import ALL_SUFFIXES
from sim_backend.stimuli import BUILT_IN

Inputs = Mapping[str, Sequence[Path]]
"""Files, under what a message calls them, such as "the capture"."""


def with_side_files(named: Path) -> list[Path]:
    """The file that a name means and, for a SigMF recording, all that belong to it."""
    try:
        path = locate(named)
    except InputError:  # which reading it will report
        return [named]
    if path.suffix.lower() not in sigmf.SUFFIXES:
        return [path]
    files = [path, *(path.with_suffix(suffix) for suffix in ALL_SUFFIXES)]
    with suppress(InputError, OSError):
        if dataset := sigmf.open_sigmf(path).metadata.globals.dataset:
            files.append(path.with_name(Path(dataset).name))
    return files


def stimulus_of(bench: Bench) -> list[Path]:
    """The file that the bench's simulator plays, if it does."""
    named = bench.source.stimulus if isinstance(bench.source, SimSource) else None
    return [Path(named)] if isinstance(named, str) and named not in BUILT_IN else []


def source_of(bench: Bench) -> list[Path]:
    """The files that the bench's `[source]` reads."""
    if not isinstance(bench.source, FileSource):
        return stimulus_of(bench)
    named = bench.source.path
    return [Path(each) for each in ([named] if isinstance(named, str) else named)]


def certificates_of(bench: Bench) -> list[Path]:
    """The files of the bench's `[mqtt]` table."""
    mqtt = bench.mqtt
    return [Path(each) for each in (mqtt.ca_file, mqtt.cert_file, mqtt.key_file) if each]
