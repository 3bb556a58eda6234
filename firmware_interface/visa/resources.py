"""VISA back ends and the names of their resources."""

import warnings
from typing import TYPE_CHECKING

from core import InputError
from firmware_interface.device import DeviceError

if TYPE_CHECKING:
    from pyvisa import ResourceManager

_LOCAL_BUSES = ("usb", "gpib", "asrl")


def resource_manager(backend: str) -> "ResourceManager":
    """The back end's manager. Never close it: the whole process shares it."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(backend)
    except (ValueError, OSError, pyvisa.Error) as error:
        raise InputError(f"cannot load the VISA back end {backend!r}: {error}") from None


def check_resource(name: str) -> str:
    """Return `name` if it is a well-formed VISA address."""
    from pyvisa import rname

    try:
        parsed = rname.parse_resource_name(name)
        if isinstance(parsed, rname.TCPIPSocket) and not 0 < int(parsed.port) < 2**16:
            raise ValueError(parsed.port)
    except (ValueError, IndexError):
        raise InputError(
            f"{name!r} is not a VISA address, such as TCPIP::HOST::5025::SOCKET or "
            "TCPIP::HOST::INSTR; `sradc devices` lists those it can find"
        ) from None
    return name


def list_resources(backend: str = "@py", *, network: bool = False) -> list[str]:
    """List instruments on USB, GPIB and serial ports, and if asked, on the network."""
    import pyvisa
    from pyvisa_py.highlevel import PyVisaLibrary
    from pyvisa_py.sessions import Session

    manager = resource_manager(backend)
    try:
        with warnings.catch_warnings():
            # pyvisa-py warns of each optional package that would widen its search.
            warnings.simplefilter("ignore", UserWarning)
            if network:
                return sorted(manager.list_resources())
            if isinstance(manager.visalib, PyVisaLibrary):
                # Its own search broadcasts first and applies the pattern afterwards.
                return sorted(
                    name
                    for (bus, kind), session in Session.iter_valid_session_classes()
                    if bus.name in _LOCAL_BUSES and kind == "INSTR"
                    for name in session.list_resources()
                )
            patterns = [f"{bus.upper()}?*::INSTR" for bus in _LOCAL_BUSES]
            return sorted(name for each in patterns for name in manager.list_resources(each))
    except (OSError, pyvisa.Error) as error:
        raise DeviceError(f"the search through {backend} failed: {error}") from None
