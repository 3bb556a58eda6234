"""Building the device that a bench file describes: the one place that knows its kind."""

from core import InputError
from firmware_interface import Device
from hil.bench import Bench
from hil.bench.sources import SimSource
from sim_backend import AdcModel, SimulatedDevice, make_stimulus

_DEFAULT_PEAK = 0.8  # of the input limit


def make_device(bench: Bench) -> Device:
    """Return the bench's source, not yet opened."""
    match bench.source:
        case SimSource() as source:
            return make_simulator(bench, source)
    raise InputError('the bench file has no [source]; add one, such as kind = "sim"')


def make_simulator(bench: Bench, source: SimSource) -> SimulatedDevice:
    """Return the bench's pairs, simulated as `source` says."""
    stimulus = make_stimulus(
        source.stimulus,
        sample_rate=bench.sample_rate,
        frequency=source.frequency,
        bandwidth=source.bandwidth or bench.bandwidth,
        real=bench.is_real,
        loop=source.loop,
        seed=source.seed,
    )
    adcs = AdcModel(
        bench.moduli,
        [pair.sigma for pair in bench.pair] if source.noise is None else source.noise,
        bits=source.bits,
        centered=source.output == "centered",
        real=bench.is_real,
        seed=source.seed,
    )
    return SimulatedDevice(
        stimulus,
        adcs,
        peak=_DEFAULT_PEAK * bench.input_limit if source.peak is None else source.peak,
        sample_rate=bench.sample_rate,
        realtime=source.realtime,
        block_size=source.block_size,
    )
