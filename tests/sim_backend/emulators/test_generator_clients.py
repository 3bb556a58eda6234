"""The emulated generators, set by other people's drivers, in case ours shares a mistake with them.

These run when the extra `generator-clients` is installed, and always under CI.
"""

import runpy
from contextlib import closing, contextmanager

import numpy as np
import pytest

from benchmarks.processes import ROOT
from hil.bench.devices import simulator_for
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.generators import GeneratorEmulator
from tests.generators import RATE, REAL, bench_of
from tests.support import require_module

pytestmark = pytest.mark.filterwarnings("ignore")
LINES = {"read_termination": "\n", "write_termination": "\n"}
TURNS = np.arange(100) / 100  # one period of 1 kHz, at the board's rate
SINE = 0.25 + np.sin(2 * np.pi * TURNS)
SHAPE = (np.sin(2 * np.pi * TURNS) + np.sin(6 * np.pi * TURNS + 1)) / 2


@pytest.fixture(autouse=True)
def _pure_python_visa(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")


def need(module):
    return require_module(module, "generator-clients")


@contextmanager
def wired(family, model=None):
    """Yield a resource, and a check of the next period at the board."""
    simulator = simulator_for(bench_of(REAL))

    def arrives(volts):
        np.testing.assert_allclose(simulator.take(len(TURNS)).truth, volts, rtol=0, atol=1e-3)

    with GeneratorEmulator(family, simulator, model=model) as emulator:
        yield emulator.resource, arrives


@contextmanager
def from_pymeasure(driver, resource):
    generator = driver(resource, **LINES)
    with closing(generator.adapter):
        yield generator


def test_pymeasure_sets_the_keysight_and_uploads():
    driver = need("pymeasure.instruments.agilent").Agilent33500
    with wired("keysight") as (resource, arrives), from_pymeasure(driver, resource) as generator:
        channel = generator.ch_1
        channel.amplitude, channel.offset, channel.output = 1, 0.125, True
        channel.output_load = "INF"
        assert (channel.amplitude, channel.frequency, channel.output) == (2, 1e3, True)
        arrives(SINE)
        channel.data_arb("mine", np.rint(32767 * SHAPE).astype(int))
        channel.arb_file, channel.arb_srate, channel.shape = "mine", RATE, "ARB"
        assert generator.check_errors() == []
        arrives(0.25 + SHAPE)


def test_pymeasure_sets_the_rigol_dg800():
    driver = need("pymeasure.instruments.rigol.rigol_dg800").DG800
    with wired("rigol", "DG832") as (resource, arrives), from_pymeasure(driver, resource) as dg:
        channel = dg.channel_1
        channel.high_impedance, channel.sine, channel.output_enabled = True, (1e3, 2, 0.25, 0), True
        assert (channel.frequency, channel.output_enabled) == (1e3, True)
        arrives(SINE)
        channel.dc = -1.5
        assert dg.check_errors() == []
        arrives(-1.5)


def test_qcodes_sets_the_rigol_dg1000z():
    driver = need("qcodes.instrument_drivers.rigol").RigolDG1062
    with wired("rigol") as (resource, arrives), closing(driver("dg", resource)) as generator:
        channel = generator.ch1
        channel.impedance("INF")
        channel.apply(waveform="SIN", freq=1e3, ampl=2, offset=0.25, phase=0)
        channel.state("ON")
        assert (channel.ampl(), channel.offset(), channel.state()) == (2, 0.25, "ON")
        arrives(SINE)


def test_tektronixsg_sets_the_tektronix_and_uploads(monkeypatch):
    import pyvisa

    client = need("tektronixsg")
    with wired("tektronix") as (resource, arrives):
        # It takes only what a search finds, and expects a bus that marks the ends of messages.
        manager = pyvisa.ResourceManager
        open_resource = manager.open_resource
        monkeypatch.setattr(manager, "list_resources", lambda _: [resource])
        monkeypatch.setattr(manager, "open_resource", lambda *a: open_resource(*a, **LINES))
        with closing(client.SignalGenerator(resource)) as generator:
            channel = generator.channels[0]
            channel.impedance, channel.voltage_amplitude, channel.voltage_offset = "INF", 2, 0.25
            channel.phase, channel.output_on = np.pi / 2, True
            arrives(np.roll(SINE, -25))
            channel.phase = 0
            channel.set_arbitrary_signal(SHAPE)
            assert channel.signal_type == "memory1"
            arrives(SHAPE)


def test_awg_scpi_sets_the_siglent_and_uploads(monkeypatch):
    client = need("awg_scpi")
    with wired("siglent") as (resource, arrives):
        generator = client.Siglent(resource)
        monkeypatch.setattr(generator, "_read_termination", "\n")  # it is written for VXI-11
        generator.open()
        with closing(generator):
            generator.setOutputLoad(False, 1)
            generator.setAmplitude(2)
            generator.setOffset(0.25)
            generator.outputOn()
            assert (generator.isOutputHiZ(), generator.queryOffset()) == (True, 0.25)
            arrives(SINE)
            codes = np.rint(32767 * SHAPE).astype("<i2").tobytes()
            generator.setArbWaveData(codes, "mine", 1e3, 4, 0)
            generator.setArbWaveByName("mine")
            arrives(2 * SHAPE)


def test_the_example_passes_a_plan_through_pymeasure(tmp_path, monkeypatch, capsys):
    need("pymeasure")
    plan, bench, board = tmp_path / "plan.toml", tmp_path / "bench.toml", bench_of(REAL)
    simulator = simulator_for(board)
    with (
        GeneratorEmulator("keysight", simulator) as emulator,
        BoardEmulator(simulator, board.inputs) as serial,
    ):
        plan.write_text(
            '[[step]]\nstimulus = "tone"\npeak = 2.0\nfrequency = 7e3\n'
            "limits = { sinad_db = { min = 45 } }\n"
        )
        bench.write_text(
            "scale = 0.1\n"
            'pair = [{ modulus = 7, inputs = "CH1" }, { modulus = 9, inputs = "CH2" }]\n'
            f'source = {{ kind = "serial", port = "{serial.address}" }}\n'
            "generator = { max_output = 3 }\n"
        )
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", ["example", str(plan), str(bench), emulator.resource])
        runpy.run_path(str(ROOT / "examples/own_generator.py"))
        assert (capsys.readouterr().out, emulator.highest, emulator.is_on) == ("passed\n", 2, False)
