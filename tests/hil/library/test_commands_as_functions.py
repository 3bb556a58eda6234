"""`sweep`, `design`, `check`, `init`, `inspect` and `reproduce`, beside their commands."""

import csv
import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

import sradc
from benchmarks.processes import ROOT
from hil.cli import app

BENCH = {
    "sample_rate": 1e5,
    "scale": 0.1,
    "pair": [{"modulus": n, "inputs": f"CH{k}", "sigma": 0.002} for k, n in ((1, 5), (2, 7))],
    "source": {"kind": "sim", "peak": 1.4, "realtime": False},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def run(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    return run


def test_every_command_that_ends_by_itself_is_a_function():
    others = {"demo", "run", "dashboard", "watch", "record", "emulate", "devices", "schema"}
    assert set(get_command(app).commands) - others <= set(sradc.__all__)
    assert sradc.__version__ == version("sradc")


def test_init_writes_a_file_that_serves_as_a_bench():
    written = sradc.init("b.toml", thresholds=np.array([0.18, 0.24]), max_input=np.float32(0.5))
    assert [adc.threshold for adc in written.bench.adc] == [0.18, 0.24]
    assert sradc.load_bench(written) == written.bench
    assert sradc.check(written).passed
    assert sradc.init(plan=True).path == Path("plan.toml")
    with pytest.raises(sradc.InputError, match="exists"):
        sradc.init("b.toml")


def test_inspect_gives_what_the_command_prints(command):
    sradc.simulate(BENCH, 500, output="c.csv")
    found = sradc.inspect("c.csv")
    assert (found.rows, found.channels, found.sample_rate) == (
        500,
        ["CH1", "CH2"],
        pytest.approx(1e5),
    )
    assert command("inspect c.csv") == f"{found}\n"
    assert json.loads(command("inspect c.csv --json"))["max"] == found.max


def test_check_reports_a_fault_without_raising():
    volts = sradc.simulate(BENCH, 5000).volts
    assert sradc.check(BENCH, volts).passed
    report = sradc.check(BENCH, volts * [[1], [0]])
    assert (report.passed, report.found.inputs[1].problems) == (False, ["flat line"])
    assert "flat line" in repr(report)


def test_design_gives_the_commands_figures_and_a_bench_that_meets_them(command):
    assert sradc.design(max_modulus=7, pairs=3).range == 287
    found = sradc.design(full_scale=0.7, bits=np.int64(10), noise=0.002, peak=np.float64(10))
    flags = "design --full-scale 0.7 --bits 10 --noise 2mV --peak 10"
    assert json.loads(command(f"{flags} --json")) == found.figures
    assert command(flags) == f"{found}\n"
    summary = sradc.decode(sradc.simulate(found.bench, 20_000), found.bench).summary
    assert summary.true_error_v == pytest.approx(found.rmse_v, rel=0.05)


def test_a_sweep_in_threads_gives_the_numbers_of_the_commands_processes(command):
    sradc.init("b.toml", thresholds=[0.18, 0.24])
    command("sweep b.toml --values 5mV,20mV --trials 40000 --workers 1 -o s.csv")
    found = sradc.sweep("b.toml", "noise", np.array([0.005, 0.02]), trials=40_000)
    with Path("s.csv").open(encoding="utf-8-sig") as file:
        assert [*csv.DictReader(file)] == [{k: str(v) for k, v in r.items()} for r in found.rows]
    assert sorted(file.name for file in Path().iterdir()) == ["b.toml", "s.csv", "s.png"]


def test_a_script_may_sweep_without_a_main_guard():
    Path("script.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r}); import sradc\n"
        f"print(sradc.sweep({BENCH}, trials=100, method=lambda y, moduli: y[0]).rows[0]['method'])"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "<lambda>\n"


@pytest.mark.parametrize("stimulus", ["tone", "qam", np.repeat([1.0, -0.2], 500)])
def test_snr_is_the_signals_power_over_each_adcs_noise(stimulus):
    rms = np.sqrt(np.mean(sradc.simulate(BENCH, 200_000, stimulus=stimulus).truth ** 2))
    found = sradc.sweep(BENCH, "snr", [50, 60], trials=20_000, stimulus=stimulus)
    errors = [row["rmse_v"] * np.sqrt(2) for row in found.rows]  # two ADCs share the work
    assert 20 * np.log10(rms / np.array(errors)) == pytest.approx([50, 60], abs=0.3)


def test_the_default_snr_reaches_from_failing_to_working():
    rates = [row["wrong_rate"] for row in sradc.sweep(BENCH, "snr", trials=20_000).rows]
    assert rates[0] > 0.02
    assert rates[-1] < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": "colour"}, "over must be one of"),
        ({"values": []}, "one or more finite numbers"),
        ({"values": [np.nan]}, "one or more finite numbers"),
        ({"trials": 0}, "trials must be"),
        ({"method": 3}, "a name, a function or a class"),
        ({"over": "oversampling", "stimulus": np.ones(9)}, "makes its own signal"),
    ],
)
def test_a_sweep_refuses_bad_arguments_by_name(options, message):
    with pytest.raises(sradc.InputError, match=message):
        sradc.sweep(BENCH, **options)


def test_results_and_sweeps_become_pandas_tables_but_do_not_need_it(monkeypatch):
    result = sradc.decode(sradc.simulate(BENCH, 300), BENCH)
    found = sradc.sweep(BENCH, values=[0.01, 0.02], method=["mle", "closed-form"], trials=100)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pandas", None)
        with pytest.raises(ImportError, match="pip install pandas"):
            result.to_pandas()
    frame = result.to_pandas()
    assert np.array_equal(frame[["time", "real"]].T, [result.times, result.values.real])
    assert found.to_pandas().pivot(index="noise", columns="method", values="wrong").shape == (2, 2)


def test_reproduce_writes_nothing_unless_it_is_asked_to(monkeypatch):
    with pytest.raises(sradc.InputError, match="trials must be"):
        sradc.reproduce(trials=5)
    findings = sradc.reproduce(trials=1000)
    assert len(findings) == 8
    assert all(finding.claims for finding in findings)
    assert not any(Path().iterdir())
