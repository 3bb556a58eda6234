"""Getting raw blocks out of a device."""

from firmware_interface.device import Cause, Device, DeviceError, DeviceInfo, Gap, RawBlock
from firmware_interface.files.device import FileDevice
from firmware_interface.files.opening import ReadOptions

__all__ = [
    "Cause",
    "Device",
    "DeviceError",
    "DeviceInfo",
    "FileDevice",
    "Gap",
    "RawBlock",
    "ReadOptions",
]
