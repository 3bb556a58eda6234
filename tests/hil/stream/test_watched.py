"""What a source finds out while it runs reaches the user."""

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench
from firmware_interface import FileDevice
from hil.bench.devices import make_device, simulator_for
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.scopes import ScopeBank

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")

TWO_ADCS = {"moduli": [3, 4], "real": True}


@pytest.mark.parametrize(("stated", "warnings"), [(2000, 0), (10_000, 1)])
def test_a_board_that_is_slower_than_stated_is_reported(stated, warnings):
    true = make_bench(sample_rate=2000)
    with BoardEmulator(simulator_for(true), true.inputs, mode="text") as board:
        source = {"kind": "serial", "port": board.address, "protocol": "text"}
        source["volts_per_code"] = board.columns.volts_per_code[0]
        with sradc.stream(make_bench(sample_rate=stated, source=source)) as stream:
            next(block for block in stream if block.next_sample > 5000)
    found = [event.message for event in stream.events if event.kind == "rate"]
    assert len(found) == warnings
    assert all("samples a second, not 10,000" in message for message in found)


@pytest.mark.parametrize("passed", [False, True])
def test_a_scope_set_to_high_resolution_in_mid_run_is_reported(passed):
    simulated = make_bench(**TWO_ADCS)
    with ScopeBank(
        "keysight", simulator_for(simulated), simulated.inputs, record_length=300
    ) as bank:
        bench = make_bench(**TWO_ADCS, source={"kind": "visa", "resource": bank.resources})
        with sradc.stream(bench, make_device(bench) if passed else None) as stream:
            next(stream)
            assert "resolution" not in str(stream.events)
            bank.scopes[0].answer("ACQ:TYPE HRES")
            next(
                block for block in stream if "resolution" in str(stream.events) or block.burst > 50
            )
    assert "resolution" in str(stream.events)


@pytest.mark.parametrize("passed", [False, True])
def test_a_line_skipped_late_in_a_file_is_reported(tmp_path, passed):
    rows = "".join(f"{a:.5f},{b:.5f}\n" for a, b in np.zeros((50_000, 2)))
    (tmp_path / "log.txt").write_text(f"{rows}Board is ready\n{rows[:160]}")
    source = {"kind": "file", "path": str(tmp_path / "log.txt"), "realtime": False}
    device = FileDevice(source["path"]) if passed else None
    stream = sradc.stream(make_bench(**TWO_ADCS, source=source), device)
    assert sum(block.count for block in stream) == 50_010
    assert [event.level for event in stream.events if "Board is ready" in event.message] == [
        "warning"
    ]
