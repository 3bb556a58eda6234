"""Checking what a user's own `Device` gives, before the rest of sradc relies on it."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from threading import Event

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from core.arrays import Floats, split_pairs
from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.reconnecting import open_until
from hil.bench import Bench


def as_readings(given: ArrayLike, bench: Bench, origin: str) -> Floats:
    """Return (inputs, n) volts from real rows, one per ADC, or complex rows, one per pair.

    The reference follows in the same form. If it is left out, it has no readings.
    """
    try:
        rows = np.asanyarray(given)
    except ValueError:
        raise InputError(f"the rows of {origin} must all have the same length") from None
    if rows.dtype.kind not in "iufc":
        raise InputError(f"{origin} must hold numbers of volts, not {type(given).__name__}")
    paired = rows.dtype.kind == "c"
    if paired and bench.is_real:
        raise InputError(f"{origin} is complex, but the bench has real channels")
    count, each = (len(bench.pair), "pair") if paired else (len(bench.inputs), "ADC")
    counts = (count, count + len(bench.reference) // (2 if paired else 1))
    if rows.ndim != 2 or len(rows) not in counts:
        hint = "; transpose it" if rows.ndim == 2 and rows.shape[1] in counts else ""
        raise InputError(
            f"{origin} must have shape ({count}, n), a row per {each}, not {rows.shape}{hint}"
        )
    # A masked reading is a missing one.
    filled = np.ma.filled(rows.astype(complex if paired else float, copy=False), np.nan)
    volts = split_pairs(np.asarray(filled))
    absent = len(bench.all_inputs) - len(volts)
    return np.vstack([volts, np.full((absent, volts.shape[1]), np.nan)]) if absent else volts


class UserDevice:
    """Copies each block, because drivers often fill the same buffer again."""

    def __init__(self, device: Device, bench: Bench) -> None:
        for method in ("open", "blocks", "close"):
            if not callable(getattr(device, method, None)):
                raise InputError(
                    f"a device needs the methods open, blocks and close; "
                    f"{type(device).__name__} has no {method}"
                )
        self.wrapped, self._bench, self._name = device, bench, type(device).__name__

    def open(self) -> DeviceInfo:
        return self.open_until(Event())

    def open_until(self, stop: Event) -> DeviceInfo:
        info = open_until(self.wrapped, stop)
        if not isinstance(info, DeviceInfo):
            raise InputError(f"{self._name}.open must return a DeviceInfo, not {info!r}")
        if info.sample_rate is not None and not 0 < info.sample_rate < inf:
            raise InputError(f"{self._name}: {info.sample_rate} Hz is not a sample rate")
        return info

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        for block in self.wrapped.blocks(stop):
            yield self._checked(block)

    def close(self) -> None:
        self.wrapped.close()

    def _checked(self, block: RawBlock) -> RawBlock:
        origin = f"a block from {self._name}"
        if not isinstance(block, RawBlock):
            raise InputError(f"{origin} must be a RawBlock, not {type(block).__name__}")
        volts = as_readings(block.volts, self._bench, origin).copy()
        flags = None if block.flags is None else np.array(block.flags, np.uint8)
        truth = None if block.truth is None else np.array(block.truth)
        for name, array in (("flags", flags), ("truth", truth)):
            if array is not None and array.shape != volts.shape[1:]:
                raise InputError(f"{origin} has {volts.shape[1]} samples, but {name} {array.shape}")
        return replace(block, volts=volts, flags=flags, truth=truth, gaps=tuple(block.gaps))
