"""`check` on live boards whose rate is, or is not, the stated one."""

import pytest
import typer

from benchmarks.benches import make_bench, write_bench
from hil.bench.devices import simulator_for
from hil.cli.check import check
from sim_backend.emulators.board import BoardEmulator

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


def check_board(folder, true_rate, stated_rate, mode="text"):
    bench = make_bench(sample_rate=true_rate, source={"kind": "sim", "stimulus": "qam", "seed": 1})
    with BoardEmulator(simulator_for(bench), bench.inputs, mode=mode) as board:
        source = {"kind": "serial", "port": board.address, "protocol": mode}
        source["volts_per_code"] = board.columns.volts_per_code[0]
        check(bench_file=write_bench(folder, sample_rate=stated_rate, source=source), samples=200)


@pytest.mark.parametrize(("mode", "rate"), [("text", 2000), ("raw", 120)], ids=["text", "seldom"])
def test_a_board_at_a_fifth_of_the_stated_rate_fails(tmp_path, capsys, mode, rate):
    with pytest.raises(typer.Exit) as raised:
        check_board(tmp_path, rate, 5 * rate, mode)
    output = capsys.readouterr().out
    assert raised.value.exit_code == 3
    assert "The pairs agree" in output
    assert f"samples a second, not {5 * rate:,}: correct sample_rate" in output


def test_a_short_capture_at_the_stated_rate_passes(tmp_path, capsys):
    check_board(tmp_path, 2000, 2000)
    assert "Measured rate: " in capsys.readouterr().out
