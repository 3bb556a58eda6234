"""Finding VISA back ends and instruments."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from core import InputError

if TYPE_CHECKING:
    from pyvisa import ResourceManager

_LOCAL = ("usb", "gpib", "asrl")


def manager_for(backend: str) -> ResourceManager:
    """The back end's manager. It is shared, and closing it would close every instrument."""
    import pyvisa

    try:
        return pyvisa.ResourceManager(backend)
    except (ValueError, OSError, pyvisa.Error) as error:
        raise InputError(f"cannot load the VISA back end {backend!r}: {error}") from None


def list_resources(backend: str = "@py", *, network: bool = False) -> list[str]:
    """The instruments that the back end can see. Only with `network` is anything broadcast."""
    manager = manager_for(backend)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about optional packages for buses that are not in use
        if network:
            return sorted(manager.list_resources())
        if not type(manager.visalib).__module__.startswith("pyvisa_py"):
            return sorted(manager.list_resources(f"({'|'.join(_LOCAL).upper()})?*::INSTR"))
        # pyvisa-py searches every bus first and filters afterwards.
        from pyvisa_py.sessions import Session

        buses = [bus for key, bus in Session.iter_valid_session_classes() if key[0].name in _LOCAL]
        return sorted(name for bus in buses for name in bus.list_resources())
