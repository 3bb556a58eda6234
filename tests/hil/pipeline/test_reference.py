"""A reference gives the true error, and has no part in decoding."""

import numpy as np
import pytest

import sradc
from benchmarks.boards import Bursts, bench_of, signal_for
from sim_backend import AdcModel

TWO = bench_of("two channels", reference="CH3")


def simulated(board, names, count=20_000, stimulus="qam", **reference):
    source = {"kind": "sim", "stimulus": stimulus, "reference": reference}
    bench = bench_of(board, reference=names, source=source)
    return bench, sradc.simulate(bench, count)


def move_by_a_fold(bench, capture, places):
    """Give some samples the readings of another input, on which all the ADCs agree."""
    other = capture.truth[places] - 0.45 * np.sign(capture.truth[places].real)
    adcs = AdcModel(bench.moduli, real=bench.is_real)
    capture.volts[: len(bench.inputs), places] = adcs.convert(other)


@pytest.mark.parametrize(
    ("board", "names", "reference"),
    [
        ("two channels", "CH3", {"gain": 0.5, "offset": 0.07, "delay": 3, "bits": 5}),
        ("two channels", "CH3", {"gain": 0.1, "delay": -17.4, "noise": 0.001}),
        ("complex", ["I", "Q"], {"gain": 0.9, "offset": -0.1, "delay": 0.5, "bits": 8}),
    ],
)
def test_wrong_samples_are_counted_whatever_its_gain_offset_and_delay(board, names, reference):
    bench, capture = simulated(board, names, **reference)
    move_by_a_fold(bench, capture, np.arange(200, 19_800, 400))
    summary = sradc.decode(capture.volts, bench).summary
    assert summary.true_wrong == 49
    assert summary.true_compared > 19_900
    assert summary.reference_gain == pytest.approx(reference["gain"], rel=0.005)
    assert summary.reference_delay == pytest.approx(reference["delay"], abs=0.05)
    assert summary.reference_offset_v == pytest.approx(reference.get("offset", 0), abs=0.003)


def test_the_true_error_is_that_against_the_input():
    bench, capture = simulated("two channels", "CH3", stimulus="tone", gain=2.0, delay=2)
    result = sradc.decode(capture.volts, bench)
    rms = np.sqrt(np.mean(np.abs(result.values - capture.truth) ** 2))
    assert result.summary.true_error_v == pytest.approx(rms, rel=0.05)


def test_it_still_counts_when_most_samples_are_wrong():
    bench, capture = simulated("two channels", "CH3", delay=4)
    places = np.flatnonzero(np.random.default_rng(0).random(20_000) < 0.6)
    others = capture.truth[places] + np.random.default_rng(1).choice([-1, 1], len(places)) * 0.3
    capture.volts[:2, places] = bench.moduli.fold(others.real, centered=True)
    result = sradc.decode(capture.volts, bench)
    wrong = np.sum(np.abs(result.values - capture.truth) > bench.moduli.scale)
    assert result.summary.true_wrong == pytest.approx(wrong, rel=0.02)


def test_silence_before_the_signal_and_short_bursts_are_compared_too():
    signal = np.concatenate([np.zeros(30_000), signal_for(TWO, "speech", 10_000)])
    volts = np.vstack([AdcModel(TWO.moduli, 5e-4, real=True).convert(signal), signal.round(1)])
    for capture, count in ((volts, 40_000), (Bursts(volts[:, -5000:]), 5000)):
        summary = sradc.decode(capture, TWO).summary
        assert (summary.true_compared, summary.true_wrong) == (count, 0)
    quiet = sradc.decode(volts[:, :30_000], TWO).summary
    assert quiet.true_wrong is None
    assert "not compared" in str(quiet)


def test_no_reference_however_bad_changes_a_result(tmp_path):
    bench, capture = simulated("two channels", "CH3", 5000)
    bench = bench.model_copy(update={"self_calibrate": True})
    without = sradc.decode(capture.volts[:2], bench)
    capture.volts[2] = np.random.default_rng(0).normal(size=5000)
    capture.volts[2, 100:110], capture.volts[2, 200] = np.inf, np.nan
    np.save(tmp_path / "capture.npy", capture.volts.T)
    result = sradc.decode(tmp_path / "capture.npy", bench)
    for name in ("values", "p_wrong", "flags"):
        np.testing.assert_array_equal(getattr(result, name), getattr(without, name))
    assert "reference on CH3 does not follow the result" in str(result)
    assert without.summary.true_wrong is None


def test_it_is_kept_as_read_in_the_csv_and_the_plot(tmp_path):
    bench, capture = simulated("two channels", "CH3", 2000, gain=0.5, bits=6)
    result = sradc.decode(capture, bench, output=tmp_path / "out.csv", upsample=2)
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["reference_CH3"][::2], capture.volts[2])
    assert np.isnan(table["reference_CH3"][1::2]).all()
    inputs, detail, *_ = result.plot().axes
    assert inputs.get_xlim() == detail.get_xlim()
    recovered, reference = (line.get_ydata() for line in detail.lines)
    assert np.nanmax(np.abs(recovered - reference)) < 0.03
