"""Following a signal in time: beyond the range, with one ADC, and where that must fail aloud."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.boards import live
from benchmarks.following import (
    ONE,
    RANGE,
    THREE,
    band_noise,
    calibrated,
    count,
    following,
    noise_trials,
    real_board_trials,
)
from core import Flag, InputError
from firmware_interface import Cause, Gap, RawBlock
from hil.pipeline import Pipeline
from hil.storage.state_file import pack_state, read_state
from hil.stream.results import ResultBlock
from sim_backend import AdcModel

SINGLE = following(ONE, 5.0, 4)
BEYOND = following(THREE, 3 * RANGE / 2, 4)
WITHIN = following(THREE, None, 8)


def convert(bench, signal):
    noise = 0.01 if len(bench.channels) == 1 else 0.002
    return AdcModel(bench.moduli, noise, real=bench.is_real, seed=1).convert(signal)


def wrong(bench, result, signal):
    return ~(np.abs(result.values - signal) < bench.moduli.scale)


def decoded(pipeline, blocks):
    return ResultBlock.join([step.result for step in pipeline.run(blocks)])


def spoiled(bench, count=6000):
    """A signal, and its readings with glitches, a stretch of garbage and a missing reading."""
    signal, rng = band_noise(bench, count, 3, 0.9 * bench.input_limit), np.random.default_rng(3)
    volts = convert(bench, signal)
    volts[0, 50::173] += 0.3
    volts[:, 2500:2600] = rng.uniform(-0.3, 0.3, (len(volts), 100))
    volts[0, 4000] = np.nan
    return signal, volts


@pytest.mark.parametrize(
    ("bench", "noise"),
    [
        (following(THREE, 10 * RANGE / 2, 2), 0.002),
        (following(THREE, 3 * RANGE / 2, 1.5), 0.002),
        (SINGLE, 0.01),
    ],
    ids=["10 ranges at 2", "3 ranges at 1.5", "one ADC"],
)
def test_band_limited_noise_is_recovered(bench, noise):
    share_wrong, share_suspect, _, _ = count(bench, noise_trials(bench, noise, 10))
    assert share_wrong <= 1e-4
    assert share_suspect < 0.05


def test_a_calibrated_board_goes_beyond_its_range():
    assert calibrated(BEYOND, 2, 8192, None, False)[0] <= 1e-3


def test_a_realistic_single_adc_is_followed_in_short_runs():
    bench = following(ONE, 4.0, 8)
    share_wrong, share_suspect, _, _ = count(bench, real_board_trials(bench, 40))
    assert share_wrong <= 1e-2
    assert share_suspect < 0.1


def test_realistic_pairs_within_the_range_are_mended():
    assert calibrated(WITHIN, 1, 16_384, 0.9 * RANGE / 2, True)[0] <= 1e-3


def test_each_value_is_what_the_adc_read_and_not_a_prediction():
    _, volts = spoiled(SINGLE)
    values = live(SINGLE, volts)[0].values.real
    assert np.isnan(values[4000])
    folds = np.delete(values - volts[0], 4000)
    np.testing.assert_allclose(folds, np.rint(folds), atol=1e-9)


@pytest.mark.parametrize("bench", [SINGLE, BEYOND, WITHIN], ids=["one ADC", "beyond", "within"])
def test_it_finds_its_way_again_whatever_the_block_size(bench):
    signal, volts = spoiled(bench)
    whole = live(bench, volts)[0]
    assert np.count_nonzero(wrong(bench, whole, signal) & ~whole.suspect) <= 2
    assert whole.suspect[2510:2590].all()
    assert whole.suspect[3200:].mean() < 0.02
    for size in (7, 1000):
        cut = live(bench, volts, size=size)[0]
        for name in ("values", "p_wrong", "flags"):
            np.testing.assert_array_equal(getattr(cut, name), getattr(whole, name))


@pytest.mark.parametrize("bench", [SINGLE, BEYOND], ids=["one ADC", "beyond"])
def test_it_goes_on_from_a_stored_state(bench, tmp_path):
    block, pipeline = RawBlock(spoiled(bench)[1]), Pipeline(bench, 1.0)

    def blocks():
        yield block[:2700]
        (tmp_path / "state").write_bytes(pack_state(pipeline.checkpoint()))
        yield block[2700:]

    whole, resumed = decoded(pipeline, blocks()), Pipeline(bench, 1.0)
    resumed.resume(read_state(tmp_path / "state"))
    rest = decoded(resumed, [block[2700:]])
    assert 3300 < rest.count <= 3300 + pipeline.delay
    np.testing.assert_array_equal(rest.values, whole.values[-rest.count :])
    np.testing.assert_array_equal(rest.p_wrong, whole.p_wrong[-rest.count :])


def test_it_starts_anew_after_each_gap_and_in_each_burst():
    signal = band_noise(SINGLE, 12_000, 5)
    block, gap = RawBlock(convert(SINGLE, signal)), (Gap(Cause.DEVICE, 500),)
    parts = [block[:2000], replace(block[2500:5000], gaps=gap)]
    parts.append(replace(block[9000:], new_burst=True))
    steps = list(Pipeline(SINGLE, 1.0).run(parts))
    values = np.concatenate([step.values for step in steps])
    assert np.abs(values - np.delete(signal, np.r_[2000:2500, 5000:9000])).max() < 0.06
    assert not any(step.result.suspect.any() for step in steps)


def test_the_stated_delay_holds_and_memory_is_flat_on_signal_and_on_garbage():
    pipeline, held, sizes = Pipeline(SINGLE, 1.0, live=True), [0], []
    clean = RawBlock(convert(SINGLE, band_noise(SINGLE, 4096, 0)))
    garbage = RawBlock(np.random.default_rng(0).uniform(-0.5, 0.5, (1, 4096)))

    def blocks():
        for block in [clean, clean, garbage] * 8:
            held[0] += block.count
            yield block
            assert held[0] <= pipeline.delay
            sizes.append(tracemalloc.get_traced_memory()[0])

    pipeline.compile()
    tracemalloc.start()
    try:
        for step in pipeline.run(blocks()):
            held[0] -= step.count
    finally:
        tracemalloc.stop()
    assert held == [0]
    assert sizes[-1] < sizes[5] + 100_000


def test_garbage_is_never_trusted_and_is_reported():
    result, events = live(SINGLE, np.random.default_rng(0).uniform(-0.5, 0.5, (1, 6000)))
    assert result.suspect.all()
    assert "bandwidth" in events


def test_the_level_follows_the_stated_mean():
    signal = 2.2 + 2.0 * np.sin(np.arange(5000) / 9)
    volts = convert(SINGLE, signal)
    by_default = live(SINGLE, volts)[0]
    stated = live(following(ONE, 5.0, 4, signal_mean="2 V"), volts)[0]
    assert np.abs(by_default.values - (signal - 2)).max() < 0.06
    assert np.abs(stated.values - signal).max() < 0.06
    assert not stated.suspect.any()


@pytest.mark.parametrize(
    "signal",
    [0.5 + 2 * np.sin(np.arange(5000) / 9), np.linspace(-1, 2, 5000)],
    ids=["a mean at the edge", "a ramp"],
)
def test_a_level_that_the_rule_cannot_settle_is_in_doubt(signal):
    result, events = live(SINGLE, convert(SINGLE, signal))
    assert result.suspect.mean() > 0.9
    assert "level" in events
    assert np.std(np.diff(result.values.real - signal)[:200]) < 0.03  # its shape is right


def test_an_input_that_leaves_the_range_is_flagged_with_what_to_set():
    n = np.arange(8000)
    signal = (10 + 9 * np.exp(-(((n - 4000) / 500) ** 2))) * np.exp(2j * np.pi * 0.004 * n)
    result = sradc.decode(convert(WITHIN, signal), WITHIN)
    is_wrong = wrong(WITHIN, result, signal)
    assert is_wrong.sum() > 300
    assert result.suspect[is_wrong].all()
    assert not np.delete(result.suspect, np.s_[3500:4800]).any()
    (event,) = (event for event in result.events if event.kind == "beyond_range")
    assert "raise max_input to" in event.message


@pytest.mark.parametrize(("mean", "onset"), [(0, 3000), (6 - 3j, 6000)])
def test_a_bench_goes_on_when_too_few_pairs_are_left(mean, onset):
    signal = mean + band_noise(WITHIN, 12_000, 2, 8.0)
    volts = convert(WITHIN, signal)
    volts[4, onset:] = 0.1
    result, events = live(WITHIN, volts)
    assert "stuck" in events
    assert not (wrong(WITHIN, result, signal) | result.suspect)[onset + 1000 :].any()
    assert (result.flags[onset + 1000 :] & Flag.DEGRADED.value).all()


def test_a_band_that_is_too_wide_is_tried_and_told_the_oversampling_that_would_work():
    bench = following(ONE, 50.0, 1.6)
    ((volts, _),) = noise_trials(bench, 0.01, 1)
    result = sradc.decode(volts, bench)
    (advice,) = (event.message for event in result.events if event.kind == "bandwidth")
    assert (result.suspect.all(), "times, not 1.6" in advice) == (True, True)
    bench = following(ONE, 50.0, float(advice.split("oversampled ")[1].split()[0]))
    assert count(bench, noise_trials(bench, 0.01, 3))[0] < 0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"track": False}, "must be counted in time"),
        ({"max_input": None}, "needs max_input"),
        ({"max_input": 1e4}, "at most 1,000 times the range"),
    ],
)
def test_what_a_single_adc_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        following(ONE, 5.0, 4, **keys)
