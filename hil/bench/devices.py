"""From a bench to a device: its own source, or a simulation of its board."""

from core import InputError
from firmware_interface import Device
from hil.bench.model import Bench
from hil.bench.sources.sim import SimSource
from sim_backend import SimulatedDevice

_STAND_IN_RATE = 20e3  # Hz, for an instrument that would have stated its own


def make_device(bench: Bench) -> Device:
    """Return the bench's source, not yet opened."""
    if bench.source is None:
        raise InputError('the bench file has no [source]; add one, such as kind = "sim"')
    return bench.source.make_device(bench)


def simulated_source(bench: Bench) -> SimSource:
    """The bench's simulated source, or for any other bench a tone."""
    return bench.source if isinstance(bench.source, SimSource) else SimSource(kind="sim")


def simulator_for(bench: Bench) -> SimulatedDevice:
    """Return a simulator of the bench's board, whatever its source is."""
    if not (bench.sample_rate or isinstance(bench.source, SimSource)):
        rate = max(_STAND_IN_RATE, 8 * (bench.bandwidth or 0))
        bench = bench.model_copy(update={"sample_rate": rate})
    return simulated_source(bench).make_device(bench)
