"""Getting raw blocks out of a device, and signals out of a generator."""

from firmware_interface.device import Cause, Device, DeviceError, DeviceInfo, Gap, RawBlock
from firmware_interface.files.device import FileDevice
from firmware_interface.files.opening import ReadOptions
from firmware_interface.generator import (
    Arbitrary,
    Dc,
    Generator,
    GeneratorInfo,
    OutputStillOn,
    Sine,
)

__all__ = [
    "Arbitrary",
    "Cause",
    "Dc",
    "Device",
    "DeviceError",
    "DeviceInfo",
    "FileDevice",
    "Gap",
    "Generator",
    "GeneratorInfo",
    "OutputStillOn",
    "RawBlock",
    "ReadOptions",
    "Sine",
]
