"""Files as each released format version wrote them. They must open in every later release."""

from pathlib import Path

import numpy as np
import pytest

from hil import load_bench, load_calibration
from hil.lab.plan import load_plan
from hil.report.verification import read_report
from sradc import decode, simulate
from tests.support import sradc

V1 = Path(__file__).parent / "v1"


def test_a_version_1_bench_file_and_calibration_open():
    bench = load_bench(V1 / "bench.toml")
    calibration = load_calibration(V1 / "calibration.json", bench)
    assert (bench.inputs, bench.moduli.range) == (["CH1", "CH2"], pytest.approx(1.44))
    assert calibration.fold_step == pytest.approx([0.36 * 1.004, 0.48 * 0.997], rel=0.01)
    assert [table is not None for table in calibration.linearity] == [True, False]


def test_a_version_1_recording_decodes_to_its_stored_results(tmp_path):
    assert sradc("decode", V1 / "run", "-o", tmp_path / "again.npy").returncode == 0
    stored = np.fromfile(V1 / "run-results.sigmf-data", "<c16")
    np.testing.assert_allclose(np.load(tmp_path / "again.npy"), stored, rtol=0, atol=1e-12)
    np.testing.assert_allclose(stored, 0.65 * np.cos(2 * np.pi * 0.004 * np.arange(200)), atol=0.01)


def test_a_version_1_plan_and_report_open():
    folder = V1.with_name("plan-v1")
    points, report = load_plan(folder / "plan.toml").points(), read_report(folder)
    assert (len(points), points[0].peak.of(10), points[0].limits["sinad_db"].min) == (12, 1, 30)
    assert [point.status for point in report.points] == ["fail", "pass"]
    assert report.points[1].figures["amplitude_v"] == pytest.approx(0.6, rel=1e-3)


def test_a_bench_in_volts_and_its_version_2_calibration_still_open():
    bench = load_bench(Path(__file__).parent / "calibration-v2" / "bench.toml")
    capture = simulate(bench, 5000)
    result = decode(capture, bench)
    assert np.mean(np.abs(result.values - capture.truth) < 0.02) > 0.99
    assert result.suspect.mean() < 0.05


def test_a_version_3_calibration_of_a_circuit_opens():
    bench = load_bench(Path(__file__).parent / "calibration-v3" / "bench.toml")
    capture = simulate(bench, 12_000)
    result = decode(capture, bench)
    assert np.abs(result.values - capture.truth).max() < 0.01
    assert not result.suspect.any()
