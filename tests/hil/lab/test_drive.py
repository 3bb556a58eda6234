"""The limit on a generator's output, and switching it off whatever happens."""

import signal
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

import sradc
from benchmarks.processes import ROOT, sradc_process, wait_for
from core import InputError
from firmware_interface import Arbitrary, Dc, GeneratorInfo, OutputStillOn, Sine
from hil.bench.devices import make_device, simulator_for
from hil.lab.drive import Drive, can_drive
from hil.stream.acquisition import capture
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.generators import GeneratorEmulator
from sim_backend.emulators.scopes import ScopeBank
from tests.generators import INSTRUMENT, RATE, REAL, bench_of, emulated
from tests.support import posix_only

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


class Own:
    """A user's generator, which notes each call and does `on_off` while switching off."""

    def __init__(self, on_off=lambda: None):
        self.calls, self.on_off = [], on_off

    def open(self):
        self.calls.append("open")
        return GeneratorInfo("mine", most_points=16)

    def apply(self, waveform):
        self.calls.append(waveform)

    def off(self):
        self.on_off()
        self.calls.append("off")

    def close(self):
        self.calls.append("close")


def own_drive(generator, **keys):
    return Drive(bench_of(generator={"max_output": 2} | keys), INSTRUMENT, generator)


def test_the_gain_is_divided_out_and_the_limit_holds_at_the_generator():
    drive = own_drive(own := Own(), gain="20 dB")
    with pytest.raises(InputError, match=r"21 V at the board, which needs 2\.1 V .* is 2 V"):
        drive.check([Dc(1), Sine(20, 1e3, 1j)])
    assert own.calls == []
    with drive:
        drive.apply(Sine(20, 1e3))
    assert (own.calls, drive.kind) == (["open", Sine(2, 1e3), "off", "close"], "hardware")


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        (Dc(-2.1j), "max_output"),
        (Arbitrary(np.array([2.0, 2, -2, -2]), 1e3), r"2\.828\d* V between its samples"),
        (Dc(complex(0, np.nan)), "not finite"),
        (Sine(1, np.inf), "not finite"),
        (Arbitrary(np.zeros(0), 1e3), "array of samples"),
        (Arbitrary(np.zeros(17), 1e3), "holds 16 points, not 17"),
        (Arbitrary(np.zeros(8), 0), "sample rate"),
    ],
)
def test_an_unfit_waveform_never_reaches_the_generator(waveform, message):
    with own_drive(own := Own()) as drive, pytest.raises(InputError, match=message):
        drive.apply(waveform)
    assert own.calls == ["open", "off", "close"]


