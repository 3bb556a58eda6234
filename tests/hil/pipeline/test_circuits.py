"""A circuit's capture through the pipeline: how good it is, and what it must never trust."""

from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks import circuits, honesty
from benchmarks import honesty_of_circuits as matrix
from benchmarks.circuit_boards import Case, bench_for, errors_of, simulator
from benchmarks.circuits import decoded
from core import Flag
from core.flags import INTERPOLATED
from firmware_interface import RawBlock
from hil.pipeline import Pipeline
from hil.storage.state_file import pack_state, read_state
from hil.stream.results import ResultBlock

SINE = Case(samples=14_000, seed=40)


def captured(case=SINE, circuit=None, source=None, **keys):
    bench = bench_for(case, circuit, source, **keys)
    return bench, simulator(case, bench).take(case.samples)


def wrong(result, raw):
    return ~(np.abs(result.values - raw.truth) < 0.07)


def messages(events, kind):
    return " ".join(event.message for event in events if event.kind == kind)


@pytest.fixture(scope="module")
def calibration():
    bench, raw = captured()
    return sradc.calibrate(raw.volts, bench).calibration


@pytest.mark.parametrize(
    ("case", "mode"),
    [
        (Case("one channel", "sine", 5000, 30, 12_000, 41), "file"),
        (Case("one channel", "speech", 300, 2, 30_000, 41), "file"),
        (Case("two channels", "triangle", 100, 1, 12_000, 41), "file"),
        (Case("four channels", "speech", 1000, 5, 20_000, 41), "file"),
        (Case("three pairs", "qam", 300, 2, 12_000, 41), "file"),
        (Case("two channels", "sine", 1000, 5, 12_000, 41), "live"),
        (Case("three channels", "qam", 300, 2, 6_000, 41), "bursts"),
    ],
    ids=lambda each: getattr(each, "board", each),
)
def test_a_capture_decodes_to_its_noise_floor(case, mode):
    outcome = circuits.run_case((case, mode))
    assert outcome.meets_the_target, outcome


@pytest.mark.parametrize("seed", [42, 43])
def test_four_channels_near_the_nyquist_rate_get_a_level_for_each_count(seed):
    outcome = circuits.near_nyquist(seed, 10_000)
    assert (outcome.above_floor_db < 3, outcome.score.trusted > 0.98) == (True, True), outcome


def test_a_bench_that_does_not_ask_for_it_still_learns_slow_folds():
    bench, raw = captured(self_calibrate=False)
    result, events = decoded(bench, [raw])
    assert not np.any(wrong(result, raw) | result.suspect)
    assert "readings are set aside at each fold" in messages(events, "calibrated")


def test_only_a_sample_without_any_settled_reading_comes_from_its_neighbours():
    bench, raw = captured()
    result = sradc.decode(raw.volts, bench)
    filled = ~result.flags & INTERPOLATED == 0
    steps = bench.moduli.fold_steps[:, None]
    on_the_way = np.abs((raw.truth - raw.volts + steps / 2) % steps - steps / 2) > 0.1 * steps
    assert filled[on_the_way.all(axis=0)].all()
    assert np.all(result.flags[on_the_way.any(axis=0)] & Flag.REPAIRED)
    assert 0 < result.summary.interpolated == filled.sum() < 0.02 * len(filled)
    assert f"({filled.sum():,} of them from their neighbours)" in str(result.summary)


def test_half_a_sample_of_skew_is_corrected():
    case = Case("two channels", "sine", 100, 0.01, 12_000, 44)
    bench, raw = captured(case, {"skew": [0.0, 50e-9], "bit_tolerance": 0.0})
    result = sradc.decode(raw.volts, bench)
    assert np.diff(result.calibration.skew) == pytest.approx(0.5, abs=0.01)
    assert errors_of(result.values, raw.truth).max() < 0.006
    assert not result.suspect.any()


