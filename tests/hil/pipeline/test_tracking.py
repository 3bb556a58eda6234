"""Tracking with no bandwidth, through the commands and the pipeline."""

import numpy as np
import pytest

import sradc
from benchmarks import following, honesty, honesty_in_time, tracking
from benchmarks.benches import make_bench
from benchmarks.boards import live
from hil.bench.devices import simulator_for
from hil.cli import app
from sim_backend import AdcModel


@pytest.fixture
def signals(shared):
    return shared / "signals"


@pytest.mark.parametrize("name", tracking.GLITCHING)
def test_a_glitching_board_is_corrected(name):
    found = tracking.glitching(name, seed=7, samples=131_072)
    assert (found.all_wrong <= 1e-4, found.trusted >= 0.99, found.is_honest) == (True,) * 3, found


@pytest.mark.parametrize("name", tracking.HARD)
def test_a_hard_signal_on_one_adc_gets_its_shape(name):
    for seed in (31, 32):
        wrong_shape, found = tracking.hard(name, seed)
        assert (wrong_shape, found.is_honest) == (0, True), found


def test_a_weather_radars_two_channels(signals):
    found = tracking.radar(signals)
    assert (found.all_wrong <= 0.005, found.trusted >= 0.8, found.is_honest) == (True,) * 3, found


@pytest.mark.parametrize("name", ["ecg", "sung_note"])
def test_a_real_signal_is_recovered_by_one_adc_and_by_two(signals, name):
    loud = [tracking.recording(signals / f"{name}.npy", peak) for peak in (2, 8, 4 * 0.72)]
    scores = [tracking.score(tracking.folded_once(signal), signal, 0.5) for signal in loud[:2]]
    for found in (*scores, tracking.folded_twice(loud[2])):
        assert (found.all_wrong <= 1e-3, found.trusted >= 0.8, found.is_honest) == (True,) * 3, (
            found
        )


@pytest.mark.parametrize(
    ("name", "peak", "most"), [("guitar", 8, 0.14), ("ppg", 2, 0.61), ("ppg", 4, 0.83)]
)
def test_a_real_signal_that_is_too_fast_is_flagged(signals, name, peak, most):
    signal = tracking.recording(signals / f"{name}.npy", peak)
    found = tracking.score(tracking.folded_once(signal), signal, 0.5)
    assert (found.all_wrong <= most, found.is_honest) == (True, True), found


def test_the_command_decodes_a_folded_ecg(signals, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signal = tracking.recording(signals / "ecg.npy", 4)
    np.savetxt(
        "ecg.csv", np.rint((signal - np.rint(signal)) * 256) / 256, header="CH1", comments=""
    )
    for line in (
        "init --thresholds 0.5 --max-input 5",
        "decode ecg.csv --bench bench.toml -o out.npy",
    ):
        assert not app(line.split(), standalone_mode=False)
    assert np.abs(np.load("out.npy") - signal).max() < 0.003


def test_a_second_dead_pair_is_named_with_the_range_that_is_truly_left():
    moduli, source = ["4+5i", "4-5i", "7+2i", "7-2i"], {"kind": "sim", "stimulus": "noise"}
    bench = make_bench(moduli=moduli, max_input=2.0, source=source)
    raw = simulator_for(bench).take(12_000)
    raw.volts[0, 3000:], raw.volts[3, 6000:], raw.volts[6, 9000:] = 0.1, -0.2, 0.15
    result = sradc.decode(raw.volts, bench)
    first, second, third = (each.message for each in result.events if each.kind == "stuck")
    assert first == "pair 1 (4+5i) is stuck, on CH1; continuing with the other pairs"
    assert second == "pair 2 (4-5i) is stuck, on CH4; continuing with the other pairs"
    assert third.startswith("pair 4 (7-2i) is stuck, on CH7; the other pairs cover only 294 mV")
    assert np.abs(result.values - raw.truth)[~result.suspect].max() < 0.1


def test_a_file_is_held_longer_than_a_slow_live_bench_and_loses_fewer_samples_by_it():
    source = {"kind": "sim", "stimulus": "noise", "flaws.glitch_rate": 0.03}
    bench = make_bench(sample_rate=10.0, source=source)
    raw = simulator_for(bench).take(3000)
    results = sradc.decode(raw.volts, bench), live(bench, raw.volts)[0]
    in_a_file, as_live = (np.sum(np.abs(each.values - raw.truth) > 0.1) for each in results)
    assert in_a_file < as_live < 60


@pytest.mark.parametrize("seed", [49, 149])
def test_a_probe_that_goes_astray_in_a_wide_band_is_followed_by_a_better_one(seed):
    bench = following.following(following.THREE, 5 * following.RANGE, 2)
    signal = following.band_noise(bench, 4096, seed)
    result, _ = live(bench, AdcModel(bench.moduli, 0.002, seed=seed).convert(signal))
    assert np.abs(result.values - signal).max() < 0.1


@pytest.mark.parametrize(
    "cell",
    [
        honesty.Cell("real 3", True, False, None, "noise", "railed", 0),
        honesty.Cell("complex 2", False, True, None, "fast tone", "stuck", 0),
    ],
)
def test_a_cycle_of_whole_periods_that_a_model_has_learned_is_not_trusted(cell):
    assert honesty.run_cell(cell).passes


@pytest.mark.parametrize("board", ["real 3", "complex 3"])
def test_too_few_pairs_are_not_trusted_where_two_inputs_read_nearly_alike(board):
    assert honesty.run_cell(honesty.Cell(board, True, True, 0.125, "bursts", "stuck", 77)).passes


def test_a_slip_in_a_large_signal_is_not_learned_as_its_usual_wandering():
    cell = honesty_in_time.Cell("one ADC", 0.04, "noise", "noise burst", 0)
    assert honesty.run_cell(cell).passes
