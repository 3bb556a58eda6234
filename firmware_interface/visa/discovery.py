"""Finding VISA back ends and instruments."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from core import InputError

if TYPE_CHECKING:
    from pyvisa import ResourceManager

_LOCAL = ("usb", "gpib", "asrl")
_USB_TEST_AND_MEASUREMENT = {"bInterfaceClass": 0xFE, "bInterfaceSubClass": 3}

_VENDOR_VISA = "install a vendor's VISA and use --backend @ivi"
_GET_LIBUSB = {
    "linux": "install your system's libusb-1.0 package",
    "darwin": "run `brew install libusb`",
}.get(sys.platform, f"run `pip install libusb-package`, or {_VENDOR_VISA}")
_GET_ACCESS = {
    "linux": 'put SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor:04x}", TAG+="uaccess" in '
    "/etc/udev/rules.d/70-scope.rules and plug it in again",
    "win32": f"{_VENDOR_VISA}, or give it the WinUSB driver with Zadig",
}.get(sys.platform, "close any other program that uses it")


def manager_for(backend: str) -> ResourceManager:
    """The back end's manager. It is shared, and closing it would close every instrument."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(backend)
    except (ValueError, OSError, pyvisa.Error) as error:
        raise InputError(f"cannot load the VISA back end {backend!r}: {error}") from None


def list_resources(backend: str = "@py", *, network: bool = False) -> list[str]:
    """The instruments that the back end can see. Only with `network` is anything broadcast."""
    return search(backend, network=network)[0]


def search(backend: str = "@py", *, network: bool = False) -> tuple[list[str], list[str]]:
    """Like `list_resources`, and also what could not be searched, each with what to do."""
    import pyvisa

    manager = manager_for(backend)
    if not type(manager.visalib).__module__.startswith("pyvisa_py"):
        wanted = "?*::INSTR" if network else f"({'|'.join(_LOCAL).upper()})?*::INSTR"
        try:
            return sorted(manager.list_resources(wanted)), []
        except pyvisa.Error as error:
            return [], [f"The back end {backend} could not search: {error}"]

    # pyvisa-py searches every bus first and filters afterwards, and one failure ends the search.
    from pyvisa_py.sessions import Session

    names: list[str] = []
    problems = _usb_problems()
    with _quietly() as cautions:
        for (bus, kind), session in Session.iter_valid_session_classes():
            if kind == "INSTR" and (network or bus.name in _LOCAL):
                try:
                    names += session.list_resources()
                except Exception as error:  # each bus's library has errors of its own
                    problems.append(f"{bus.name.upper()} could not be searched: {error}")
    if any(bus.name == "gpib" for (bus, _), _ in Session.iter_session_classes_issues()):
        problems.append(f"GPIB was not searched: install linux-gpib, or {_VENDOR_VISA}.")
    problems += [str(caution.message) for caution in cautions if "TCPIP" in str(caution.message)]
    return sorted(names), problems


def _usb_problems() -> list[str]:
    """Why USB instruments may be missing from pyvisa-py's list."""
    try:
        import usb.core  # type: ignore[import-untyped]
        import usb.util  # type: ignore[import-untyped]
    except ImportError:
        return ["USB was not searched: PyUSB is missing; run `pip install pyusb`."]
    try:
        try:
            devices = list(usb.core.find(find_all=True))
        except usb.core.NoBackendError:
            from libusb_package import find  # type: ignore[import-not-found,unused-ignore]

            devices = list(find(find_all=True))
    except (ImportError, usb.core.NoBackendError):
        return [f"USB was not searched: libusb is missing or cannot start; {_GET_LIBUSB}."]
    except usb.core.USBError as error:
        return [f"USB was not searched: {error}; check that this user may use USB devices."]
    problems = []
    for device in devices:
        try:
            if any(usb.util.find_descriptor(each, **_USB_TEST_AND_MEASUREMENT) for each in device):
                _ = device.serial_number  # reading it opens the device
        except (ValueError, NotImplementedError, usb.core.USBError):
            problems.append(
                f"The USB device {device.idVendor:04x}:{device.idProduct:04x} cannot be opened, "
                f"for lack of permission or a driver; {_GET_ACCESS.format(vendor=device.idVendor)}."
            )
    return problems


@contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Collect pyvisa-py's warnings, and hold back its log, which repeats `_usb_problems`."""
    log = logging.getLogger("pyvisa")
    was_disabled, log.disabled = log.disabled, True
    try:
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always")
            yield cautions
    finally:
        log.disabled = was_disabled
