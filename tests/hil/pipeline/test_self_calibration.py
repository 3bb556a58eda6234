"""Learning the ADCs from the stream, and what must not be learned."""

import numpy as np
import pytest

import sradc
from benchmarks.boards import (
    BOARDS,
    bench_of,
    drifting,
    live,
    random_board,
    signal_for,
    wrong_folds,
)
from firmware_interface import RawBlock
from hil.pipeline import Pipeline
from hil.storage.state_file import pack_state, read_state

TWO = bench_of("two channels", self_calibrate=True)


@pytest.mark.parametrize("board", BOARDS)
def test_it_is_suspect_until_learned_and_then_follows_drift(board):
    bench = bench_of(board, self_calibrate=True)
    signal = signal_for(bench, "qam", 150_000)
    result, events = live(bench, drifting(random_board(bench, 1), signal, 0.002))
    wrong = wrong_folds(bench, result.values, signal)
    assert result.suspect[:2000].all()
    assert not np.any(wrong & ~result.suspect)
    assert (wrong | result.suspect)[40_000:].mean() <= 1e-3
    assert events == ["calibrated"]


def test_a_fixed_calibration_does_not_survive_the_drift_that_is_followed():
    fixed, signal = bench_of("two channels"), signal_for(TWO, "nyquist", 100_000)
    volts = drifting(random_board(TWO, 2), signal, 0.012, seed=1)
    start = sradc.calibrate(volts[:, :5000], fixed).calibration
    bad = [
        (wrong_folds(TWO, result.values, signal) | result.suspect).mean()
        for result, _ in (live(bench, volts, start) for bench in (fixed, TWO))
    ]
    assert bad[0] > 0.05
    assert bad[1] < 1e-3


def test_decode_goes_back_and_what_it_learned_can_be_saved(tmp_path):
    adcs, fixed = random_board(TWO, 3), bench_of("two channels")
    signal = np.concatenate([np.zeros(50_000), signal_for(TWO, "speech", 20_000)])
    volts = adcs.convert(signal)
    result = sradc.decode(volts, fixed, save_calibration=tmp_path / "learned.json")
    again = sradc.decode(volts, fixed, calibration=tmp_path / "learned.json")
    for each in (result, again):
        assert not each.suspect.any()
        assert np.abs(each.values - signal).max() < 0.01


def test_a_capture_of_one_screen_is_enough():
    signal = 0.9 * np.sin(np.arange(600) / 41.3)
    result = sradc.decode(random_board(TWO, 4).convert(signal), TWO)
    assert not result.suspect.any()
    assert np.abs(result.values - signal).max() < 0.015


def test_a_signal_that_never_folds_stays_suspect_and_nothing_is_saved(tmp_path):
    volts = random_board(TWO, 0).convert(0.1 * np.sin(np.arange(20_000) / 9.1))
    result = sradc.decode(volts, TWO)
    assert result.suspect.all()
    assert result.calibration is None
    assert "needs a signal within max_input that folds" in str(result)
    with pytest.raises(sradc.InputError, match="self-calibration did not succeed"):
        sradc.decode(volts, TWO, save_calibration=tmp_path / "learned.json")
    assert not list(tmp_path.iterdir())


FAULTS = {
    "stuck": lambda row, rng: 0 * row,
    "garbage": lambda row, rng: rng.uniform(-0.14, 0.14, len(row)),
    "offset": lambda row, rng: row + 0.4 * TWO.moduli.scale,
    "gain": lambda row, rng: 1.06 * row,
    "clipping": lambda row, rng: np.minimum(row, 0.1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_not_learned_as_drift(fault):
    signal = signal_for(TWO, "qam", 90_000)
    volts = random_board(TWO, 6).convert(signal)
    healthy = sradc.decode(volts[:, :20_000], TWO).calibration
    volts[0, 20_000:70_000] = FAULTS[fault](volts[0, 20_000:70_000], np.random.default_rng(0))
    learned = sradc.decode(volts[:, :70_000], TWO).calibration
    np.testing.assert_allclose(learned.fold_step, healthy.fold_step, rtol=1e-3)
    np.testing.assert_allclose(learned.offset, healthy.offset, atol=5e-4)
    result, _ = live(TWO, volts)
    assert not wrong_folds(TWO, result.values, signal)[75_000:].any()
    fixed, _ = live(bench_of("two channels"), volts, healthy)
    assert result.suspect[75_000:].mean() <= 1.1 * fixed.suspect[75_000:].mean()


@pytest.mark.parametrize("level", [0.0, 0.14, 0.7])
def test_a_quiet_signal_does_not_spoil_what_was_learned(level):
    loud = signal_for(TWO, "qam", 10_000)
    signal = np.concatenate([loud, level + 0.01 * np.sin(np.arange(150_000) / 30), loud])
    result, events = live(TWO, random_board(TWO, 8).convert(signal))
    assert np.abs(result.values - signal)[5000:].max() < 0.015
    assert not result.suspect[5000:].any()
    assert events == ["calibrated"]


def test_it_finds_the_board_again_after_drifting_far_in_silence():
    loud, adcs = signal_for(TWO, "nyquist", 30_000), random_board(TWO, 10)
    parts = [adcs.convert(loud), drifting(adcs, np.zeros(5000), 0.009, seed=1), adcs.convert(loud)]
    result, _ = live(TWO, np.hstack([*parts, adcs.convert(loud)]))
    assert not (wrong_folds(TWO, result.values[-30_000:], loud) | result.suspect[-30_000:]).any()


def test_results_depend_on_neither_the_blocks_nor_a_restart_from_its_state(tmp_path):
    bench = bench_of("two channels", self_calibrate=True, bandwidth=15e3, reference="CH3")
    signal = signal_for(bench, "noise", 30_000)
    volts = np.vstack([drifting(random_board(bench, 5), signal, 0.004), signal])
    whole, _ = live(bench, volts, size=1 << 20)
    pieces, _ = live(bench, volts, size=777)
    first, second, taken = Pipeline(bench, 1e5), Pipeline(bench, 1e5), []

    def until_saved():
        yield RawBlock(volts[:, :11_111])
        (tmp_path / "state").write_bytes(pack_state(first.checkpoint()))
        second.resume(read_state(tmp_path / "state"))
        taken.extend(block.result for block in second.run([RawBlock(volts[:, 11_111:])]))

    list(first.run(until_saved()))
    resumed = sradc.ResultBlock.join(taken)
    for name in ("values", "p_wrong", "flags"):
        np.testing.assert_array_equal(getattr(pieces, name), getattr(whole, name))
        np.testing.assert_array_equal(
            getattr(resumed, name), getattr(whole, name)[resumed.first_sample :]
        )


def test_a_runs_recording_decodes_as_it_did_live_unless_asked_to_go_back(tmp_path):
    source = {"kind": "sim", "stimulus": "qam", "mismatch": 0.01, "realtime": False}
    bench = bench_of("two channels", source=source, reference="CH3")
    saved, record = tmp_path / "learned.json", tmp_path / "run"
    summary = sradc.publish(
        bench, duration=0.2, record=record, save_calibration=saved, broker_port=0
    )
    again = sradc.decode(record)
    live_values = np.fromfile(tmp_path / "run-results.sigmf-data", "<c16")
    np.testing.assert_array_equal(again.values, live_values)
    assert again.summary.suspect == summary.suspect > 2000
    assert again.reference.shape == (1, 20_000)
    for back in (
        sradc.decode(record, self_calibrate=True),
        sradc.decode(record, calibration=saved),
    ):
        assert (back.summary.suspect, back.summary.true_wrong) == (0, 0)
