"""Building the device that a bench file describes: the one place that knows its kind."""

from dataclasses import replace

import numpy as np
from firmware_interface.visa import VisaScopes

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.columns import CODE_TYPES, Columns, find_inputs
from firmware_interface.serial import FramedReader, RawReader, SerialBoard, TextReader
from firmware_interface.serial.reader import Reader
from hil.bench import Bench
from hil.bench.sources import FileSource, SerialSource, SimSource, VisaSource
from sim_backend import AdcModel, Flaws, SimulatedDevice, make_stimulus
from sim_backend.flaws import REALISTIC_BITS, REALISTIC_NOISE

_DEFAULT_PEAK = 0.8  # of the input limit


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


def simulator_for(bench: Bench) -> SimulatedDevice:
    """Return the bench's pairs simulated: as its source says, or else with a tone."""
    source = bench.source if isinstance(bench.source, SimSource) else SimSource(kind="sim")
    stimulus = make_stimulus(
        source.stimulus,
        sample_rate=bench.sample_rate,
        frequency=source.frequency,
        bandwidth=source.bandwidth or bench.bandwidth,
        real=bench.is_real,
        loop=source.loop,
        seed=source.seed,
    )
    return SimulatedDevice(
        stimulus,
        _simulated_adcs(bench, source),
        peak=_DEFAULT_PEAK * bench.input_limit if source.peak is None else source.peak,
        sample_rate=bench.sample_rate,
        realtime=source.realtime,
        block_size=source.block_size,
    )


def _simulated_adcs(bench: Bench, source: SimSource) -> AdcModel:
    moduli, count, realistic = bench.moduli, len(bench.inputs), source.preset == "realistic"
    flaws = Flaws.realistic(moduli, real=bench.is_real, seed=source.seed) if realistic else Flaws()
    stuck = np.full(count, np.nan)
    stuck[find_inputs(source.stuck, bench.inputs, "the bench")] = 0.0
    flaws = replace(flaws, stuck=stuck, **source.flaws.model_dump(exclude_none=True))
    usual = REALISTIC_NOISE * moduli.fold_steps
    stated = [pair.sigma or noise for pair, noise in zip(bench.pair, usual, strict=True)]
    return AdcModel(
        moduli,
        (usual if realistic else stated) if source.noise is None else source.noise,
        bits=source.bits or (REALISTIC_BITS if realistic else None),
        centered=source.output == "centered" if source.output else not realistic,
        real=bench.is_real,
        flaws=flaws.scattered(count, source.seed, mismatch=source.mismatch),
        seed=source.seed,
    )
