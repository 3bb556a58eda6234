"""Whole benches on emulated instruments, over real sockets and a real pseudo-terminal."""

import re
import subprocess
import tomllib

import numpy as np
import pytest

from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import free_port, sradc_process, wait_for
from firmware_interface import Cause, DeviceError, RawBlock
from hil import Client
from hil.bench.devices import make_device, simulator_for
from hil.lab.check import examine
from hil.pipeline import Pipeline
from hil.stream.acquisition import capture
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.faults import Fault, Faults
from sim_backend.emulators.scopes import FAMILIES, ScopeBank
from sim_backend.emulators.tcp import TcpPort
from tests.support import Subscriber, posix_only, running_service, sradc

SIMULATED = make_bench(source={"kind": "sim", "stimulus": "qam", "noise": 0, "seed": 5})
INPUTS = SIMULATED.inputs
TERMINAL = pytest.param(None, marks=posix_only, id="terminal")


def recovered(source, samples=20_000):
    bench = make_bench(source=source)
    info, blocks = capture(make_device(bench), bench.sample_rate, samples, 30)
    results = [step.result for step in Pipeline(bench, info.sample_rate).run(blocks)]
    return np.concatenate([result.values for result in results])


def truth(count):
    return simulator_for(SIMULATED).take(count).truth


def test_the_simulator_gives_the_stimulus_back():
    source = SIMULATED.source.model_dump(exclude_unset=True)
    np.testing.assert_allclose(recovered(source), truth(20_000), rtol=0, atol=1e-12)


@pytest.mark.parametrize("port", [0, TERMINAL])
def test_the_serial_board_gives_the_stimulus_back(port):
    with BoardEmulator(simulator_for(SIMULATED), INPUTS, port=port) as board:
        values = recovered({"kind": "serial", "port": board.address})
    np.testing.assert_allclose(values, truth(20_000), rtol=0, atol=board.columns.volts_per_code[0])


@pytest.mark.parametrize("family", FAMILIES)
def test_two_scopes_give_the_stimulus_back(family):
    with ScopeBank(family, simulator_for(SIMULATED), INPUTS, scopes=2) as bank:
        values = recovered({"kind": "visa", "resource": bank.resources})
    one_code_of_eight_bits = 0.008
    np.testing.assert_allclose(values, truth(20_000), rtol=0, atol=one_code_of_eight_bits)


@pytest.mark.parametrize("port", [0, TERMINAL])
@pytest.mark.parametrize("mode", ["framed", "text", "raw"])
def test_a_board_that_only_talks_is_joined_in_mid_stream(mode, port):
    simulator = simulator_for(SIMULATED)
    with BoardEmulator(simulator, INPUTS, mode=mode, port=port, talk_only=True) as board:
        step = board.columns.volts_per_code[0]
        source = {"kind": "serial", "port": board.address, "protocol": mode, "volts_per_code": step}
        values = recovered(source, 2000)
    whole = truth(1 << 20)
    start = np.argmin(np.abs(whole[:-1] - values[0]) + np.abs(whole[1:] - values[1]))
    np.testing.assert_allclose(values, whole[start : start + 2000], rtol=0, atol=step)


@pytest.mark.parametrize("port", [0, TERMINAL])
@pytest.mark.parametrize("fault", Fault)
# pyserial leaves a socket that its peer has reset to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
def test_a_fault_on_the_line_is_a_gap_of_exact_length(embedded, fault, port):
    faults = Faults(delay_s=1.6)
    simulator = simulator_for(SIMULATED)
    with BoardEmulator(simulator, INPUTS, port=port, faults=faults, first_counter=2**32 - 999) as b:
        bench = make_bench(source={"kind": "serial", "port": b.address, "timeout": 0.8})
        with (
            Subscriber(embedded.port, "sradc/+/status") as subscriber,
            Client("bench1", embedded.url, timeout=30) as client,
            running_service(bench, embedded.url) as service,
        ):
            blocks = []
            for block in client:
                blocks.append(block)
                if len(blocks) == 1:
                    faults.inject(fault)
                if block.gaps and sum(bool(each.gaps) for each in blocks) == 1:
                    service.stop()
                assert len(blocks) < 1000
    whole = truth(blocks[-1].next_sample)
    for block in blocks:
        expected = whole[block.first_sample : block.next_sample]
        np.testing.assert_allclose(block.values, expected, rtol=0, atol=1e-4)
    reopened = fault in (Fault.DELAY, Fault.DISCONNECT)
    causes = {gap.cause for block in blocks for gap in block.gaps}
    assert (Cause.DEVICE if reopened else Cause.LINK) in causes
    assert service.telemetry.lost == client.lost > 0
    states = [status["state"] for status in subscriber.json("status")]
    if fault is not Fault.DISCONNECT:  # that can be over before its status has been sent
        assert (states[:3] == ["running", "device_offline", "running"]) == reopened
    assert ("device_offline" in [event.kind for event in service.events.recent]) == reopened
    assert any(b.address in event.message for event in service.events.recent) == reopened


