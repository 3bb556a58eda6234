import numpy as np
import pytest

from core.tracking.level import settled_mean
from core.tracking.levelling import Leveller, LevellingState
from core.tracking.unfolding import UNFOLLOWED
from tests.core.tracking.boards import ONE, band, prepared

TONE = 2 * np.sin(np.arange(12_000) / 7)


def levelled(signal, slips=(), mean=0.0, half=6.0, size=1 << 20, window=1152):
    board, samples = prepared(ONE, np.zeros((1, len(signal))), half)
    samples.values[:] = signal
    for place, chance in ((0, 1.0), *slips):
        samples.slip[place] = chance
    leveller = Leveller(board, window, mean, LevellingState())
    cuts = (samples.cut(slice(at, at + size)).copy() for at in range(0, len(signal), size))
    parts = [part for cut in cuts for part in leveller.feed([cut])] + leveller.feed([], is_end=True)
    whole = samples.join(parts)
    return whole.values.real, whole.p_wrong, leveller.take_report()


@pytest.mark.parametrize(("offset", "mean"), [(7.2, 0.0), (-3.0, 2.0), (0.4, -1.0)])
def test_the_mean_comes_within_half_a_period_of_the_stated_one(offset, mean):
    values, p_wrong, _ = levelled(TONE + offset, mean=mean)
    np.testing.assert_allclose(values, TONE + offset + np.rint(mean - offset), atol=1e-9)
    assert p_wrong.max() < 1e-3


def test_the_doubt_is_about_the_rate_of_wrong_levels():
    rng, wrong, doubts = np.random.default_rng(0), 0, 0.0
    for seed in range(200):
        signal = band(300, 0.05, 1.5, seed).real + rng.uniform(-0.5, 0.5)
        values, p_wrong, _ = levelled(signal + 3, half=50.0)
        wrong, doubts = wrong + (abs(values[0] - signal[0]) > 0.5), doubts + p_wrong[0]
    assert wrong > 30
    assert abs(doubts - wrong) < 3 * np.sqrt(wrong)


@pytest.mark.parametrize("chance", [0.004, 0.3])
def test_a_slip_that_was_suspected_is_undone_where_it_happened(chance):
    values, p_wrong, _ = levelled(TONE + (np.arange(12_000) >= 5000), [(5000, chance)])
    np.testing.assert_allclose(values, TONE, atol=1e-9)
    assert p_wrong.max() < 0.01


def test_a_slip_that_cannot_be_checked_stays_in_p_wrong():
    slow = 3 * np.sin(np.arange(12_000) / 300)
    values, p_wrong, _ = levelled(slow, [(11_500, 0.2)], window=16_384)
    np.testing.assert_allclose(values, slow, atol=1e-9)
    assert p_wrong[:11_500].max() < 0.01 < 0.1 < p_wrong[11_500:].min()


def test_small_chances_of_a_slip_add_up():
    p_wrong = levelled(TONE[:900], [(place, 0.01) for place in range(100, 900, 100)])[1]
    assert (p_wrong[150::100] > np.arange(1, 9) / 100 * 0.85).all()
    assert p_wrong.max() < 0.09


@pytest.mark.parametrize("size", [1 << 20, 100])
def test_a_slip_that_nothing_announced_is_found_by_the_running_mean(size):
    values, p_wrong, _ = levelled(TONE + (np.arange(12_000) >= 6000), size=size)
    assert (p_wrong[np.abs(values - TONE) > 0.5] >= 0.5).all()
    assert np.count_nonzero(p_wrong > 0.01) <= 1024
    np.testing.assert_allclose(values[7100:], TONE[7100:], atol=1e-9)


def test_a_large_slow_signal_is_not_taken_for_a_slip():
    for seed in range(8):
        signal = band(4096, 1 / 64, 14.0, seed).real
        assert np.ptp(levelled(signal, half=60.0, window=4608)[0] - signal) < 1e-9


def test_a_swing_far_beyond_the_bound_is_not_trusted():
    _, p_wrong, report = levelled(5 * TONE)
    assert (p_wrong.min(), report.is_too_large) == (1, True)


def test_samples_that_were_not_followed_are_counted_and_not_shifted():
    values, _, report = levelled(TONE + 3, [(slice(4000, 4700), UNFOLLOWED)], size=500)
    assert report.unfollowed == 700
    np.testing.assert_allclose(
        values - TONE, 3.0 * (np.abs(np.arange(12_000) - 4349.5) < 350), atol=1e-9
    )


def test_a_mean_is_settled_only_without_a_trend():
    assert settled_mean(TONE[:2000] + 1.5j) == pytest.approx(1.5j, abs=0.01)
    assert settled_mean(np.linspace(0, 1, 2000) + 0j) is None
    assert settled_mean(np.where(np.arange(2000) > 900, TONE[:2000], np.nan) + 0j) is None
