"""One or more oscilloscopes as a `Device`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Event, RLock

from core import InputError
from firmware_interface.device import DeviceError, DeviceInfo, RawBlock
from firmware_interface.visa.acquisition import INTERVAL_TOLERANCE, StoppedError, acquire
from firmware_interface.visa.dialect import Dialect
from firmware_interface.visa.dialects import DIALECTS, identify
from firmware_interface.visa.link import Link
from firmware_interface.visa.naming import locate_inputs


class VisaScopes:
    """Scopes on a shared trigger. Each acquisition is one block and a burst of its own.

    Args:
        resources: VISA addresses. The first scope's trigger output drives the others.
        inputs: Channels, such as "CH3", numbered on from scope to scope, or "2:CH1".
        dialect: A key of `DIALECTS`. Default: chosen for each scope by its `*IDN?`.
        backend: The VISA back end, as pyvisa names it.
        timeout: Seconds for a reply. Waveforms are given longer, by their size.
        trigger_timeout: Seconds that `open` waits for a trigger, and that a follower may take.
        channels_per_scope: Where the numbering passes to the next scope.
        chunk_size: Bytes per low-level read. Default: pyvisa's.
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
        if dialect is not None and dialect not in DIALECTS:
            raise InputError(f"dialect {dialect!r} is not one of {', '.join(DIALECTS)}")
        if len({name.upper() for name in resources}) < len(resources):
            raise InputError(f"a scope is listed twice in {', '.join(resources)}")
        if not (timeout > 0 and trigger_timeout > 0 and (chunk_size is None or chunk_size > 0)):
            raise InputError("timeout, trigger_timeout and chunk_size must be positive")
        self._connectors = locate_inputs(inputs, len(resources), channels_per_scope)
        self._resources, self._dialect, self._backend = tuple(resources), dialect, backend
        self._timeout, self._trigger_timeout = timeout, trigger_timeout
        self._chunk_size = chunk_size
        self._links: list[Link] = []
        self._scopes: list[Dialect] = []
        self._first_block: RawBlock | None = None
        self._interval: float | None = None
        self._lock = RLock()

    def open(self) -> DeviceInfo:
        """Connect, and take the first acquisition to learn the sample rate."""
        with self._conversation():
            self.close()
            identities = []
            for address in self._resources:
                link = Link(address, self._backend, self._timeout, self._chunk_size)
                self._links.append(link)
                identity, scope = identify(link, self._dialect)
                identities.append(identity)
                self._scopes.append(scope)
            self._first_block, interval = self._acquire(Event(), patient=False)
        notes = ["each trigger gives a separate burst; the time between bursts is not recorded"]
        if len(identities) > 1:
            notes.append("the scopes must share a clock and have their trigger delay taken out")
        rate = float(f"{1 / interval:.12g}")
        return DeviceInfo(" + ".join(identities), rate, live=True, notes=tuple(notes))

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield a block for each trigger, however long it takes, until `stop` is set."""
        with suppress(StoppedError):
            while not stop.is_set():
                block, self._first_block = self._first_block, None
                yield block or self._acquire(stop, patient=True)[0]

    def close(self) -> None:
        """Disconnect, leaving the scopes as they are."""
        with self._lock:
            for link in self._links:
                link.close()
            self._links, self._scopes, self._first_block = [], [], None

    def _acquire(self, stop: Event, *, patient: bool) -> tuple[RawBlock, float]:
        address, timeout = self._resources[0], self._trigger_timeout
        with self._conversation():
            if not self._scopes:
                raise DeviceError(f"{address} is not open")
            block, interval = acquire(
                self._scopes, self._connectors, stop, trigger_timeout=timeout, patient=patient
            )
            self._interval = self._interval or interval
            if not math.isclose(interval, self._interval, rel_tol=INTERVAL_TOLERANCE):
                raise InputError(
                    f"the sample rate of {address} changed from {1 / self._interval:.7g} Hz to "
                    f"{1 / interval:.7g} Hz; set the time base back, or start again"
                )
        return block, interval

    @contextmanager
    def _conversation(self) -> Iterator[None]:
        """Keep other threads out, and hang up on a failure so that no late reply is ever read."""
        with self._lock:
            try:
                yield
            except StoppedError:
                raise
            except BaseException:
                self.close()
                raise