def test_a_lost_scope_is_reopened_and_the_gap_counted(embedded):
    faults = Faults()
    with ScopeBank("rigol", simulator_for(SIMULATED), INPUTS, faults=faults) as bank:
        bench = make_bench(source={"kind": "visa", "resource": bank.resources[0], "timeout": 0.5})
        with running_service(bench, embedded.url) as service:
            wait_for(lambda: service.telemetry)
            faults.inject(Fault.DISCONNECT)
            wait_for(lambda: service.telemetry.gaps_unknown)
    kinds = [event.kind for event in service.events.recent]
    assert kinds.index("device_offline") < kinds.index("device_online")
    assert service.telemetry.suspect == 0


def test_a_wrong_baud_rate_or_port_is_named():
    def babble(connection):
        while connection.recv(100):
            connection.sendall(b"\xfe" * 100)

    with TcpPort(babble) as port:
        url = f"socket://127.0.0.1:{port.port}"
        with pytest.raises(DeviceError, match=f"{url}: no hello frame.*check baud"):
            recovered({"kind": "serial", "port": url, "timeout": 0.7})
    with pytest.raises(DeviceError, match="COM99: opening the port failed"):
        recovered({"kind": "serial", "port": "COM99"})


@posix_only
def test_a_port_in_use_is_refused():
    with BoardEmulator(simulator_for(SIMULATED), INPUTS, port=None) as board:
        first = make_device(make_bench(source={"kind": "serial", "port": board.address}))
        first.open()
        with pytest.raises(DeviceError, match=r"exclusively.*another program has the port"):
            recovered({"kind": "serial", "port": board.address})
        first.close()


def checked(spoil, **keys):
    bench = make_bench(**keys)
    return examine(bench, [RawBlock(spoil(make_device(bench).take(8000).volts))])


@pytest.mark.parametrize(
    ("rows", "signs", "slip"),
    [
        ([0, 1, 3, 2, 4, 5], 1, "I and Q of pair 2 are swapped (CH3 and CH4)"),
        ([0, 1, 2, 3, 4, 5], [1, 1, 1, 1, -1, 1], "CH5 is inverted"),
        ([4, 5, 2, 3, 0, 1], 1, "pairs 1 and 3 are exchanged"),
        ([1, 0, 3, 2, 5, 4], 1, "I and Q are swapped in every pair"),
        ([0, 1, 2, 3, 5, 4], [-1, 1, 1, 1, 1, 1], "CH1 is inverted, and I and Q of pair 3"),
    ],
)
def test_check_names_the_wiring_slip(rows, signs, slip):
    found = checked(lambda volts: (volts[rows].T * signs).T)
    assert not found.passed
    assert any(slip in line for line in found.advice)
    assert len(found.advice) <= 3


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda row: row * 0 + 0.1, "flat line"),
        (lambda row: np.minimum(row, 0.2), "clipped"),
        (lambda row: row * 10, "wider than its fold step"),
        (lambda row: np.where(row > 0.3, np.nan, row), "no reading"),
    ],
)
def test_check_finds_the_bad_input(spoil, problem):
    found = checked(lambda volts: np.array([*volts[:3], spoil(volts[3]), *volts[4:]]))
    assert [report.name for report in found.inputs if report.problems] == ["CH4"]
    assert problem in found.inputs[3].problems[0]


@pytest.mark.parametrize("bits", [None, 7])
def test_check_passes_a_sound_bench(bits):
    assert checked(lambda volts: volts, source={"kind": "sim", "bits": bits}).passed


@pytest.mark.parametrize("kind", ["serial", "siglent"])
def test_emulate_prints_a_source_that_check_takes(tmp_path, kind):
    simulated = write_bench(tmp_path)
    with sradc_process("emulate", kind, simulated, stdin=subprocess.PIPE) as emulator:
        lines = [emulator.stdout.readline() for _ in range(5)]
        source = tomllib.loads("".join(lines[2:]))["source"]
        good = sradc("check", write_bench(tmp_path, "a.toml", source=source))
        swapped = ["CH2", "CH1", *INPUTS[2:]]
        bad = sradc("check", write_bench(tmp_path, "b.toml", source=source, inputs=swapped))
        emulator.stdin.write("corrupt\n")
        emulator.stdin.flush()
        wait_for(lambda: "Fault: corrupt" in emulator.stdout.readline())
    assert (good.returncode, "The pairs agree" in good.stdout) == (0, True)
    assert (bad.returncode, "I and Q of pair 1 are swapped" in bad.stdout) == (3, True)


def test_check_fails_otherwise_when_it_cannot_connect(tmp_path):
    resource = f"TCPIP::127.0.0.1::{free_port()}::SOCKET"
    result = sradc("check", write_bench(tmp_path, source={"kind": "visa", "resource": resource}))
    assert (result.returncode, resource in result.stderr) == (1, True)


def test_devices_lists_without_searching_the_network():
    assert re.search(r"(?s)Serial ports.*VISA resources.*not searched", sradc("devices").stdout)
