"""NI's TDMS files, read through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from core import InputError
from core.arrays import Array
from firmware_interface.files.capture import BLOCK_ROWS, VOLTS
from firmware_interface.files.failures import import_extra
from firmware_interface.files.instruments.traces import check_time_axis
from firmware_interface.files.signatures import Format
from firmware_interface.files.variable import Contents, Place, Variable

_UNTIMED_INCREMENT = 1.0  # what LabVIEW writes for a waveform without timing
_UNDATED = "1971"  # a clock that was not set starts in 1904 or 1970
# Of the longest channel. One that is shorter has another rate, or holds settings.
_CUT_SHARE, _STOPPED_SHARE = 0.55, 0.9


def read_tdms(path: Path) -> list[Contents]:
    """List each run's channels, with the scaling, units and timing that their properties give."""
    import_extra("nptdms", path, Format.TDMS)
    notes: list[str] = []
    with _opened(path) as (file, warnings):
        if is_cut := file.file_status.incomplete_final_segment:
            notes.append("it is cut short or was not closed, so its end may be missing")
        groups = [list(filter(_holds_samples, group.channels())) for group in file.groups()]
        runs = [
            [each for group in run for each in _variables(path, group, notes, is_cut=is_cut)]
            for run in _runs([group for group in groups if group], notes)
        ]
    if unscaled := [warning for warning in warnings if "scale type" in warning]:
        raise InputError(f"{path} has a scaling that npTDMS cannot apply: {unscaled[0]}")
    return [Contents(run, notes=list(dict.fromkeys([*notes, *warnings]))) for run in runs]


def _holds_samples(channel: Any) -> bool:
    return bool(len(channel) and channel.dtype.kind in "iufcM")


def _runs(groups: list[list[Any]], notes: list[str]) -> list[list[list[Any]]]:
    """The groups of each run. Those with the same channels are runs, unless they start together."""
    if not groups:
        return [[]]
    longest = max(groups, key=lambda group: (max(map(len, group)), len(group)))
    alike = [g for g in groups if [c.name for c in g] == [c.name for c in longest]]
    starts = {str(group[0].properties.get("wf_start_time", "")) for group in alike}
    is_dated = min(starts) > _UNDATED
    if len(alike) == 1 or (len(starts) == 1 and is_dated):
        return [groups]
    notes.append(
        f"its {len(alike):,} groups have the same channels, and are read as separate bursts"
    )
    if len(groups) > len(alike):
        other = next(group for group in groups if group not in alike)[0].group_name
        notes.append(f"groups with other channels, such as {other}, are left out")
    return [[group] for group in alike]


def _variables(path: Path, group: list[Any], notes: list[str], *, is_cut: bool) -> list[Variable]:
    """A logger that is stopped leaves later channels a little shorter, so all end with those."""
    longest = max(group, key=len)
    least = len(longest) * (_CUT_SHARE if is_cut else _STOPPED_SHARE)
    length = min(len(channel) for channel in group if len(channel) >= least)
    if length < len(longest):
        notes.append(
            f"the last {len(longest) - length:,} samples of {longest.name} are left out, "
            "as another channel lacks them"
        )
    return [_variable(path, channel, min(len(channel), length), notes) for channel in group]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """Open the file, and collect the warnings that npTDMS would print."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    warnings: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        warnings.append(record.getMessage())
        return False

    log_manager.console_handler.addFilter(collect)
    try:
        # Given a name, npTDMS would trust a .tdms_index file, which may be out of date.
        with path.open("rb") as stream, TdmsFile.open(stream) as file:
            yield file, warnings
    finally:
        log_manager.console_handler.removeFilter(collect)


def _variable(path: Path, channel: Any, length: int, notes: list[str]) -> Variable:
    from firmware_interface.files.text.units import seconds_per, split_unit, volts_per

    name, unit = split_unit(channel.name)
    if stated := str(channel.properties.get("unit_string", "")):
        unit = stated
    if not (factor := volts_per(unit) or seconds_per(unit)):
        name = channel.name
    dtype = channel.dtype
    if dtype.kind == "M":
        name, dtype, factor = "time", np.dtype(float), 1.0
    interval = channel.properties.get("wf_increment")
    if interval == _UNTIMED_INCREMENT:
        notes.append("its interval of exactly 1 is LabVIEW's default, and is not used")
        interval = None
    elif interval is not None:
        time_unit = str(channel.properties.get("wf_xunit_string", ""))
        if not seconds_per(time_unit):
            check_time_axis(path, time_unit)
        interval = float(interval) * (seconds_per(time_unit) or 1.0)
    place = (channel.group_name, channel.name)
    pieces = partial(_pieces, path, place, factor or 1.0, length)
    unit = VOLTS if volts_per(unit) else unit
    return Variable((place[0], name), dtype, (length,), pieces, unit, interval)


def _pieces(path: Path, place: Place, factor: float, length: int) -> Iterator[Array]:
    with _opened(path) as (file, _):
        channel = file[place[0]][place[1]]
        for start in range(0, length, BLOCK_ROWS):
            piece = channel.read_data(start, count := min(BLOCK_ROWS, length - start))
            if len(piece) != count:
                raise ValueError(f"{channel.name} ends before the {length:,} samples stated")
            if piece.dtype.kind == "M":
                piece = (piece - channel.read_data(0, 1)) / np.timedelta64(1, "s")
            yield piece[np.newaxis] * np.float64(factor)
