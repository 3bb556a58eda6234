"""The tutorials' commands run as written, and give the results that the pages state."""

import csv
import json
import re
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import sradc
from benchmarks.processes import sradc_process
from hil.lab import executors
from tests.docs.tutorial import Tutorial, figure


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def quotes(page, printed, *quantities):
    for quantity in quantities:
        assert quantity in page.text
        assert quantity in printed


def test_from_a_scopes_file_to_a_waveform(capsys):
    page = Tutorial("tutorial-capture.md", capsys)
    page.run_next("simulate")
    assert "10 MS/s" in page.run_next("inspect")
    decoded = page.run_next("decode")
    quotes(page, decoded, "±141.5 mV", "±160.9 mV", "±1.12 V")
    assert sradc.load_bench("bench.toml").self_calibrate

    assert figure(decoded, "suspect") == 0
    rows = rows_of("signal.csv")
    assert list(rows[0]) == ["time", "real", "imaginary", "p_wrong", "flags"]
    truth = sradc.simulate("practice.toml", len(rows)).truth.real
    assert np.abs([float(row["real"]) for row in rows] - truth).max() < 0.008

    measured = page.run_next("measure")
    page.states("| Frequency | 4.7 kHz", figure(measured, "frequency"))
    page.states("| Amplitude, peak | 0.9 V", figure(measured, "amplitude") / 1e3)
    page.states("| SINAD | 57 dB", figure(measured, "SINAD"))
    page.states("| ENOB | 9.5 bits", figure(measured, "ENOB"))
    page.states("| Wrong samples | 0", figure(measured, "wrong"))
    page.states("| Longest settling of a fold | 400", figure(measured, "longest settling"))
    assert {file.name for file in Path().glob("*.png")} == {"signal.png", "measured.png"}
    assert page.finished


def test_from_wiring_to_a_passing_test(capsys):
    page = Tutorial("tutorial-verify.md", capsys)
    with sradc_process(*page.next_command("emulate"), stdin=subprocess.DEVNULL) as emulator:
        ports = (found for line in emulator.stdout for found in re.findall(r"::(\d+)::SOCK", line))
        page.run_next("check", {"SCOPE_PORT": next(ports), "GENERATOR_PORT": next(ports)})

        calibrated = page.run_next("calibrate")
        for name in ("CH1", "CH2"):
            page.states("fold steps are 0.4% larger", figure(calibrated, name))
        for adc in json.loads(Path("board.json").read_text("utf-8"))["adcs"]:
            page.states("the noise is 1 mV", adc["sigma_v"] * 1e3)

        verify = page.next_command("verify")
        page.run(verify)
        stated = ["0.3 V | about 50 dB", "0.9 V | about 59 dB"]
        for words, point in zip(stated, rows_of("results/points.csv"), strict=True):
            page.states(words, float(point["sinad_db"]))
        assert "emulators" in Path("results/report.html").read_text("utf-8")

        plan = Path("plan.toml")
        change = re.search(r"change `(.*?)` to `(.*?)`", page.text).groups()
        plan.write_text(plan.read_text("utf-8").replace(*change), "utf-8")
        page.run([*verify, "--force"], status=3)
    assert [point["status"] for point in rows_of("results/points.csv")] == ["fail", "pass"]
    assert page.finished


def test_design_a_board_on_the_simulator(capsys, monkeypatch):
    # Starting the sweep's processes takes seconds, and the results do not depend on them.
    monkeypatch.setattr(executors, "ProcessPoolExecutor", lambda *_, **__: ThreadPoolExecutor(1))
    page = Tutorial("tutorial-design.md", capsys)
    design = page.next_command("design")
    stated = ("±500 mV", "±479.167 mV", "±11.5 V", "10.4 mV", "29.0 dB", "0.063%")
    quotes(page, page.run(design), *stated)

    ideal = page.run_next("measure")
    page.states("SINAD is 80 dB, and", figure(ideal, "SINAD"))
    assert figure(ideal, "wrong") == 0

    page.run_next("sweep")
    percent = [100 * float(row["wrong_rate"]) for row in rows_of("noise.csv")]
    assert percent[:2] == [0, 0]
    page.states("| 5 mV | 0.3%", percent[2])
    page.states("| 7 mV | 3.5%", percent[3])
    assert Path("noise.png").exists()

    assert figure(page.run_next("measure"), "wrong") > 10_000
    calibrating = page.next_command("measure")
    calibrated = page.run(calibrating)
    page.states("SINAD is 80 dB again", figure(calibrated, "SINAD"))
    assert figure(calibrated, "wrong") == 0
    assert page.finished

    bench = Path("bench.toml")
    exchanged = bench.read_text("utf-8").replace("[-0.003, 0.003]", "[0.003, -0.003]")
    bench.write_text(exchanged, "utf-8")
    assert figure(page.run([*calibrating, "--samples", "3000"]), "suspect") == 3000

    assert "`--peak 15V`" in page.text
    page.run([*design, "--peak", "15V", "--force"])
    roomy = tomllib.loads(bench.read_text("utf-8")) | {"max_input": 11.5}
    for error in (0.003, -0.003):
        roomy["source"] |= {"peak": 10, "flaws": {"fold_step_error": [error, -error]}}
        found = sradc.measure(bench=roomy, samples=20_000, self_calibrate=True)
        assert (found.wrong, found.suspect) == (0, 0)


def test_from_a_bench_file_to_a_passing_test_bench(capsys):
    page = Tutorial("fpga.md", capsys)
    printed = page.run_next("export")
    results = Tutorial("performance.md", capsys)
    results.states("| 3 | 12", figure(printed, "latency"))
    results.states("| 12 | 0.25", figure(printed, "rounding error"))
    assert page.run_programs().count("PASS: 2004 vectors") == 2
    assert "PASS: 2004 vectors" in page.text
