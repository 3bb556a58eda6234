"""A perfect simulated board with an emulated generator, for the tests that need one."""

from contextlib import contextmanager

from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from hil.lab.drive import Drive
from sim_backend.emulators.generators import GeneratorEmulator

RATE = 100e3
COMPLEX = [{"modulus": "4+5i", "inputs": ["CH1", "CH2"]}, {"modulus": 7, "inputs": ["CH3", "CH4"]}]
REAL = [{"modulus": 7, "inputs": "CH1"}, {"modulus": 9, "inputs": "CH2"}]
INSTRUMENT = object()  # stands for any device that is not the simulator


def bench_of(pair=COMPLEX, source=None, **tables):
    source = source or {"kind": "sim", "realtime": False}
    document = {"scale": 0.1, "sample_rate": RATE, "pair": pair, "source": source, **tables}
    return check_bench(document, "bench.toml")


@contextmanager
def emulated(family, pair=COMPLEX, table=None, **options):
    """Yield a `Drive` that is not yet entered, its emulator, and the simulator behind that."""
    simulator = simulator_for(bench_of(pair))
    with GeneratorEmulator(family, simulator, **options) as emulator:
        keys = {"resource": emulator.resource, "max_output": 12} | (table or {})
        yield Drive(bench_of(pair, generator=keys), INSTRUMENT), emulator, simulator
