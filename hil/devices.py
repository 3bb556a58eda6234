"""Building the device that a bench file describes: the one place that knows its kind."""

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.columns import CODE_TYPES, Columns
from firmware_interface.serial import FramedReader, RawReader, SerialBoard, TextReader
from firmware_interface.serial.reader import Reader
from firmware_interface.visa import VisaScopes
from hil.bench import Bench
from hil.bench.sources import FileSource, SerialSource, SimSource, VisaSource
from hil.simulation import SimulatorControls, simulator_for
from sim_backend import SimulatedDevice


def make_device(bench: Bench) -> Device:
    """Return the bench's source, not yet opened."""
    match bench.source:
        case SimSource():
            return simulator_for(bench)
        case SerialSource() as source:
            reader = _serial_reader(bench, source)
            return SerialBoard(
                source.port, reader, baud=source.baud, timeout=source.timeout, dtr=source.dtr
            )
        case VisaSource() as source:
            resources = [source.resource] if isinstance(source.resource, str) else source.resource
            return VisaScopes(
                resources, bench.inputs, **source.model_dump(exclude={"kind", "resource"})
            )
        case FileSource() as source:
            options = ReadOptions(**source.model_dump(exclude={"kind", "path", "realtime"}))
            return FileDevice(
                source.path,
                bench.inputs,
                options,
                sample_rate=bench.sample_rate,
                realtime=source.realtime,
            )
    raise InputError('the bench file has no [source]; add one, such as kind = "sim"')


def _serial_reader(bench: Bench, source: SerialSource) -> Reader:
    if source.protocol == "framed" or source.volts_per_code is None:
        return FramedReader(
            bench.inputs, source.columns, bits=source.bits, volts_per_code=source.volts_per_code
        )
    columns = Columns(bench.inputs, source.columns, source.volts_per_code, source.offset)
    if source.protocol == "text":
        return TextReader(columns)
    return RawReader(columns, CODE_TYPES[source.dtype or "int16"], bench.moduli)


def controls_for(bench: Bench, device: Device) -> SimulatorControls | None:
    """The means to change `device` while it runs, if it has any."""
    return SimulatorControls(bench, device) if isinstance(device, SimulatedDevice) else None
