"""Getting raw blocks out of a device."""

from firmware_interface.device import Cause, Device, DeviceError, DeviceInfo, Gap, RawBlock

__all__ = ["Cause", "Device", "DeviceError", "DeviceInfo", "Gap", "RawBlock"]
