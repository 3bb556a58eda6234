"""One acquisition from scopes on a shared trigger, whatever their dialects."""

import math
import time
from collections.abc import Sequence
from threading import Event

import numpy as np

from core import InputError
from core.arrays import Array
from core.flags import Flag
from firmware_interface.device import DeviceError, RawBlock
from firmware_interface.visa.dialect import Dialect, Preamble, State
from firmware_interface.visa.naming import Connector

INTERVAL_TOLERANCE = 1e-6  # relative; preambles have about seven digits
_MOST_READINGS = 500_000_000  # 4 GB of volts
_FIRST_POLL_S, _SLOWEST_POLL_S = 0.001, 0.05


class StoppedError(Exception):
    """The caller asked to stop before the acquisition was complete."""


def acquire(
    scopes: Sequence[Dialect],
    connectors: Sequence[Connector],
    stop: Event,
    *,
    trigger_timeout: float,
    patient: bool,
) -> tuple[RawBlock, float]:
    """Arm once and read every input. Return the block and its sample interval, seconds.

    The first scope leads. If `patient`, its trigger may take longer than `trigger_timeout`.
    """
    # The leader stops first, so that its trigger output is quiet while the others are armed.
    for index, scope in enumerate(scopes):
        _prepare(scope, [each.channel for each in connectors if each.scope == index])
    _trigger(scopes, stop, trigger_timeout, patient)
    result = _read_inputs(scopes, connectors, stop)
    for scope in scopes:
        if errors := scope.errors():
            raise scope.link.failure("reading the record", "; ".join(errors))
    return result


def _prepare(scope: Dialect, channels: list[int]) -> None:
    scope.link.write("*CLS")
    scope.prepare(channels)
    if errors := scope.errors():
        names = ", ".join(f"CH{n}" for n in channels)
        raise InputError(f"{scope.link.address} refused to set up {names}: {'; '.join(errors)}")


def _trigger(scopes: Sequence[Dialect], stop: Event, timeout: float, patient: bool) -> None:
    leader, *followers = scopes
    for scope in followers:
        scope.arm()
        if _wait(scope, {State.READY, State.STOPPED}, stop, timeout, scope.stale_stop_s) is None:
            raise DeviceError(f"{scope.link.address} was not armed within {timeout:g} s")
    for scope in followers:
        if scope.state() is State.STOPPED:
            raise DeviceError(
                f"{scope.link.address} triggered before the first scope was armed; "
                "make it trigger on that scope's trigger output alone"
            )
    leader.arm()
    patience = math.inf if patient else timeout
    if _wait(leader, {State.STOPPED}, stop, patience, leader.stale_stop_s) is None:
        raise DeviceError(
            f"{leader.link.address} did not trigger within {timeout:g} s; "
            "check its trigger source and level, or raise trigger_timeout"
        )
    for scope in followers:
        if _wait(scope, {State.STOPPED}, stop, timeout) is None:
            raise DeviceError(
                f"{scope.link.address} missed the trigger of {leader.link.address}; "
                "check the cable from that scope's trigger output, and the trigger source"
            )


def _wait(
    scope: Dialect, wanted: set[State], stop: Event, timeout: float, stale_s: float = 0.0
) -> State | None:
    """Poll for a wanted state. A stop counts after `stale_s` seconds, or after another state."""
    began, pause = time.monotonic(), _FIRST_POLL_S
    while True:
        waited = time.monotonic() - began
        if (state := scope.state()) is not State.STOPPED:
            stale_s = 0.0
        if waited >= stale_s:
            if state in wanted:
                return state
            if waited >= timeout:
                return None
        if stop.wait(pause):
            raise StoppedError
        pause = min(2 * pause, _SLOWEST_POLL_S)


def _read_inputs(
    scopes: Sequence[Dialect], connectors: Sequence[Connector], stop: Event
) -> tuple[RawBlock, float]:
    first: tuple[str, Preamble] | None = None
    for row, (index, channel) in enumerate(connectors):
        scope = scopes[index]
        name, preamble = f"{scope.link.address} CH{channel}", scope.select(channel)
        _check_preamble(name, preamble, len(connectors))
        if first is None:
            first = name, preamble
            volts = np.empty((len(connectors), preamble.points))
            flags = np.zeros(preamble.points, np.uint8)
        _check_alike(*first, name, preamble)
        volts[row], clipped = preamble.convert(_read_codes(scope, name, preamble, stop))
        flags[clipped] = Flag.CLIPPED
    return RawBlock(volts, flags, new_burst=True, ends_burst=True), preamble.interval


def _check_preamble(name: str, preamble: Preamble, inputs: int) -> None:
    finite = math.isfinite(preamble.interval + preamble.gain + preamble.offset)
    if not (finite and preamble.points > 0 and preamble.interval > 0 and preamble.gain):
        raise DeviceError(f"{name}: the preamble describes no usable record: {preamble}")
    if preamble.points * inputs > _MOST_READINGS:
        raise InputError(
            f"{name} has {preamble.points} points, and {_MOST_READINGS // inputs} is the most "
            f"for {inputs} inputs; lower the memory depth"
        )


def _check_alike(name: str, one: Preamble, other_name: str, other: Preamble) -> None:
    in_step = math.isclose(one.interval, other.interval, rel_tol=INTERVAL_TOLERANCE)
    if one.points != other.points or not in_step:
        raise InputError(
            f"the records differ: {name} has {one.points} points {one.interval:.7g} s apart, "
            f"and {other_name} has {other.points} points {other.interval:.7g} s apart; "
            "give the scopes the same time base, memory depth and sample rate"
        )


def _read_codes(scope: Dialect, name: str, preamble: Preamble, stop: Event) -> Array:
    data = bytearray()
    while (start := len(data) // preamble.width) < preamble.points:
        if stop.is_set():
            raise StoppedError
        piece = scope.read(preamble, start)
        if not piece or len(piece) % preamble.width:
            reasons = "".join(f"; {error}" for error in scope.errors())
            raise DeviceError(
                f"{name}: the data broke off after {start} of {preamble.points} points{reasons}"
            )
        data += piece
    return np.frombuffer(data, preamble.dtype)
