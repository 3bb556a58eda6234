"""The acquisition routine that all oscilloscopes share."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from threading import Event

import numpy as np

from core import Flag, InputError
from firmware_interface.device import DeviceError, DeviceInfo, RawBlock
from firmware_interface.visa.channels import locate_inputs
from firmware_interface.visa.dialect import Dialect, Trace
from firmware_interface.visa.keysight import Keysight
from firmware_interface.visa.link import Link
from firmware_interface.visa.rigol import Rigol
from firmware_interface.visa.siglent import Siglent
from firmware_interface.visa.tektronix import Tektronix

DIALECTS: dict[str, type[Dialect]] = {
    "keysight": Keysight,
    "rigol": Rigol,
    "tektronix": Tektronix,
    "siglent": Siglent,
}

_POLL_S = 0.01
# The last acquisition's "stopped" can linger this long. A quick one may never be seen to run.
_LINGER_S = 1.0


class VisaScopes:
    """One oscilloscope, or several on a shared trigger, as a `Device`. Each trigger is a burst.

    Args:
        resources: VISA names. The first scope triggers the others.
        inputs: Channel names such as `CH3`, or `2:CH1` for the second scope's.
        dialect: One of `DIALECTS`. Default: chosen from `*IDN?`.
        backend: The pyvisa back end.
        timeout: Seconds to wait for a reply.
        trigger_timeout: Seconds that `open` waits for the first trigger.
        channels_per_scope: With several scopes, how channel numbers run on across them.
        chunk_size: Bytes per VISA read.
    """

    def __init__(
        self,
        resources: Sequence[str],
        inputs: Sequence[str],
        *,
        dialect: str | None = None,
        backend: str = "@py",
        timeout: float = 5.0,
        trigger_timeout: float = 10.0,
        channels_per_scope: int = 4,
        chunk_size: int | None = None,
    ) -> None:
        if dialect not in (None, *DIALECTS):
            raise InputError(f"there is no dialect {dialect!r}; choose {', '.join(DIALECTS)}")
        self._places = locate_inputs(inputs, len(resources), channels_per_scope)
        self._resources, self._inputs, self._dialect = resources, inputs, dialect
        self._backend, self._chunk_size = backend, chunk_size
        self._timeout, self._trigger_timeout = timeout, trigger_timeout
        self._links: list[Link] = []
        self._scopes: list[Dialect] = []
        self._first: RawBlock | None = None
        self._info: DeviceInfo | None = None
        self._interval: float | None = None

    def open(self) -> DeviceInfo:
        """Connect, and the first time take an acquisition, which tells the sample rate."""
        identities = [self._connect(number) for number in range(len(self._resources))]
        if self._info is None:
            self._first = self._acquire(Event(), self._trigger_timeout)
            if self._first is None or self._interval is None:
                raise DeviceError(
                    f"{self._resources[0]}: no trigger within {self._trigger_timeout:g} s; "
                    "check its trigger's source and level, or raise trigger_timeout"
                )
            rate = float(f"{1 / self._interval:.9g}")
            self._info = DeviceInfo(" + ".join(identities), rate, live=True)
        return self._info

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield an acquisition for each trigger, however long that takes, until `stop` is set."""
        block, self._first = self._first, None
        while not stop.is_set() and (block := block or self._acquire(stop, math.inf)):
            yield block
            block = None

    def close(self) -> None:
        """Close the connections. The scopes keep their settings."""
        links, self._links, self._scopes = self._links, [], []
        for link in links:
            link.close()

    def _connect(self, number: int) -> str:
        link = Link(self._resources[number], self._backend, self._timeout, self._chunk_size)
        self._links.append(link)
        identity = link.query("*IDN?")  # opening a socket proves nothing; a reply does
        maker, model, *_ = [*identity.upper().split(","), ""]
        known = (kind for kind in DIALECTS.values() if any(word in maker for word in kind.makers))
        if not (kind := DIALECTS[self._dialect] if self._dialect else next(known, None)):
            raise InputError(
                f"{link.address} is {identity[:100]!r}, which no dialect knows; "
                f"set dialect to the one that it speaks: {', '.join(DIALECTS)}"
            )
        scope = kind(link, model.replace(" ", ""))
        self._scopes.append(scope)
        channels = [channel for place, channel in self._places if place == number]
        link.write("*CLS")
        scope.prepare(channels)
        if errors := scope.errors():
            listed = ", ".join(map(str, channels))
            raise InputError(f"{link.address} refuses to turn on channels {listed}: {errors[0]}")
        return identity[:200]

    def _acquire(self, stop: Event, patience: float) -> RawBlock | None:
        leader, *followers = self._scopes
        for scope in followers:
            scope.arm()
        for scope in followers:
            _wait(scope.has_started, _LINGER_S, stop)
            if not (_wait(scope.awaits_trigger, self._trigger_timeout, stop) or stop.is_set()):
                raise scope.link.error("arming", "it does not wait for the leader's trigger")
        leader.arm()
        _wait(leader.has_started, _LINGER_S, stop)
        if not _wait(leader.has_stopped, patience, stop):
            return None
        for scope in followers:
            if not _wait(scope.has_stopped, self._timeout, Event()):
                raise scope.link.error("waiting", "it missed the leader's trigger; check the cable")
        traces = [self._scopes[number].read(channel) for number, channel in self._places]
        for scope in self._scopes:
            if errors := scope.errors():
                raise scope.link.error("reading a record", f"it reports {'; '.join(errors)}")
        self._check(traces)
        clipped = np.any([trace.clipped for trace in traces], axis=0)
        flags = clipped.astype(np.uint8) * np.uint8(Flag.CLIPPED)
        volts = np.array([trace.volts for trace in traces])
        return RawBlock(volts, flags, new_burst=True, ends_burst=True)

    def _check(self, traces: list[Trace]) -> None:
        def described(row: int) -> str:
            address, trace = self._resources[self._places[row][0]], traces[row]
            where = f"{self._inputs[row]} of {address}"
            return f"{len(trace.volts):,} points at {trace.interval:g} s on {where}"

        first = traces[0]
        for row, trace in enumerate(traces):
            same = math.isclose(trace.interval, first.interval, rel_tol=1e-6)
            if len(trace.volts) != len(first.volts) or not same or trace.interval <= 0:
                raise InputError(
                    f"the records differ: {described(0)}, and {described(row)}; "
                    "give every scope the same time base and memory depth"
                )
        self._interval = self._interval or first.interval
        if not math.isclose(first.interval, self._interval, rel_tol=1e-6):
            raise InputError(f"the time base changed from {self._interval:g} s to {described(0)}")


def _wait(condition: Callable[[], bool], seconds: float, stop: Event) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline or stop.wait(_POLL_S):
            return False
    return True