def test_counts_that_were_not_seen_are_extrapolated_and_then_learned():
    bench, small = captured(source={"peak": 0.3})
    known = sradc.calibrate(small.volts, bench)
    assert "some levels beyond" in " ".join(known.findings)
    _, raw = captured(replace(SINE, samples=100_000))
    rms = {}
    for learns in (False, True):
        stated = bench.model_copy(update={"self_calibrate": learns})
        result, _ = decoded(stated, [raw], live=True, calibration=known.calibration)
        rms[learns] = np.sqrt(np.mean(errors_of(result.values[-20_000:], raw.truth[-20_000:]) ** 2))
        assert not np.any(wrong(result, raw) & ~result.suspect)
    assert rms[True] < 0.001 < rms[False]


@pytest.mark.parametrize("board", ["one channel", "two channels"])
def test_a_counter_that_runs_out_is_suspect_and_named(board):
    bench, raw = captured(replace(SINE, board=board), {"counter_bits": 2})
    result, events = decoded(bench, [raw])
    assert result.suspect[np.abs(raw.volts[0]) > 0.2].all()
    assert 0.3 < result.suspect.mean() < 0.7
    assert not np.any(wrong(result, raw) & ~result.suspect)
    assert "CH1" in messages(events, "run_out")


@pytest.mark.parametrize("error", [0.05, 0.075, -0.12])
def test_a_bad_calibration_is_not_trusted_because_the_signal_is_smooth(calibration, error):
    bench, raw = captured(self_calibrate=False)
    bad = replace(calibration, fold_step=calibration.fold_step * [1, 1 + error])
    result, events = decoded(bench, [raw], calibration=bad)
    assert not np.any(wrong(result, raw) & ~result.suspect)
    assert "do not fit" in messages(events, "disagreement")


def test_nor_is_one_from_before_an_offset_that_fits_another_input(calibration):
    bench, raw = captured(self_calibrate=False)
    raw.volts[1] += calibration.moduli.scale
    assert decoded(bench, [raw], calibration=calibration)[0].suspect.all()


def test_nor_is_a_lone_adcs_with_a_wrong_step():
    bench, raw = captured(replace(SINE, board="one channel"))
    good = sradc.calibrate(raw.volts, bench).calibration
    bench = bench.model_copy(update={"self_calibrate": False})
    results = [
        decoded(bench, [raw], calibration=replace(good, fold_step=factor * good.fold_step))[0]
        for factor in (1.0, 1.08)
    ]
    assert [round(result.suspect.mean(), 2) for result in results] == [0, 1]


@pytest.mark.parametrize("fault", matrix.DEAD)
def test_a_dead_adc_is_named_and_the_other_goes_on(calibration, fault):
    bench, raw = captured(self_calibrate=False)
    rng = np.random.default_rng(0)
    raw.volts[1, 5000:] = {
        "stuck": raw.volts[1, 5000],
        "own noise": rng.normal(0, 0.001, 9000),
        "garbage": rng.uniform(-0.16, 0.16, 9000),
    }[fault]
    result, events = decoded(bench, [raw], calibration=calibration)
    assert "stuck, on CH2" in messages(events, "stuck")
    assert not np.any(wrong(result, raw) & ~result.suspect)
    assert result.suspect.mean() < 0.15
    assert (result.flags[[3000, 9000]] & Flag.DEGRADED != 0).tolist() == [False, True]


def test_missing_and_absurd_readings_do_no_harm(calibration):
    bench, raw = captured(self_calibrate=False)
    raw.volts[0, [0, 700, 701, 9000, -1]], raw.volts[1, 4000:4100] = np.nan, np.inf
    result, _ = decoded(bench, [raw], calibration=calibration)
    missing = ~np.isfinite(raw.volts).all(axis=0)
    np.testing.assert_array_equal(result.flags & Flag.MISSING != 0, missing)
    np.testing.assert_array_equal(wrong(result, raw), missing)


