"""`check` on live boards whose rate is, or is not, the stated one."""

import pytest
import typer

from benchmarks.benches import make_bench, write_bench
from hil.bench.devices import simulator_for
from hil.cli.check import check
from sim_backend.emulators.board import BoardEmulator

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


def check_text_board(folder, true_rate, stated_rate):
    bench = make_bench(sample_rate=true_rate, source={"kind": "sim", "stimulus": "qam", "seed": 1})
    with BoardEmulator(simulator_for(bench), bench.inputs, mode="text") as board:
        source = {"kind": "serial", "port": board.address, "protocol": "text"}
        source["volts_per_code"] = board.columns.volts_per_code[0]
        check(write_bench(folder, sample_rate=stated_rate, source=source), samples=500)


def test_a_board_at_a_fifth_of_the_stated_rate_fails(tmp_path, capsys):
    with pytest.raises(typer.Exit) as raised:
        check_text_board(tmp_path, 2000, 10_000)
    output = capsys.readouterr().out
    assert raised.value.exit_code == 3
    assert "The pairs agree" in output
    assert "samples a second, not 10,000: correct sample_rate" in output


def test_a_short_capture_at_the_stated_rate_passes(tmp_path, capsys):
    check_text_board(tmp_path, 2000, 2000)
    assert "Measured rate: " in capsys.readouterr().out