def test_only_a_simulator_can_do_without_a_table():
    bench, limited = bench_of(), bench_of(generator={"max_output": 1})
    assert [can_drive(bench, each) for each in (make_device(bench), INSTRUMENT)] == [True, False]
    with pytest.raises(InputError, match=r"no \[generator\]; add one with max_output"):
        Drive(bench, INSTRUMENT, Own())
    with pytest.raises(InputError, match=r"generator\.resource"):
        Drive(limited, INSTRUMENT)
    with pytest.raises(InputError, match="max_output is 1 V"):
        Drive(limited, make_device(limited)).check([Dc(1.1)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_output": None}, "generator.max_output"),
        ({"channels": [1]}, "two, for I and Q"),
        ({"channels": [2, 2]}, "two different ones"),
        ({"channels": [1, 3]}, r"generator.channels\[2\]"),
        ({"load": "low"}, 'should be "high"'),
        ({"gain": 0}, "generator.gain: should be from"),
        ({"gain": "10x"}, "a ratio of voltages"),
        ({"dialect": "hp"}, "one of keysight"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        bench_of(generator={k: v for k, v in ({"max_output": 1} | keys).items() if v is not None})


def test_a_recording_of_a_bench_with_a_generator_opens(tmp_path):
    keys = {"max_output": "3 V", "load": "high", "gain": "-6 dB", "channels": 2}
    sradc.simulate(bench_of(REAL, generator=keys), samples=500, output=tmp_path / "run.sigmf-meta")
    assert len(sradc.decode(tmp_path / "run.sigmf-meta").values) == 500


@pytest.mark.parametrize("rate", [RATE, 8 * RATE, 77_777.7])
def test_the_simulator_interpolates_a_period_and_its_reference_follows(rate):
    def period(turns):
        return np.exp(2j * np.pi * 3 * turns) + 0.5 * np.exp(-2j * np.pi * 30 * turns)

    table = {"max_output": 1, "gain": 2, "resource": "never contacted"}
    bench = bench_of(generator=table, reference=["I", "Q"])
    with Drive(bench, device := make_device(bench)) as drive:
        drive.apply(Arbitrary(period(np.arange(64) / 64), rate))
        block = device.take(1000)
    np.testing.assert_allclose(block.truth, period(np.arange(1000) / RATE * rate / 64), atol=1e-6)
    np.testing.assert_allclose([1, 1j] @ block.volts[-2:], block.truth, atol=1e-12)
    assert (drive.kind, device.take(10).truth.any()) == ("simulator", False)


def test_all_adcs_share_the_distortion_and_the_crossed_cables():
    source = {"kind": "sim", "noise": 0, "iq_exchanged": True, "flaws": {"distortion": 0.1}}
    bench = bench_of(source=source)
    with Drive(bench, device := make_device(bench)) as drive:
        drive.apply(Dc(1 + 0.5j))
        block = device.take(64)
    np.testing.assert_allclose(block.truth, 0.5 + 1j)
    np.testing.assert_allclose(sradc.decode(block.volts, bench).values, 0.5125 + 1.1j)


@pytest.mark.parametrize("kind", ["socket", pytest.param("terminal", marks=posix_only), "rigol"])
def test_each_capture_from_a_board_or_a_scope_has_the_latest_signal(kind):
    simulator, inputs = simulator_for(bench_of(REAL, {"kind": "sim"})), ["CH1", "CH2"]
    with ExitStack() as stack:
        generator = stack.enter_context(GeneratorEmulator("siglent", simulator))
        if kind == "rigol":
            bank = stack.enter_context(ScopeBank(kind, simulator, inputs, record_length=1000))
            source = {"kind": "visa", "resource": bank.resources}
        else:
            board = BoardEmulator(simulator, inputs, port=0 if kind == "socket" else None)
            source = {"kind": "serial", "port": stack.enter_context(board).address}
        bench = bench_of(REAL, source, generator={"resource": generator.resource, "max_output": 3})
        drive = stack.enter_context(Drive(bench, device := make_device(bench)))
        device.open()  # what it acquires now must not be given later
        device.close()
        for level in (2.5, -1.0):
            drive.apply(Dc(level))
            info, blocks = capture(device, RATE, 500, 5)
            values = sradc.decode(np.hstack([block.volts for block in blocks]), bench).values
            np.testing.assert_allclose(values, level, atol=0.02)
        assert "emulator" in info.identity


def test_another_drivers_broken_link_is_opened_again():
    failures = [OSError("broken pipe")]

    def fail_once():
        if failures:
            raise failures.pop()

    with own_drive(own := Own(fail_once)):
        pass
    assert own.calls == ["open", "close", "open", "off", "close"]


@pytest.mark.parametrize("ignored", ["OFF", "."])
def test_an_output_that_stays_on_is_announced_above_any_other_error(ignored):
    def fail():
        with drive:
            drive.apply(Dc(1))
            emulator.ignored = ignored
            raise KeyboardInterrupt

    with emulated("keysight", table={"timeout": 0.5}) as (drive, emulator, _):
        with pytest.raises(OutputStillOn, match=r"MAY STILL BE ON.*33522B"):
            fail()
        assert emulator.is_on


def test_an_output_that_cannot_be_switched_off_at_the_start_is_announced():
    with emulated("siglent") as (drive, emulator, _):
        emulator.instrument.channels[2].on, emulator.ignored = True, "OFF"
        with pytest.raises(OutputStillOn, match=r"MAY STILL BE ON.*channel 2"), drive:
            pass


@posix_only
def test_ctrl_c_while_a_reply_is_awaited_leaves_the_outputs_off():
    def press_ctrl_c():
        wait_for(lambda: emulator.is_on and emulator.log[-1] == "*OPC?")
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def go_quiet():
        emulator.ignored = "OPC"
        threading.Thread(target=press_ctrl_c).start()

    with emulated("rigol") as (drive, emulator, _):
        emulator.instrument.align = go_quiet  # the first command after switching on
        with pytest.raises(KeyboardInterrupt), drive:
            drive.apply(Sine(1, 1e3))
        assert (emulator.highest, emulator.is_on) == (1, False)


def test_a_signal_waits_until_the_outputs_are_off_and_the_handlers_are_given_back():
    before = signal.getsignal(signal.SIGTERM)
    own = Own(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), own_drive(own):
        pass
    assert (own.calls, signal.getsignal(signal.SIGTERM)) == (["open", "off", "close"], before)


def test_it_works_outside_the_main_thread():
    def use():
        with own_drive(own) as drive:
            drive.apply(Dc(1))

    own = Own()
    with ThreadPoolExecutor() as pool:
        pool.submit(use).result()
    assert own.calls == ["open", Dc(1), "off", "close"]


CHILD = """
import signal, sys, time
from firmware_interface import Dc
from tests.generators import INSTRUMENT, Drive, bench_of
signal.signal(signal.SIGQUIT, signal.SIG_DFL)  # a shell's background job ignores it
with Drive(bench_of(generator={"resource": sys.argv[1], "max_output": 2}), INSTRUMENT) as drive:
    drive.apply(Dc(1))
    print("on", flush=True)
    for _ in range(600):  # a signal that reaches one of NumPy's threads does not end a sleep
        time.sleep(0.1)
"""


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGQUIT", "SIGUSR1"])
def test_a_deadly_signal_leaves_the_outputs_off(name):
    with emulated("tektronix") as (_, emulator, _):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
        with subprocess.Popen([sys.executable, "-c", CHILD, emulator.resource], **pipes) as child:
            assert (child.stdout.readline(), emulator.is_on) == ("on\n", True)
            child.send_signal(getattr(signal, name))
            if name == "SIGTERM":
                child.send_signal(signal.SIGHUP)  # a second one must not stop the switching off
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        assert not emulator.is_on


def test_emulate_prints_tables_with_which_the_board_can_be_driven():
    arguments = ["serial", ROOT / "examples/real-signal.toml", "--port", 0, "--generator", "rigol"]
    with sradc_process("emulate", *arguments, "--duration", 60) as process:
        lines = []
        while not (line := process.stdout.readline()).startswith("Type") and line:
            lines.append(line)
        tables = tomllib.loads("".join(lines[1:]))
        bench = sradc.Bench(**tomllib.loads(arguments[1].read_text("utf-8")) | tables)
        with Drive(bench, device := make_device(bench)) as drive:
            drive.apply(Dc(level := round(0.7 * bench.input_limit, 2)))
            volts = capture(device, None, 64, 5)[1][-1].volts
        process.terminate()
        process.communicate(timeout=30)
    assert np.median(sradc.decode(volts, bench).values) == pytest.approx(level, abs=0.02)
