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


def read_tdms(path: Path) -> Contents:
    """List the channels, with the scaling, units and timing that their properties give."""
    import_extra("nptdms", path, Format.TDMS)
    contents = Contents()
    with _opened(path) as (file, warnings):
        for group in file.groups():
            for channel in group.channels():
                if len(channel) and channel.dtype.kind in "iufcM":
                    place = (group.name, channel.name)
                    contents.variables.append(_variable(path, place, channel, contents.notes))
        if file.file_status.incomplete_final_segment:
            contents.notes.append("it is cut short or was not closed, so its end may be missing")
    if unscaled := [warning for warning in warnings if "scale type" in warning]:
        raise InputError(f"{path} has a scaling that npTDMS cannot apply: {unscaled[0]}")
    contents.notes = list(dict.fromkeys([*contents.notes, *warnings]))
    return contents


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


def _variable(path: Path, place: Place, channel: Any, notes: list[str]) -> Variable:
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
    pieces = partial(_pieces, path, place, factor or 1.0)
    unit = VOLTS if volts_per(unit) else unit
    return Variable((place[0], name), dtype, (len(channel),), pieces, unit, interval)


def _pieces(path: Path, place: Place, factor: float) -> Iterator[Array]:
    with _opened(path) as (file, _):
        channel = file[place[0]][place[1]]
        for start in range(0, len(channel), BLOCK_ROWS):
            piece = channel.read_data(start, BLOCK_ROWS)
            if len(piece) != min(BLOCK_ROWS, len(channel) - start):
                raise ValueError(f"{channel.name} ends before the {len(channel):,} samples stated")
            if piece.dtype.kind == "M":
                piece = (piece - channel.read_data(0, 1)) / np.timedelta64(1, "s")
            yield piece[np.newaxis] * np.float64(factor)
