"""Recover the input of self-reset (modulo) ADCs.

    result = sradc.decode("scope.csv", "bench.toml")
    result.values, result.p_wrong, result.flags

A function has the name of its command, except `publish` for `sradc run`.
"""

# ruff: noqa: E402
from sradc._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

from importlib.metadata import version as _version

from core import Calibration, Flag, InputError
from firmware_interface import Cause, Device, DeviceError, DeviceInfo, Gap, RawBlock, ReadOptions
from firmware_interface.generator import (
    Arbitrary,
    Dc,
    Generator,
    GeneratorInfo,
    OutputStillOn,
    Sine,
)
from hil.bench import Bench, load_bench
from hil.lab.measure import Measurement
from hil.library.calibrate import calibrate
from hil.library.calibration_report import CalibrationReport
from hil.library.capture import Capture
from hil.library.check import CheckReport, check
from hil.library.decode import decode
from hil.library.design import BoardDesign, design
from hil.library.export import Export, export
from hil.library.init import NewFile, init
from hil.library.inspect import Inspection, inspect
from hil.library.measure import measure
from hil.library.publish import Publication, publish
from hil.library.reproduce import reproduce
from hil.library.result import Result
from hil.library.simulate import simulate
from hil.library.stream import Stream, stream
from hil.library.sweep import Sweep, sweep
from hil.library.verify import verify
from hil.library.view import View, view
from hil.mqtt.client import Client
from hil.mqtt.endpoint import BrokerError
from hil.report.summary import Summary
from hil.report.verification import Report
from hil.stream.events import Event
from hil.stream.results import ResultBlock

__version__ = _version("sradc")

__all__ = [
    "Arbitrary",
    "Bench",
    "BoardDesign",
    "BrokerError",
    "Calibration",
    "CalibrationReport",
    "Capture",
    "Cause",
    "CheckReport",
    "Client",
    "Dc",
    "Device",
    "DeviceError",
    "DeviceInfo",
    "Event",
    "Export",
    "Flag",
    "Gap",
    "Generator",
    "GeneratorInfo",
    "InputError",
    "Inspection",
    "Measurement",
    "NewFile",
    "OutputStillOn",
    "Publication",
    "RawBlock",
    "ReadOptions",
    "Report",
    "Result",
    "ResultBlock",
    "Sine",
    "Stream",
    "Summary",
    "Sweep",
    "View",
    "calibrate",
    "check",
    "decode",
    "design",
    "export",
    "init",
    "inspect",
    "load_bench",
    "measure",
    "publish",
    "reproduce",
    "simulate",
    "stream",
    "sweep",
    "verify",
    "view",
]
