"""The acquisition routine that all oscilloscopes share."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from threading import Event

import numpy as np

from core import Flag, InputError
from core.arrays import Floats
from firmware_interface.device import DeviceError, DeviceInfo, RawBlock
from firmware_interface.visa.channels import locate_inputs
from firmware_interface.visa.dialect import Dialect, NoRecordError, ScopeTrace
from firmware_interface.visa.keysight import KeysightScope
from firmware_interface.visa.link import Link, StoppedError
from firmware_interface.visa.rigol import RigolScope
from firmware_interface.visa.siglent import SiglentScope
from firmware_interface.visa.tektronix import TektronixScope

DIALECTS: dict[str, type[Dialect]] = {
    "keysight": KeysightScope,
    "rigol": RigolScope,
    "tektronix": TektronixScope,
    "siglent": SiglentScope,
}

_POLL_S = 0.01
# The last acquisition's "stopped" can linger this long. A quick one may never be seen to run.
_LINGER_S = 1.0
_EVENT_LAG_S = 0.1  # a scope may note the trigger a moment after it has stopped
_COMPARED_POINTS = 10_000  # with any noise, two acquisitions differ within this many


class VisaScopes:
    """One oscilloscope, or several on a shared trigger, as a `Device`. Each trigger is a burst.

    Args:
        resources: VISA names. The first scope triggers the others.
        inputs: Channel names such as `CH3`, or `2:CH1` for the second scope's.
        dialect: One of `DIALECTS`. Default: chosen from `*IDN?`.
        backend: The pyvisa back end.
        timeout: Seconds to wait for a reply, or for more of one.
        trigger_timeout: Seconds that `open` waits for the first trigger.
        channels_per_scope: With several scopes, how channel numbers run on across them.
        chunk_size: Bytes per VISA read.
        references: How many of the last `inputs` are no ADCs. Those never set a sample's flags,
            and are NaN where they are clipped.

    Attributes:
        on_warning: Called with each warning that arises after `open`, whose notes hold the earlier
            ones. Default: they are logged.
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
        references: int = 0,
    ) -> None:
        if dialect not in (None, *DIALECTS):
            raise InputError(f"there is no dialect {dialect!r}; choose {', '.join(DIALECTS)}")
        self._places = locate_inputs(inputs, len(resources), channels_per_scope)
        self._resources, self._inputs, self._dialect = resources, inputs, dialect
        self._backend, self._chunk_size, self._references = backend, chunk_size, references
        self._timeout, self._trigger_timeout = timeout, trigger_timeout
        self._links: list[Link] = []
        self._scopes: list[Dialect] = []
        self._first: RawBlock | None = None
        self._info: DeviceInfo | None = None
        self._interval: float | None = None
        self._last_records: dict[int, list[Floats]] = {}
        self._notes: list[str] = []
        self._warned: set[str] = set()
        self.on_warning: Callable[[str], None] = logging.getLogger(__name__).warning

    def open(self) -> DeviceInfo:
        """Connect, and the first time take an acquisition, which tells the sample rate."""
        return self.open_until(Event())

    def open_until(self, stop: Event) -> DeviceInfo:
        """Like `open`, but give up with a `DeviceError` soon after `stop` is set."""
        try:
            return self._open(stop)
        except StoppedError:
            raise DeviceError(f"{self._resources[0]}: stopped while it was being opened") from None

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield an acquisition for each trigger, however long that takes, until `stop` is set."""
        block, self._first = self._first, None
        for link in self._links:
            link.stop = stop
        try:
            if not self._links and not stop.is_set():
                self._open(stop)
            while not stop.is_set() and (block := block or self._acquire(stop, math.inf)):
                yield block
                block = None
        except StoppedError:
            self.close()  # a reply is still on its way

    def close(self) -> None:
        """Close the connections. The scopes keep their settings."""
        links, self._links, self._scopes = self._links, [], []
        self._first = None  # it would be out of date at the next `open`
        for link in links:
            link.close()

    def _open(self, stop: Event) -> DeviceInfo:
        identities = [self._connect(number, stop) for number in range(len(self._resources))]
        if self._info is None:
            self._first = self._acquire(stop, self._trigger_timeout)
            if self._first is None and stop.is_set():
                raise StoppedError
            if self._first is None or self._interval is None:
                raise DeviceError(
                    f"{self._resources[0]}: no trigger within {self._trigger_timeout:g} s; "
                    "check its trigger's source and level, or raise trigger_timeout"
                    + "".join(f"; {note}" for note in self._notes)
                )
            rate = float(f"{1 / self._interval:.9g}")
            self._info = DeviceInfo(" + ".join(identities), rate, True, tuple(self._notes))
        return self._info

    def _channels(self, number: int) -> list[int]:
        return [channel for place, channel in self._places if place == number]

    def _connect(self, number: int, stop: Event) -> str:
        link = Link(self._resources[number], self._backend, self._timeout, self._chunk_size)
        link.stop = stop
        self._links.append(link)
        identity = link.identify()  # opening a socket proves nothing; a reply does
        if self._info and identity[:200] not in self._info.identity and "," not in identity[:40]:
            raise link.error("*IDN?", "it sent a late reply to an earlier query")
        maker, model, *_ = [*identity.upper().split(","), ""]
        known = (kind for kind in DIALECTS.values() if any(word in maker for word in kind.makers))
        if not (kind := DIALECTS[self._dialect] if self._dialect else next(known, None)):
            raise InputError(
                f"{link.address} is {identity[:100]!r}, which is not a known scope; set dialect "
                f"to its command set: {', '.join(DIALECTS)}"
            )
        scope = kind(link, model.replace(" ", ""))
        self._scopes.append(scope)
        channels = self._channels(number)
        link.write("*CLS")
        scope.prepare(channels)
        if errors := scope.errors():
            listed = ", ".join(map(str, channels))
            raise InputError(f"{link.address} refuses to turn on channels {listed}: {errors[0]}")
        if old := scope.old_record(channels, _COMPARED_POINTS):
            self._last_records[number] = [trace.volts for trace in old]
        scope.warnings.clear()  # about a record that is not used
        return identity[:200]

    def _acquire(self, stop: Event, patience: float) -> RawBlock | None:
        """The next new record. A scope that stops without one is armed again."""
        deadline = time.monotonic() + patience
        while self._arm_and_wait(stop, deadline):
            traces: dict[tuple[int, int], ScopeTrace] = {}
            for number, scope in enumerate(self._scopes):
                if number and not _wait(scope.has_stopped, self._timeout, stop):
                    if stop.is_set():
                        return None
                    raise scope.link.error(
                        "waiting", "it missed the leader's trigger; check the cable"
                    )
                if (record := self._new_record(number)) is None:
                    scope.warnings.append(
                        f"{scope.link.address} stopped without a new record, as it does when its "
                        "Stop key is pressed; it was armed again"
                    )
                    break
                traces |= {(number, channel): trace for channel, trace in record.items()}
            complete = len(traces) == len(self._places)
            self._pass_on_warnings(forget_others=complete)
            if complete:
                return self._burst([traces[place] for place in self._places])
            if stop.wait(_POLL_S) or time.monotonic() > deadline:
                break
        return None

    def _arm_and_wait(self, stop: Event, deadline: float) -> bool:
        """Arm every scope, and return whether the leader stopped in time."""
        for scope in self._scopes:
            scope.check_mode()  # an average may need more triggers than will ever come
        leader, *followers = self._scopes
        for scope in followers:
            scope.arm()
        for scope in followers:
            _wait(scope.has_started, _LINGER_S, stop)
            if not (_wait(scope.awaits_trigger, self._trigger_timeout, stop) or stop.is_set()):
                raise scope.link.error("arming", "it does not wait for the leader's trigger")
        leader.arm()
        _wait(leader.has_started, _LINGER_S, stop)
        return _wait(leader.has_stopped, deadline - time.monotonic(), stop)

    def _new_record(self, number: int) -> dict[int, ScopeTrace] | None:
        """A stopped scope's channels, or None if it holds no record or only the old one."""
        scope = self._scopes[number]
        if (triggered := scope.has_triggered()) is False:
            time.sleep(_EVENT_LAG_S)
            if not (triggered := scope.has_triggered()):
                return None
        scope.check_mode()  # it may have been changed during the wait
        try:
            record = {channel: scope.read(channel) for channel in self._channels(number)}
        except NoRecordError:
            if triggered:
                raise
            scope.errors()
            return None
        scope.check_errors()
        starts = [trace.volts[:_COMPARED_POINTS].copy() for trace in record.values()]
        before, self._last_records[number] = self._last_records.get(number), starts
        if (
            not triggered
            and before
            and np.array_equal(np.hstack(before), np.hstack(starts), equal_nan=True)
        ):
            return None
        return record

    def _pass_on_warnings(self, *, forget_others: bool) -> None:
        """Tell of each warning once, and again only if it has ceased and come back."""
        current = dict.fromkeys(warning for scope in self._scopes for warning in scope.warnings)
        for scope in self._scopes:
            scope.warnings.clear()
        for warning in current:
            if warning not in self._warned:
                (self.on_warning if self._info else self._notes.append)(warning)
        self._warned = set(current) | (set() if forget_others else self._warned)

    def _burst(self, traces: list[ScopeTrace]) -> RawBlock:
        self._check(traces)
        clipped, adcs = (
            np.array([trace.clipped for trace in traces]),
            len(traces) - self._references,
        )
        flags = np.where(clipped[:adcs].any(axis=0), Flag.CLIPPED, 0).astype(np.uint8)
        volts = np.array([trace.volts for trace in traces])
        volts[adcs:][clipped[adcs:]] = np.nan
        return RawBlock(volts, flags, new_burst=True, ends_burst=True)

    def _check(self, traces: list[ScopeTrace]) -> None:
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
