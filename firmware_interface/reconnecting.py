"""Keeping a device going through unplugging and silence."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from threading import Event
from typing import Protocol, runtime_checkable

from core import InputError
from firmware_interface.device import Cause, Device, DeviceError, DeviceInfo, Gap, RawBlock

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.1, 5.0
_OUTAGE = (Gap(Cause.DEVICE, None),)


@runtime_checkable
class Warns(Protocol):
    """A device that may have something to tell the user during a run."""

    on_warning: Callable[[str], None]


@runtime_checkable
class OpensSlowly(Protocol):
    """A device that may take long to open."""

    def open_until(self, stop: Event) -> DeviceInfo:
        """Like `open`, but give up with a `DeviceError` soon after `stop` is set."""


@runtime_checkable
class Wraps(Protocol):
    """A device that passes on the blocks of another."""

    wrapped: Device


def unwrapped(device: Device) -> Device:
    """The device that takes the readings, which is the one that knows of their troubles."""
    return unwrapped(device.wrapped) if isinstance(device, Wraps) else device


def open_until(device: Device, stop: Event) -> DeviceInfo:
    """Open any device. One that `OpensSlowly` gives up when `stop` is set."""
    return device.open_until(stop) if isinstance(device, OpensSlowly) else device.open()


class Reconnecting:
    """A `Device` that reopens another with back-off, and reports each outage as a gap.

    `on_change` is called with the error when the device fails, and with None when it is back.
    `on_warning` is called with what a device that `Warns` has to say.
    A failure of the very first `open` is raised, since that is more likely a wrong address.
    """

    def __init__(
        self,
        device: Device,
        on_change: Callable[[DeviceError | None], None],
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self._device, self._on_change = device, on_change
        if on_warning and isinstance(source := unwrapped(device), Warns):
            source.on_warning = on_warning

    def open(self, stop: Event | None = None) -> DeviceInfo:
        """Open the device. One that `OpensSlowly` gives up when `stop` is set."""
        self._info = open_until(self._device, stop or Event())
        return self._info

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield the device's blocks until it ends or `stop` is set."""
        last: RawBlock | None = None
        interrupted, wait = False, _FIRST_WAIT_S
        while not stop.is_set():
            try:
                if interrupted:
                    self._reopen(stop)
                for last in self._device.blocks(stop):
                    # A device that measured the outage itself has put the gap on the block.
                    unmeasured = interrupted and not last.gaps
                    if interrupted:
                        interrupted, wait = False, _FIRST_WAIT_S
                        self._on_change(None)
                    yield replace(last, gaps=_OUTAGE) if unmeasured else last
                break
            except DeviceError as error:
                if not interrupted:
                    interrupted = True
                    self._on_change(error)
                self._device.close()
                stop.wait(wait)
                wait = min(2 * wait, _LONGEST_WAIT_S)
        if interrupted and last is not None:
            yield replace(last[last.count :], gaps=_OUTAGE)

    def close(self) -> None:
        """Close the device."""
        self._device.close()

    def _reopen(self, stop: Event) -> None:
        before, after = self._info.sample_rate, open_until(self._device, stop).sample_rate
        if before and after and not math.isclose(before, after, rel_tol=1e-6):
            raise InputError(
                f"{self._info.identity} reconnected with a sample rate of {after:g} Hz, not "
                f"{before:g} Hz"
            )
