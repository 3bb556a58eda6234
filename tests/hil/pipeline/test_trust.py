"""No sample is confidently wrong: the cases that break a Gaussian model, and part of the matrix."""

from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks import honesty
from benchmarks.benches import make_bench, uniform_square
from core import Decoder, Flag
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.pipeline import Pipeline
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

SPARE = {"moduli": ["4+5i", "4-5i", "7+2i", "7-2i"], "max_input": 11.8}


def source(**keys):
    return {"source": {"kind": "sim"} | keys}


def through(bench, *blocks, calibration=None):
    heard = []
    pipeline = Pipeline(bench, bench.sample_rate, calibration, EventLog(heard.append))
    return ResultBlock.join([block.result for block in pipeline.run(blocks)]), heard


def said(heard, kind):
    return [event.message for event in heard if event.kind == kind]


def assert_honest(result, truth, scale=0.1):
    trusted = ~result.suspect
    wrong = ~(np.abs(result.values - truth) <= scale)
    assert np.sum(wrong & trusted) <= 3 * result.p_wrong[trusted].sum() + 10
    return wrong


@pytest.mark.parametrize(
    "cell", honesty.cells()[::61], ids=lambda c: "-".join(map(str, vars(c).values()))
)
def test_a_cell_of_the_matrix(cell):
    outcome = honesty.run_cell(cell)
    assert outcome.passes, outcome
    if cell.errors in ("gaussian", "student", "glitches"):
        # Beyond the range, these signals do not always show their level.
        is_unsettled = not isinstance(cell, honesty.Cell) and cell.signal in ("slow tone", "bursts")
        assert outcome.trusted > (0.3 if is_unsettled else 0.85)


def test_a_slow_signal_on_a_calibrated_board_is_not_taken_for_a_slip():
    cell = honesty.Cell("complex 4", False, True, None, "slow tone", "gaussian")
    assert honesty.run_cell(cell).trusted == 1


@pytest.mark.parametrize("max_input", [None, 2.04])
def test_an_adc_that_reads_only_its_noise_is_named_though_the_signal_is_slow(max_input):
    bench = make_bench(max_input=max_input, **source(peak=2.0, frequency=1.0, dead=["CH6"]))
    raw = simulator_for(bench).take(100_000)
    result, heard = through(bench, raw)
    assert_honest(result, raw.truth)
    assert (len(said(heard, "stuck")), "on CH6" in said(heard, "stuck")[0]) == (1, True)
    assert np.mean(~result.suspect) > 0.97 if max_input else np.mean(~result.suspect) < 0.01


def test_two_glitches_do_not_condemn_an_adc_that_the_signal_leaves_flat():
    bench, signal = make_bench(), 12 * np.sin(0.01 * np.arange(20_000))
    volts = simulator_for(bench).adcs.convert(signal)
    volts[0, [1000, 1070]] += 0.04
    result, heard = through(bench, RawBlock(volts))
    assert (heard, result.suspect.mean() < 0.001) == ([], True)


def test_a_calibrated_realistic_board_is_not_blamed_and_keeps_its_errors(tmp_path):
    report = sradc.calibrate(bench=make_bench(**source(preset="realistic", realtime=False)))
    report.save(tmp_path / "board.json")
    bench = make_bench(**source(preset="realistic", frequency=10.0))
    kept = sradc.decode(
        capture := sradc.simulate(bench, 50_000), bench, calibration=tmp_path / "board.json"
    )
    assert np.array_equal(kept.p_wrong, sradc.decode(capture, bench, calibration=report).p_wrong)
    assert report.calibration.outliers.sum(axis=1).min() > 0.03
    assert_honest(kept, capture.truth)
    assert (
        said(kept.events, "stuck") + said(kept.events, "drift"),
        np.mean(~kept.suspect) > 0.9,
    ) == ([], True)


def test_a_mismatch_that_comes_and_goes_does_not_hide_a_stuck_input():
    stages = [{}, {"mismatch": 0.005}, {}, {"stuck": ["CH3"]}]
    keys = {"stimulus": "two_tones", "frequency": 12.0, "peak": 12.0, "noise": 0.004}
    benches = [make_bench(sigma=None, sample_rate=2e4, **source(**keys, **each)) for each in stages]
    raw = RawBlock.join(
        [simulator_for(b).take(20_000 * (n + 1))[20_000 * n :] for n, b in enumerate(benches)]
    )
    result, heard = through(benches[0], raw)
    assert_honest(result, raw.truth)
    assert [message[:30] for message in said(heard, "stuck")] == ["pair 2 (4-5i) is stuck, on CH3"]
    assert "the pairs disagree" in said(heard, "disagreement")[0]
    assert not result.suspect[41_000:59_900].any()


