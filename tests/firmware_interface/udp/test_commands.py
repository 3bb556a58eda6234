"""`sradc emulate udp` under `check` and `run`."""

import re
from contextlib import contextmanager

import pytest

from benchmarks.benches import write_bench
from benchmarks.processes import sradc_process
from tests.support import sradc


@contextmanager
def emulated(folder, *faults):
    """Yield a bench file with the table that the emulator prints."""
    bench = write_bench(folder, sample_rate=20e3, source={"kind": "sim"})
    arguments = [part for fault in faults for part in ("--fault", fault)]
    with sradc_process("emulate", "udp", bench, *arguments) as emulator:
        while not (port := re.match(r"port = (\d+)", line := emulator.stdout.readline())):
            assert line, emulator.stderr.read()
        yield write_bench(folder, sample_rate=20e3, source={"kind": "udp", "port": int(port[1])})


def test_check_passes_a_sound_board_and_measures_its_rate(tmp_path):
    with emulated(tmp_path) as bench:
        checked = sradc("check", bench)
    assert checked.returncode == 0, checked.stdout
    rate = re.search(r"Measured rate: ([\d.]+) kS/s", checked.stdout)[1]
    assert float(rate) == pytest.approx(20, rel=0.1)


def test_run_goes_on_through_every_fault_and_reports_them(tmp_path):
    faults = ["lose", "repeat", "late", "cut", "corrupt", "disconnect", "reset"]
    with emulated(tmp_path, *(f"{name}:0.{n + 3}" for n, name in enumerate(faults))) as bench:
        ran = sradc("run", bench, "--duration", 2, "--broker-port", 0)
    assert ran.returncode == 0, ran.stderr
    printed = ran.stdout + ran.stderr
    assert re.search(r"ignored so far: (?=.*\d+ malformed)(?=.*\d+ late or repeated)", printed)
    assert "lost" in printed


def test_udp_has_no_text_protocol(tmp_path):
    refused = sradc("emulate", "udp", write_bench(tmp_path), "--protocol", "text")
    assert (refused.returncode, "only the framed protocol" in refused.stderr) == (1, True)
