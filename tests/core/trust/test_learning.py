import numpy as np
import pytest

from core.decoding.rules import Rules
from core.flags import Flag
from core.trust.error_model import ErrorModel
from core.trust.learning import Evidence, learn
from core.trust.sample_decoder import SampleDecoder
from tests.core.trust.boards import FOUR_PAIRS, SIGMA, THREE_PAIRS, TWO_REAL, follow


def learned(board, volts, stated, max_input=None, rounds=1):
    start = board.adcs()
    decoder = SampleDecoder(ErrorModel(start), Rules(max_input=max_input))
    for _ in range(rounds):
        decoder = learn(
            decoder, start, np.full(len(volts), stated), Evidence.of(volts), settled=False
        )
    return decoder.model


def test_each_pairs_noise_is_learned():
    noise = [0.03, 0.05, 0.04]
    model = learned(THREE_PAIRS, THREE_PAIRS.read(THREE_PAIRS.tone(4096, 100), noise), False)
    assert model.is_gaussian
    np.testing.assert_allclose(model.adcs.sigma, np.repeat(noise, 2), rtol=0.06)


def test_two_channels_share_their_noise_equally():
    model = learned(TWO_REAL, TWO_REAL.read(TWO_REAL.tone(4096, 15), [0.01, 0.07]), False)
    np.testing.assert_allclose(model.adcs.sigma, 0.05, rtol=0.05)


@pytest.mark.parametrize(("noise", "assumed"), [(0.005, SIGMA), (SIGMA, SIGMA), (0.05, 0.05)])
def test_a_stated_sigma_is_raised_but_never_lowered(noise, assumed):
    model = learned(THREE_PAIRS, THREE_PAIRS.read(THREE_PAIRS.tone(4096, 100), noise), True)
    np.testing.assert_allclose(model.adcs.sigma, assumed, rtol=0.03)
    assert np.ptp(model.adcs.sigma) == 0


def test_each_adcs_glitches_are_learned_and_are_not_taken_for_noise():
    rates = np.array([0.03, 0, 0.01, 0, 0, 0.02, 0, 0])
    volts = FOUR_PAIRS.read(FOUR_PAIRS.tone(8192, 90), glitch_rate=rates, glitch_size=0.5)
    model = learned(FOUR_PAIRS, volts, False, 100, rounds=2)
    np.testing.assert_allclose(model.outliers[:, -1], rates, rtol=0.25, atol=0.001)
    assert model.outliers[:, :-1].max() < 0.005
    np.testing.assert_allclose(model.adcs.sigma, SIGMA, rtol=0.2)


def test_tails_are_not_taken_for_glitches():
    rng, volts = np.random.default_rng(0), FOUR_PAIRS.read(FOUR_PAIRS.tone(8192, 90))
    volts[4] += (rng.random(8192) < 0.05) * rng.normal(0, 0.16, 8192)
    model = learned(FOUR_PAIRS, volts, True, 100, rounds=3)
    assert model.outliers[4, 2] == pytest.approx(0.05, rel=0.3)
    assert model.outliers[:, -1].max() < 0.002
    assert np.delete(model.outliers[:, 2], 4).max() < 0.002


def test_a_rise_of_the_noise_is_followed_and_is_no_fault():
    signal, monitor = THREE_PAIRS.tone(4096, 100), THREE_PAIRS.monitor()
    volts = np.hstack([THREE_PAIRS.read(signal), THREE_PAIRS.read(signal, 0.05, seed=1)])
    run = follow(monitor, volts)
    assert not run.changes
    assert run.p_wrong[4096 + 256 :].max() < 0.01
    np.testing.assert_allclose(monitor.state.watch.model.adcs.sigma, 0.05, rtol=0.15)


def test_a_spare_pair_repairs_glitches():
    signal = FOUR_PAIRS.tone(4096, 90)
    volts = FOUR_PAIRS.read(signal, glitch_rate=0.005, glitch_size=0.5)
    run = follow(FOUR_PAIRS.monitor(100), volts)
    plain = SampleDecoder(ErrorModel(FOUR_PAIRS.adcs()), Rules()).decode(volts).values
    spoiled = np.abs(plain - signal)[512:] > 1
    assert spoiled.sum() > 80
    assert np.count_nonzero(np.abs(run.values - signal)[512:] > 1) <= 1
    assert np.mean(run.flags[512:][spoiled] == Flag.REPAIRED) > 0.97


def test_glitches_that_fit_another_input_are_counted_in_p_wrong():
    signal = TWO_REAL.tone(32768, 15)
    run = follow(TWO_REAL.monitor(), TWO_REAL.read(signal, glitch_rate=0.01, glitch_size=0.5))
    trusted = (run.p_wrong < 0.01) & (np.arange(32768) > 2048)
    wrong = np.count_nonzero(np.abs(run.values - signal)[trusted] > 1)
    assert wrong > 30
    assert run.p_wrong[trusted].sum() == pytest.approx(wrong, rel=0.5)