def test_with_two_channels_a_noisy_culprit_is_not_named_and_nothing_is_trusted():
    bench, rng = (
        make_bench(moduli=[3, 4], real=True, **source(stimulus="noise")),
        np.random.default_rng(0),
    )
    raw = simulator_for(bench).take(9000)
    raw.volts[0, 3000:] = rng.uniform(-0.15, 0.15, 6000)
    result, heard = through(bench, raw)
    assert (said(heard, "stuck"), "cannot be identified" in said(heard, "disagreement")[0]) == (
        [],
        True,
    )
    assert result.suspect[3100:].all()


def test_a_true_step_is_trusted_but_a_jump_of_one_adc_is_not():
    bench, signal = make_bench(), np.where(np.arange(6000) < 2000, 1.23 + 0.4j, -3.33 + 2j)
    volts = simulator_for(bench).adcs.convert(signal)
    volts[5, 4000:] += 0.2  # exactly 2 M, so that it fits another input
    result, heard = through(bench, RawBlock(volts))
    assert (result.suspect[:3968].any(), result.suspect[4256:].all()) == (False, True)
    assert "pair 3" in said(heard, "disagreement")[0]


@pytest.mark.parametrize("moduli", [["4+5i", "7"], ["4+5i", "4-5i", "7"]], ids=len)
def test_a_range_that_starts_at_zero_holds_every_input_within_its_limit(moduli):
    bench = make_bench(moduli=moduli, centered=False)
    limit, simulator = bench.input_limit, simulator_for(bench)
    signal = uniform_square(np.random.default_rng(0), 20_000, limit / 2) + limit * (0.5 + 0.5j)
    signal[:2000] = signal[:2000].real  # on the edge, where noise can wrap it
    result, _ = through(bench, RawBlock(simulator.adcs.convert(signal)))
    assert_honest(result, signal)
    assert np.mean(result.suspect[2000:]) < 0.005
    played = simulator.take(5000).truth.view(float)
    assert 0 < played.min() < played.max() == pytest.approx(0.8 * limit)


def test_a_spare_pair_corrects_glitches_with_no_oversampling():
    bench = make_bench(**SPARE, **source(**{"flaws.glitch_rate": 0.01}))
    signal = uniform_square(np.random.default_rng(0), 200_000, 11.8)
    volts = simulator_for(bench).adcs.convert(signal)
    result, _ = through(bench, RawBlock(volts))
    assert assert_honest(result, signal).mean() <= 3e-4
    alone = Decoder(bench.moduli, 0.002).decode_adcs(volts).values
    assert np.mean(np.abs(alone - signal) > 0.1) > 0.05
    assert np.array_equal(result.values != alone, result.flags & Flag.REPAIRED != 0)


def test_clean_input_beyond_max_input_is_not_corrected_into_it():
    bench = make_bench(**SPARE, **source(peak=30.0))
    raw = simulator_for(bench).take(20_000)
    result, _ = through(bench, raw)
    assert not assert_honest(result, raw.truth).any()
    assert np.mean(result.suspect) < 0.02


@pytest.mark.parametrize("flaw", [{"flaws.glitch_rate": 0.01}, {"flaws.tails": 2.8}], ids=str)
@pytest.mark.parametrize(
    ("moduli", "real", "sigma"), [(["4+5i", "4-5i", "7"], False, 0.002), ([53, 58], True, 0.005)]
)
def test_the_mean_p_wrong_is_the_rate_of_wrong_samples(moduli, real, sigma, flaw):
    bench = make_bench(
        moduli=moduli, real=real, sigma=sigma, track=False, **source(stimulus="noise", **flaw)
    )
    raw = simulator_for(bench).take(150_000)
    result, _ = through(bench, raw)
    wrong = assert_honest(result, raw.truth)
    # Two channels cannot tell a far tail from a glitch, which is the worse, and is assumed.
    assert 0.7 < result.p_wrong.sum() / wrong.sum() < (6 if real else 2)
    assert np.mean(~result.suspect) > 0.8


@pytest.mark.parametrize("sigma", [None, 0.007])
def test_heavy_tails_are_seen_in_noise_so_large_that_they_wrap(sigma):
    keys = source(stimulus="noise", noise=0.007, **{"flaws.tails": 2.8})
    bench = make_bench(moduli=[53, 58], real=True, sigma=sigma, **keys)
    raw = simulator_for(bench).take(131_204)
    alone = bench.model_copy(update={"track": False})
    assert assert_honest(through(alone, raw)[0], raw.truth).sum() > 1500
    assert assert_honest(through(bench, raw)[0], raw.truth).sum() < 50


