"""Running a plan on the simulator: its verdicts, their reasons, and what it writes."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import sradc
from benchmarks.boards import BOARDS
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from hil.cli import app

LIMITS = {"sinad_db": {"min": 60}, "wrong": {"max": 0}}
PLAN = {"samples": 2048, "step": [{"peak": [5.0, 10.0], "frequency": 7e3, "limits": LIMITS}]}


def board(name="complex", keys=None, **source):
    return BOARDS[name] | {"source": {"kind": "sim", "noise": 0.002, **source}} | (keys or {})


def files_in(folder):
    report = json.loads((folder / "report.json").read_text("utf-8"))
    rows = list(csv.DictReader((folder / "points.csv").read_text("utf-8").splitlines()))
    suite = ElementTree.parse(folder / "junit.xml").getroot()[0]
    return report, rows, suite, (folder / "report.html").read_text("utf-8")


def test_a_sound_board_passes_and_every_output_says_that_it_was_simulated(tmp_path):
    result = sradc.verify(PLAN, board(), output=tmp_path)
    report, rows, suite, page = files_in(tmp_path)
    # Three pairs of 2 mV leave 2·(2 mV)²/3 of noise.
    expected = [10 * np.log10(peak**2 / (2 * 0.002**2 / 3)) for peak in (5, 10)]
    assert result.passed
    assert [float(row["sinad_db"]) for row in rows] == pytest.approx(expected, abs=0.4)
    assert (report["result"], report["kind"], rows[0]["kind"]) == ("pass", *["simulator"] * 2)
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("2", "0", "0")
    assert "simulator" in suite.get("name")
    assert "PASS on the simulator, not on hardware" in page
    assert "http" not in page.replace(page[page.index("base64") : page.index("<h2>Points")], "")
    assert not list(tmp_path.glob("point-*"))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"dead": ["Q7"]}, "stuck, on Q7"),
        ({"noise": 0.009}, "noise: it is"),
        ({"flaws": {"distortion": 0.001}}, "distortion: the harmonics"),
        ({"iq_exchanged": True}, "I and Q are exchanged"),
    ],
)
def test_a_bad_board_fails_for_the_right_reason(source, cause):
    report = sradc.verify(PLAN | {"step": [PLAN["step"][0] | {"peak": 6.0}]}, board(**source))
    assert (report.result, bool(report)) == ("fail", False)
    assert cause in report.points[0].causes[0]


def test_a_peak_beyond_the_bench_is_named_as_the_cause():
    step = {"peak": 16.0, "frequency": 7e3, "samples": 1000, "limits": LIMITS}
    assert "beyond the bench's limit" in sradc.verify({"step": [step]}, board()).points[0].causes[0]


def test_exchanged_parts_fail_without_any_limit():
    plan = {"step": [{"peak": 5.0, "frequency": 7e3, "samples": 1000}]}
    assert sradc.verify(plan, board(iq_exchanged=True)).result == "fail"


def test_a_failing_point_keeps_a_capture_that_measures_the_same(tmp_path):
    report = sradc.verify(PLAN, board(noise=0.007), output=tmp_path)
    assert [point.status for point in report.points] == ["fail", "pass"]
    again = sradc.measure(tmp_path / report.points[0].capture)
    assert again.sinad_db == pytest.approx(report.points[0].figures["sinad_db"], abs=0.01)
    with pytest.raises(sradc.InputError, match="--force"):
        sradc.verify(PLAN, board(), output=tmp_path)
    better = sradc.verify(PLAN, board(), output=tmp_path, compare=tmp_path, force=True)
    _, rows, _, page = files_in(tmp_path)
    assert not list(tmp_path.glob("point-*"))
    assert better.points[0].earlier == report.points[0].figures
    gained = float(rows[0]["sinad_db"]) - float(rows[0]["earlier_sinad_db"])
    assert gained == pytest.approx(20 * np.log10(3.5), abs=0.5)
    assert f"({gained:+.1f})" in page


def test_a_limit_on_a_figure_that_has_no_value_is_no_pass():
    step = {"peak": 0.5, "frequency": 7e3, "samples": 1000, "limits": {"image_db": {"min": 9}}}
    report = sradc.verify({"step": [step]}, board("two channels"))
    assert (report.result, report.points[0].status) == ("incomplete", "not measured")


def test_an_interrupted_run_keeps_its_points_and_does_not_pass(tmp_path):
    def interrupt(point, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sradc.verify(PLAN, board(), output=tmp_path, on_point=interrupt)
    report, rows, suite, page = files_in(tmp_path)
    assert [row["status"] for row in rows] == ["pass", "not run"]
    assert (report["result"], suite.get("errors")) == ("incomplete", "1")
    assert "it was interrupted" in page


class Recorder:
    """A generator that only notes what it is told."""

    def __init__(self):
        self.calls = []

    def open(self):
        self.calls.append("open")
        return sradc.GeneratorInfo("<b>maker</b>\x07")

    def apply(self, waveform):
        self.calls.append("apply")

    def off(self):
        self.calls.append("off")

    def close(self):
        pass


class Unplugged:
    def open(self):
        raise sradc.DeviceError("COM9 is gone")

    def blocks(self, stop):
        yield from ()

    def close(self):
        pass


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ({"peak": 6.5, "frequency": 1e3}, "max_output is 6 V"),
        ({"peak": -6.5, "stimulus": "dc"}, "max_output is 6 V"),
        ({"peak": 1.0, "frequency": 30e3, "stimulus": "two_tones"}, "step 2.*half the sample rate"),
        ({"peak": 1.0, "stimulus": "absent.wav"}, "absent.wav"),
    ],
)
def test_the_whole_plan_is_checked_before_the_generator_is_touched(last, message, tmp_path):
    plan, generator = {"step": [{"peak": 1.0, "frequency": 1e3}, last]}, Recorder()
    bench = BOARDS["complex"] | {"generator": {"max_output": 6.0}}
    with pytest.raises((sradc.InputError, OSError), match=message):
        sradc.verify(plan, bench, device=Unplugged(), generator=generator, output=tmp_path / "run")
    assert generator.calls == []
    assert not list(tmp_path.iterdir())


def test_a_device_that_is_gone_is_given_up_on_and_text_stays_text(tmp_path):
    step = {"name": "=<i>1</i>", "peak": [1.0] * 5, "frequency": 1e3, "settle": 0}
    bench, generator = BOARDS["complex"] | {"generator": {"max_output": 6.0}}, Recorder()
    result = sradc.verify(
        {"step": [step]}, bench, device=Unplugged(), generator=generator, output=tmp_path
    )
    _, rows, suite, page = files_in(tmp_path)
    assert [point.status for point in result.points] == ["not measured"] * 3 + ["not run"] * 2
    assert (result.result, suite.get("errors"), generator.calls[-1]) == ("incomplete", "5", "off")
    assert (rows[0]["step"], rows[0]["reason"]) == ("'=<i>1</i>", "COM9 is gone")
    assert "<i>" not in page
    assert "<b>" not in page


def test_a_board_that_ignores_the_generator_fails():
    bench = check_bench(board(keys={"generator": {"max_output": 12.0}}), "bench")

    class Deaf:  # it plays its own tone
        def __init__(self):
            simulator = simulator_for(bench)
            self.open, self.blocks, self.close = simulator.open, simulator.blocks, simulator.close

    assert sradc.verify(PLAN, bench, device=Deaf(), generator=Recorder()).result == "fail"


@pytest.mark.parametrize("keys", [{}, {"centered": False}])
def test_a_bench_that_calibrates_itself_does_so_before_its_small_signals(keys):
    steps = [
        {"peak": ["5%", "90%"], "frequency": "1.03%"},
        {"peak": "90%", "stimulus": "qam"},
        {"peak": "50%", "stimulus": "dc"},
    ]
    plan = {"samples": 2048, "limits": {"wrong": {"max": 0}, "suspect": {"max": 0}}, "step": steps}
    bench = board("two channels", keys | {"self_calibrate": True}, mismatch=0.01, noise=5e-4)
    report = sradc.verify(plan, bench)
    assert report.passed, report
    assert len(report.calibration["adcs"]) == 2


def test_the_standard_plan_passes_on_the_starter_bench_and_the_exit_status_tells(
    tmp_path, monkeypatch, capsys
):
    def run(command):
        return app(command.split(), standalone_mode=False) or 0

    monkeypatch.chdir(tmp_path)
    run("init")
    run("init --plan")
    plan = tmp_path / "plan.toml"
    plan.write_text(plan.read_text("utf-8").replace("16384", "4096"), "utf-8")
    assert run("verify plan.toml --bench bench.toml") == 0
    assert "12/12  pass" in capsys.readouterr().out
    for status, limit in ((3, "enob"), (1, "imd_db")):
        plan.write_text(f"[[step]]\npeak = 5\nfrequency = 7e3\nlimits.{limit}.min = 30", "utf-8")
        assert run("verify plan.toml --bench bench.toml") == status