@pytest.mark.parametrize("count", [1, 2, 7, 40, 300])
def test_a_run_of_a_few_samples_is_delivered_and_honest(calibration, count):
    bench, raw = captured(self_calibrate=False)
    blocks = [replace(raw[at : at + count], new_burst=True) for at in range(0, 12_000, 333)]
    result, _ = decoded(bench, blocks, calibration=calibration)
    assert not np.any(wrong(result, RawBlock.join(blocks)) & ~result.suspect)
    assert result.count == count * len(blocks)


def test_a_quick_board_is_decoded_sample_by_sample_while_the_signal_is_fast():
    slow = Case("four channels", "sine", 300, 0.01, 12_000, 45)
    bench, first = captured(slow, {"skew": [0.0] * 4})
    fast = simulator(replace(slow, signal="qam", oversampling=2), bench).take(12_000)
    result, _ = decoded(bench, [first, replace(fast, new_burst=True)])
    trusted = ~result.suspect[12_000:]
    assert trusted.mean() > 0.98
    assert np.std(errors_of(result.values[12_000:], fast.truth)[trusted]) < 0.002


def test_live_results_depend_on_neither_the_blocks_nor_a_checkpoint(tmp_path):
    bench, raw = captured(Case(samples=9_000, oversampling=300, fold=2, seed=46))

    def pipeline():
        return Pipeline(bench, 2e4, live=True)

    def blocks(owner):
        for number, start in enumerate(range(0, raw.count, 999)):
            if number == 4:
                (tmp_path / "state").write_bytes(pack_state(owner.checkpoint()))
            yield raw[start : start + 999]

    whole = ResultBlock.join([step.result for step in pipeline().run([raw])])
    first, second = pipeline(), pipeline()
    cut = ResultBlock.join([step.result for step in first.run(blocks(first))])
    second.resume(read_state(tmp_path / "state"))
    resumed = ResultBlock.join([step.result for step in second.run([raw[4 * 999 :]])])
    assert whole.suspect.mean() < 0.1
    for other in (cut, resumed):
        np.testing.assert_array_equal(other.values, whole.values[-other.count :])
        np.testing.assert_array_equal(other.p_wrong, whole.p_wrong[-other.count :])


@pytest.mark.parametrize(
    "cell",
    [
        matrix.Cell("two channels", "quick", "learned live", "sine", "lost samples", 2),
        matrix.Cell("two channels", "slow", "learned from the file", "bursts", "stuck", 2),
    ],
    ids=["a fit across a slip is refused", "a stuck ADC stays out in the next burst"],
)
def test_a_fault_that_fits_another_input_is_not_trusted(cell):
    assert matrix.run_cell(cell).is_honest


@pytest.mark.parametrize(
    ("known", "errors"), [("learned live", "none"), ("learned from the file", "garbage")]
)
def test_slow_folds_of_a_lone_adc_are_not_trusted_as_signal(known, errors):
    score = matrix.run_cell(matrix.Cell("one channel", "slow", known, "triangle", errors, 79))
    assert score.is_honest
    assert score.trusted > 0.3


@pytest.mark.parametrize(
    "cell",
    [
        honesty.Cell("real 4", True, False, 0.4, "slow tone", "student", 79),
        honesty.Cell("complex 2", False, False, 0.125, "slow tone", "glitches", 79),
    ],
    ids=["seeming to run out", "seeming slow"],
)
def test_an_ideal_adc_that_chatters_at_its_threshold_is_no_circuit(cell):
    assert honesty.run_cell(cell).trusted > 0.99


def test_a_circuit_that_cannot_be_learned_yet_says_why_its_samples_are_suspect():
    bench = bench_for(SINE, self_calibrate=False)
    raw = simulator(SINE, bench).take(SINE.samples)
    raw.volts[bench.moduli.fold_steps.argmax()] = 0
    result, events = decoded(bench, [raw], live=True)
    assert result.suspect[-1000:].all()
    assert any("until every ADC has folded" in event.message for event in events)
