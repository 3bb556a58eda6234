"""A circuit's capture, from the command line and the library, with nothing stated."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.circuit_boards import RATE, Case, bench_for, simulator
from core import InputError
from hil.bench import load_bench
from hil.bench.calibration_file import load_calibration
from hil.cli import app
from tests.hil.cli.test_own_board import _in_a_folder, run  # noqa: F401

pytestmark = pytest.mark.usefixtures("_in_a_folder")

SINE = Case(samples=12_000, seed=50)


def save(case=SINE, extra=lambda truth: [], **options):
    """Write scope.csv, and return the true input."""
    raw = simulator(case, bench_for(case, **options)).take(case.samples)
    columns = [np.arange(case.samples) / RATE, *raw.volts, *extra(raw.truth)]
    header = ",".join(["Time (s)", *(f"CH{n} (V)" for n in range(1, len(columns)))])
    np.savetxt("scope.csv", np.transpose(columns), "%.8g", ",", header=header, comments="")
    return raw.truth


def test_decode_says_what_it_found_and_saves_it(capsys):
    truth = save(extra=lambda truth: [0.1 * truth, 1.0 * (truth > 0), np.zeros(len(truth))])
    saving = ["--save-bench", "bench.toml", "--save-calibration", "board.json"]
    assert run("decode", "scope.csv", "-o", "signal.npy", *saving) == 0
    said = capsys.readouterr().out
    assert "Thresholds: CH1 ±14" in said
    assert "CH3 shows the signal unfolded" in said
    assert np.abs(np.load("signal.npy") - truth).max() < 0.012
    assert load_bench("bench.toml").inputs == ["CH1", "CH2"]  # not the generator's square wave
    again = sradc.decode("scope.csv", "bench.toml", calibration="board.json")
    assert np.abs(again.values - np.load("signal.npy")).max() < 0.001


@pytest.mark.parametrize("board", ["one channel", "two channels"])
def test_check_passes_the_bench_that_init_has_written(board, capsys):
    save(replace(SINE, board=board))
    assert (run("init", "scope.csv"), run("check", "bench.toml")) == (0, 0)
    assert "sigma" not in capsys.readouterr().out


def test_check_names_a_counter_that_has_run_out(capsys):
    save(circuit={"counter_bits": 3, "output_limit": 1.0}, source={"peak": 1.1})
    assert (run("init", "scope.csv"), run("check", "bench.toml")) == (0, 3)
    assert "counter has probably run out" in " ".join(capsys.readouterr().out.split())


def test_a_level_that_the_capture_does_not_settle_is_asked_for():
    truth = save(Case("one channel", "qam", 1000, 5, 12_000, 51))
    unsure = sradc.decode("scope.csv")
    assert unsure.suspect.all()
    assert any("--signal-mean" in event.message for event in unsure.events)
    told = sradc.decode("scope.csv", signal_mean=float(truth.mean()))
    assert told.suspect.mean() < 0.01
    assert np.abs(told.values - truth).max() < 0.02


def test_thresholds_that_a_fast_signal_does_not_show_are_asked_for():
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 2000))
    with pytest.raises(InputError, match="give --thresholds"):
        sradc.decode(noise)
    case = Case("four channels", "qam", 1.3, 0.01, 8000, 52)
    truth = save(case, circuit={"skew": [0.0] * 4})
    result = sradc.decode("scope.csv", thresholds=[0.14, 0.16, 0.18, 0.2])
    assert result.suspect.mean() < 0.02
    assert np.sum(np.abs(result.values - truth)[~result.suspect] > 0.05) <= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [0.141, -1]}, "--thresholds must be positive"),
        ({"thresholds": [0.1] * 3}, "fewer than the thresholds"),
        ({"signal_mean": np.nan}, "--signal-mean must be a number"),
        ({"bench": bench_for(SINE), "max_input": 1.0}, "put those facts in the bench file"),
        ({"calibration": "board.json"}, "give --bench too"),
        ({"save_bench": "scope.csv", "force": True}, "the capture"),
    ],
)
def test_facts_that_cannot_be_used_are_refused(options, message):
    save(replace(SINE, samples=1000))
    with pytest.raises(InputError, match=message):
        sradc.decode("scope.csv", **options)


KNOWN = {"bit_errors": [0.0, 0.0, 0.0, 0.008], "overlap": 0.02, "ringing_decay": 9e-8}
EXACT = {"mismatch": 0.0, "flaws": {}}


@pytest.mark.parametrize("board", ["one channel", "two channels"])
def test_calibrate_gives_a_designer_the_steps_the_overlap_and_the_fold(board):
    case = replace(SINE, board=board)
    save(case, circuit=KNOWN, source=EXACT)
    report = sradc.calibrate("scope.csv", bench_for(case), output="board.json", plot="board.png")
    first = report.circuits["CH1"]
    expected = 0.008 * (first["first_count"] + np.arange(len(first["step_errors_v"])) == -1)
    np.testing.assert_allclose(first["step_errors_v"], expected, atol=8e-4)
    assert first["overlap_v"] == pytest.approx(0.02, abs=0.004)
    assert first["settling_s"] == pytest.approx(0.45e-6, abs=0.11e-6)
    assert (first["fold_shape"][0], first["fold_shape"][-1]) == pytest.approx((0, 1), abs=0.005)
    assert "overlap" in repr(report)
    assert len(report.plot().axes) == 4 * len(report.circuits)


def test_a_calibration_file_keeps_the_circuits_and_suits_another_time_base(tmp_path):
    bench = bench_for(SINE)
    save()
    report = sradc.calibrate("scope.csv", bench, output="board.json")
    loaded = load_calibration("board.json", bench)
    for ours, theirs in zip(loaded.circuits, report.calibration.circuits, strict=True):
        np.testing.assert_array_equal(ours.deviations, theirs.deviations)
        assert (ours.timing, ours.first, ours.skew) == (theirs.timing, theirs.first, theirs.skew)

    faster = bench.model_copy(update={"sample_rate": 4 * RATE, "self_calibrate": False})
    raw = simulator(replace(SINE, oversampling=4000), faster).take(20_000)
    result = sradc.decode(raw.volts, faster, calibration="board.json")
    assert np.abs(result.values - raw.truth).max() < 0.012

    document = json.loads((tmp_path / "board.json").read_text())
    assert document["version"] == 3
    document["adcs"][0]["circuit"]["step_uncertainties_v"].pop()
    (tmp_path / "board.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="one step fewer"):
        load_calibration("board.json", bench)


def test_one_adc_is_calibrated_from_a_fast_signal_too():
    case = Case("one channel", "qam", 6, 0.001, 12_000, 53)
    source = {"mismatch": 0.0, "flaws": {"fold_step_error": 0.02}}
    save(case, circuit={"bit_tolerance": 0.0}, source=source)
    found = sradc.calibrate("scope.csv", bench_for(case)).calibration
    assert found.fold_step == pytest.approx(1.02 * 0.282, rel=0.003)


def test_a_plan_can_limit_a_circuits_figures():
    bench = bench_for(SINE, KNOWN, EXACT)
    limits = {"step_error_v": {"max": "5 mV"}, "settling_s": {"max": "1 us"}, "wrong": {"max": 0}}
    step = {"stimulus": "tone", "peak": 0.9, "frequency": 4700.0, "limits": limits}
    (point,) = sradc.verify({"samples": 8192, "step": [step]}, bench).points
    assert [failure.partition(":")[0] for failure in point.failures] == ["largest error of a step"]
    assert point.figures["step_error_v"] == pytest.approx(0.008, abs=0.001)


@pytest.mark.parametrize(
    "command",
    [
        "init scope.csv --plan --force",
        "init scope.csv --plan",
        "init scope --plan --force",
        "init scope.csv --from other.csv --force",
        "init typo.csv",
        "init typo.CSV --thresholds 0.1,0.12",
        "decode other.csv --save-bench scope.csv --force",
        "design --full-scale 1 --bits 8 --noise 0.001 --peak 5 -o scope.csv --force",
    ],
)
def test_no_toml_is_written_over_a_capture_or_under_its_suffix(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict.fromkeys(["scope.csv", "scope", "other.csv"], "t,CH1\n0,1\n1,2\n")
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(sradc.InputError, match=r"ends in \.toml|does not exist") as refused:
        app(command.split(), standalone_mode=False)
    assert "--force" not in str(refused.value)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("preset", "overlap"), [("ideal", 0), ("circuit", 0.04 * 0.32)])
def test_a_brisk_sine_separates_the_overlap_from_the_loops_delay(preset, overlap):
    adcs = [{"input": "CH1", "threshold": 0.141}, {"input": "CH2", "threshold": 0.16}]
    source = {"kind": "sim", "preset": preset, "frequency": 6.1e3, "peak": 0.9, "seed": 5}
    bench = {"sample_rate": 3e6, "max_input": 1, "adc": adcs, "source": source}
    found = sradc.measure(bench=bench, samples=20_000, self_calibrate=True)
    assert found.overlap_v == pytest.approx(overlap, abs=0.002)
