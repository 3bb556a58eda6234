"""The stream decoder as a whole, with no bandwidth unless a test says so."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from core import Calibration, Decoder, Flag, FoldSteps
from core.stream import FaultNotice, Results, Sign, StreamDecoder, StreamSettings
from core.tracking import probing
from tests.core.tracking.boards import ONE, THREE, TWO, band, read, stream


def glitched(adcs, volts, share=0.01):
    rng = np.random.default_rng(1)
    errors = rng.uniform(-0.4, 0.4, volts.shape) * adcs.fold_step[:, None]
    return volts + (rng.random(volts.shape) < share) * errors


def signs(notices):
    return {each.sign for each in notices if not isinstance(each, FaultNotice)}


def assert_honest(found, signal, tolerance):
    wrong, trusted = ~(np.abs(found.values - signal) <= tolerance), found.p_wrong <= 0.01
    assert np.sum(wrong & trusted) <= 3 * found.p_wrong[trusted].sum() + 10
    return wrong


def test_clean_samples_keep_the_decoders_value_bit_for_bit_whatever_the_signal_does():
    parts = band(3000, 0.1, 3.0, real=False), np.full(3000, 1.5j), band(3000, 0.5, 3.0, real=False)
    volts = read(THREE, np.concatenate([*parts, parts[0]]))
    found, notices = stream(THREE, volts)
    assert np.array_equal(found.values, Decoder(THREE.moduli, 0.002).decode_adcs(volts).values)
    assert (found.p_wrong.max() < 1e-9, found.flags.any(), notices) == (True, False, [])


@pytest.mark.parametrize("keys", [{"track": False}, {"method": "two-stage"}])
def test_untracked_each_sample_is_decoded_by_itself_at_once(keys):
    signal = band(6400, 0.1, 3.0, real=False)
    settings = StreamSettings(THREE, np.ones(6, bool), **keys)
    outcomes = StreamDecoder(settings).feed(glitched(THREE, read(THREE, signal)), THREE)
    values = np.concatenate([each.values for each in outcomes])
    assert np.mean(np.abs(values - signal) > 0.1) > 0.015


@pytest.mark.parametrize("bandwidth", [None, 0.01, 0.125, 0.45])
def test_a_stated_bandwidth_right_or_wrong_is_no_condition(bandwidth):
    signal = band(10_000, 0.125, 3.0, real=False)
    found, notices = stream(THREE, glitched(THREE, read(THREE, signal)), bandwidth=bandwidth)
    assert (np.abs(found.values - signal) > 0.1).sum() <= 1
    assert signs(notices) == ({Sign.WIDER_THAN_STATED} if bandwidth == 0.01 else set())


def test_a_signal_that_cannot_be_predicted_is_searched_as_without_tracking():
    signal = np.random.default_rng(0).uniform(-13, 13, (8000, 2)) @ [1, 1j]
    volts = glitched(THREE, read(THREE, signal))
    tracked, alone = (stream(THREE, volts, track=track)[0] for track in (True, False))
    assert np.count_nonzero(alone.flags & Flag.REPAIRED) > 20
    assert np.array_equal(tracked.values, alone.values)
    assert np.array_equal(tracked.p_wrong, alone.p_wrong)


def test_tracking_returns_when_the_signal_can_be_predicted_again():
    smooth = band(8000, 0.1, 3.0, real=False)
    white = np.random.default_rng(0).uniform(-13, 13, (3000, 2)) @ [1, 1j]
    signal = np.concatenate([smooth[:2000], white, smooth])
    wrong = assert_honest(stream(THREE, glitched(THREE, read(THREE, signal)))[0], signal, 0.1)
    assert (wrong[2000:5000].sum() > 30, wrong[9000:].any()) == (True, False)


@pytest.mark.parametrize("rate", [10.0, 360.0, 4000.0, 1e6])
def test_a_live_result_waits_50_ms_at_most(rate):
    signal, settings = (
        band(4096, 0.05, 3.0, real=False),
        StreamSettings(THREE, np.ones(6, bool), rate, live=True),
    )
    volts, decoder, parts = glitched(THREE, read(THREE, signal)), StreamDecoder(settings), []
    for at in range(0, 4096, 64):
        parts += decoder.feed(volts[:, at : at + 64], THREE)
        assert at + 64 - sum(len(part.values) for part in parts) <= 0.05 * rate
    wrong = assert_honest(Results.join([*parts, *decoder.finish()]), signal, 0.1)
    assert wrong[1000:].mean() < 0.002


def test_an_input_that_leaves_the_range_is_flagged_and_so_is_one_that_began_outside():
    n = np.arange(8000)
    leaving = 1.2 * np.sin(n / 50) + 0.9 * np.exp(-(((n - 4000) / 400) ** 2)) + 0j
    found, notices = stream(TWO, read(TWO, leaving))
    assert np.array_equal(found.p_wrong > 0.01, np.abs(found.values - leaving) > 0.1)
    assert notices[0].peak == pytest.approx(leaving.real.max(), abs=0.01)

    entering = 2.0 * np.exp(-n / 2000) + 0j
    assert stream(TWO, read(TWO, entering))[0].p_wrong[3000:].max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_after_samples_are_lost_unmarked_one_adc_finds_its_level_again(seed):
    tones = 1.5 * np.sin(np.outer(np.arange(12_064), [0.071, 0.13]) + seed).sum(axis=1) + 0j
    signal = np.delete(tones, np.s_[5000:5064])
    found, _ = stream(ONE, read(ONE, signal), live=True)
    wrong = np.abs(found.values - signal) > 0.5
    assert not wrong[found.p_wrong <= 0.01].any()
    assert (wrong[6100:].any(), found.p_wrong[8000:].max() < 0.01) == (False, True)


def test_an_onset_that_the_old_model_cannot_follow_is_bridged_from_the_other_side():
    n = np.arange(5000)
    signal = 0.6 * np.sin(n / 400) + band(5000, 0.12, 1.3) * np.clip((n - 1500) / 30, 0, 1)
    found, _ = stream(ONE, read(ONE, signal, noise=0.002))
    assert np.ptp(found.values.real - signal.real) < 0.03


@pytest.mark.parametrize("seed", [0, 1])
def test_a_new_lock_too_short_to_show_its_mean_keeps_the_level_of_the_one_before(seed):
    n = np.arange(3000)
    signal = 0.6 * np.sin(n / 20) + band(3000, 0.12, 1.3, seed) * np.clip((n - 2850) / 30, 0, 1)
    found, _ = stream(ONE, read(ONE, signal, noise=0.002))
    assert np.abs(found.values - signal).max() < 0.02
    assert np.mean(found.p_wrong > 0.01) < 0.01


def test_a_steady_tone_whose_folds_repeat_is_right_or_doubted():
    for frequency in (0.1, 0.125, 0.2137, 0.25):
        signal = 4.75 * np.sin(2 * np.pi * frequency * np.arange(3000) + 1) + 0j
        assert_honest(stream(ONE, read(ONE, signal, noise=0.003))[0], signal, 0.5)


def test_garbage_costs_little_work_and_a_signal_after_it_is_found(monkeypatch):
    work, probe = [], probing.probe
    monkeypatch.setattr(probing, "probe", lambda *a: (work.append((p := probe(*a)).work), p)[1])
    signal = band(8000, 0.05, 1.3)
    volts = np.hstack(
        [np.random.default_rng(0).uniform(-0.5, 0.5, (1, 200_000)), read(ONE, signal)]
    )
    found, notices = stream(ONE, volts)
    assert (found.p_wrong[:199_950].min(), Sign.UNFOLLOWED in signs(notices)) == (1, True)
    assert np.abs(found.values[-4000:] - signal[4000:]).max() < 0.06
    assert sum(work) < 25 * 200_000


def test_an_input_whose_twin_lies_within_the_bound_is_in_doubt():
    # These steps read alike after 2 V, though their range is far longer.
    adcs = Calibration.nominal(FoldSteps([0.4, 0.5003], 2.4), 0.002, real=True)
    signal = 0.7 * np.sin(np.arange(4000) / 30) + 0j
    found, _ = stream(adcs, read(adcs, signal), beyond_range=True, max_input=3.0)
    assert found.p_wrong[np.abs(found.values) < 4.9].min() >= 0.5


def test_when_too_few_pairs_are_left_the_signal_is_followed_with_no_pause():
    signal = 5 - 2j + 8 * np.exp(1.877j * np.arange(8000))  # too fast to find from a standing start
    volts = read(THREE, signal)
    volts[1, 4000:] = 0.1
    found, (notice,) = stream(THREE, volts)
    assert (notice.pair, notice.working, notice.is_covered) == (0, (1, 2), False)
    assert not assert_honest(found, signal, 0.1).any()
    assert found.p_wrong[4600:].max() < 0.01


def test_too_few_inexact_pairs_are_not_trusted_with_a_constant():
    steps = THREE.fold_step * (1 + np.array([3, -2, 4, 1, -3, 2]) * 1e-3)
    adcs, signal = replace(THREE, fold_step=steps), np.full(5000, 6.1 - 3j)
    volts = read(adcs, signal)
    volts[5, 1000:] = np.random.default_rng(0).uniform(-0.35, 0.35, 4000)
    found, (notice,) = stream(adcs, volts, calibrated=True)
    assert (notice.pair, found.p_wrong[1300:].min() > 0.01) == (2, True)


@pytest.mark.parametrize("rate", [1.0, 700.0, 1e5])
@pytest.mark.parametrize("adcs", [ONE, THREE], ids=["one ADC", "three pairs"])
def test_neither_the_blocks_nor_a_new_decoder_change_any_result(adcs, rate):
    signal = band(8960, 0.08, 1.3 if adcs is ONE else 3.0, real=adcs is ONE)
    volts = glitched(adcs, read(adcs, signal), 0.004)
    volts[:, 2000:2100] = np.random.default_rng(0).uniform(-0.3, 0.3, (len(volts), 100))
    volts[-1, 5000:6500] = 0.1
    keys = {"sample_rate": rate, "live": True}
    whole, _ = stream(adcs, volts, **keys)
    keys |= {"beyond_range": True, "max_input": 6.0} if adcs is ONE else {}
    settings, state, parts = StreamSettings(adcs, np.ones(len(volts), bool), **keys), None, []
    for at in range(0, 8960, 320):
        decoder = StreamDecoder(settings, copy.deepcopy(state))
        parts, state = [*parts, *decoder.feed(volts[:, at : at + 320], adcs)], decoder.state
    cut = Results.join([each for each in (*parts, *decoder.finish()) if isinstance(each, Results)])
    for name in ("values", "p_wrong", "flags"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(whole, name))
