"""From a bench to a device: its own source, a simulation of its board, or its generator."""

from core import InputError
from firmware_interface import Device, Generator
from firmware_interface.visa.generators import VisaGenerator
from hil.bench.model import Bench
from hil.bench.sources.sim import SimSource
from sim_backend import SimulatedDevice
from sim_backend.generator import SimulatedGenerator

_STAND_IN_RATE = 20e3  # Hz, for an instrument that would have stated its own


def make_device(bench: Bench) -> Device:
    """Return the bench's source, not yet opened."""
    if bench.source is None:
        raise InputError('the bench file has no [source]; add one, such as kind = "sim"')
    return bench.source.make_device(bench)


def make_generator(bench: Bench, device: Device, own: Generator | None = None) -> Generator:
    """Return what drives the input of `device`, not yet opened. For a simulator it is simulated."""
    table = bench.generator
    if isinstance(device, SimulatedDevice):
        return SimulatedGenerator(device, table.gain if table else 1.0)
    if table is None:
        needed = "max_output" if own else "its resource and max_output"
        raise InputError(
            f"the bench file has no [generator]; add one with {needed}, the largest voltage "
            "that the generator may put out"
        )
    if own is not None:
        return own
    if table.resource is None:
        raise InputError(
            "generator.resource: give the generator's VISA name, "
            "such as TCPIP::192.0.2.8::5025::SOCKET"
        )
    return VisaGenerator(
        table.resource,
        table.channels_for(real=bench.is_real),
        load=table.ohms,
        dialect=table.dialect,
        backend=table.backend,
        timeout=table.timeout,
        reset=table.reset,
    )


def simulated_source(bench: Bench) -> SimSource:
    """The bench's simulated source, or for any other bench a tone."""
    return bench.source if isinstance(bench.source, SimSource) else SimSource(kind="sim")


def simulator_for(bench: Bench) -> SimulatedDevice:
    """Return a simulator of the bench's board, whatever its source is."""
    if not (bench.sample_rate or isinstance(bench.source, SimSource)):
        rate = max(_STAND_IN_RATE, 8 * (bench.bandwidth or 0))
        bench = bench.model_copy(update={"sample_rate": rate})
    return simulated_source(bench).make_device(bench)