def test_glitches_that_begin_late_are_learned_at_once():
    clean, dirty = (
        simulator_for(make_bench(**source(**{"flaws.glitch_rate": r}))).take(400_000)
        for r in (0, 0.01)
    )
    result, _ = through(make_bench(), clean[:350_000], dirty[350_000:])
    assert not result.p_wrong[:349_900].any()
    assert_honest(result[350_000:], dirty.truth[350_000:])


@pytest.mark.parametrize(("sigma", "glitches", "run"), [(0.002, 0.01, 100_000), (0.013, 0, 16)])
def test_repair_at_its_widest_band_says_how_often_it_is_wrong(sigma, glitches, run):
    keys = source(stimulus="noise", **{"flaws.glitch_rate": glitches})
    bench = make_bench(sigma=sigma, bandwidth=4e4, **keys)
    raw = simulator_for(bench).take(100_000 if run > 16 else 32_000)
    result, _ = through(
        bench, *(replace(raw[at : at + run], new_burst=True) for at in range(0, raw.count, run))
    )
    wrong, repaired = assert_honest(result, raw.truth), result.flags & Flag.REPAIRED != 0
    assert wrong[repaired].sum() <= 3 * result.p_wrong[repaired].sum() + 3


def test_repair_clears_nothing_in_runs_too_short_to_predict_from():
    keys = {
        "sigma": 0.013,
        **source(stimulus="noise", bandwidth=4e4, **{"flaws.glitch_rate": 0.01}),
    }
    raw = simulator_for(make_bench(**keys)).take(16_000)
    runs = [replace(raw[at : at + 16], new_burst=True) for at in range(0, raw.count, 16)]
    before, after = (through(make_bench(bandwidth=band, **keys), *runs)[0] for band in (None, 4e4))
    wrong = np.abs(after.values - raw.truth) > 0.1
    assert np.sum(wrong & before.suspect) > 100
    assert np.sum(wrong & before.suspect & ~after.suspect) <= 2


def test_a_clipped_sample_stays_suspect_after_repair():
    bench = make_bench(bandwidth=12.5e3)
    raw = simulator_for(bench).take(2000)
    flags = np.where(np.arange(2000) % 500 == 250, Flag.CLIPPED, 0).astype(np.uint8)
    raw.volts[0, 750] += 0.05
    result, _ = through(bench, replace(raw, flags=flags))
    assert np.array_equal(result.p_wrong >= 0.5, flags != 0)


def test_learning_and_faults_do_not_depend_on_the_blocks():
    keys = source(frequency=20.0, peak=1.9, **{"flaws.glitch_rate": 0.005})
    bench = make_bench(
        sigma=None,
        max_input=2.0,
        bandwidth=1e4,
        **(keys | {"source": keys["source"] | {"noise": 0.003}}),
    )
    raw = simulator_for(bench).take(16_000)
    raw.volts[4, 5000:9000] = 0.2
    whole, heard = through(bench, raw)
    assert [event.kind for event in heard if "stuck" in event.kind] == ["stuck", "unstuck"]
    for size in (50, 1000):
        pieces, _ = through(bench, *(raw[at : at + size] for at in range(0, raw.count, size)))
        for name in ("values", "p_wrong", "flags"):
            assert np.array_equal(getattr(pieces, name), getattr(whole, name))


@pytest.mark.parametrize("level", [0.0, np.nan, np.inf, 1e300])
def test_readings_that_mean_nothing_do_no_harm(level):
    bench = make_bench(sigma=None, bandwidth=1e4, max_input=2.0, **source(peak=1.9))
    raw = simulator_for(bench).take(9000)
    raw.volts[:, :3000] = level
    raw.volts[2, 5000:6000] = level
    result, _ = through(bench, raw)
    assert not result.suspect[7000:].any()
    assert_honest(result[3000:], raw.truth[3000:])


def test_a_calibrations_skew_is_refused_at_another_rate_from_the_bench_file():
    keys = {
        "moduli": [3, 4, 5],
        "real": True,
        **source(frequency=200.0, realtime=False, **{"flaws.skew": [0, 1, 0]}),
    }
    report, volts = (
        sradc.calibrate(bench=make_bench(**keys)),
        sradc.simulate(make_bench(**keys), 500).volts,
    )

    class Untimed:
        open = staticmethod(lambda: sradc.DeviceInfo("text board", None, live=False))
        blocks = staticmethod(lambda stop: iter([RawBlock(volts)]))
        close = staticmethod(lambda: None)

    with pytest.raises(sradc.InputError, match="does not hold at 200000 Hz"):
        list(sradc.stream(make_bench(sample_rate=2e5, **keys), Untimed(), calibration=report))
