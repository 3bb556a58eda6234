from itertools import product

import numpy as np
import pytest

from core.tracking.patterns import cycles_within, simplest
from core.tracking.signal_model import flat_band, learn
from tests.core.tracking.boards import band

N = np.arange(600)


@pytest.mark.parametrize(
    ("bandwidth", "cycles"), [(0.1, ()), (0.18, (6,)), (0.26, (4, 6)), (0.335, (3, 4, 6, 10))]
)
def test_a_band_passes_the_cycles_whose_lines_all_lie_in_it(bandwidth, cycles):
    assert cycles_within(flat_band(bandwidth, 1.0, 1e-4), 1.0) == cycles


def test_a_model_of_a_repeating_signal_passes_its_cycle():
    repeating = np.random.default_rng(0).uniform(-0.5, 0.5, 7)[N % 7] + 0j
    assert 7 in cycles_within(learn(repeating, 1, 1e-3, 1e-3).rescaled(0.025), 1.0)


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_what_trying_every_pattern_finds(seed):
    turns, n = band(48, 0.25, 2.0, seed).real, np.arange(48)
    window = np.hanning(50)[1:-1]

    def power(signal):
        return window @ (signal - window @ signal / window.sum()) ** 2

    sixes = np.array([[1, 1, 0, -1, -1, 0], [0, 1, 1, 0, -1, -1]])[:, n % 6]
    tried = (turns + np.array(counts) @ sixes for counts in product(range(-4, 5), repeat=2))
    added, _ = simplest(turns, (6,))
    assert np.array_equal(added, np.rint(added))
    assert power(turns + added) == pytest.approx(min(map(power, tried)))


@pytest.mark.parametrize(
    ("pattern", "cycles"),
    [
        (3 * N, ()),
        ((N + 1) // 4 + (N + 2) // 4, (4,)),  # half a period for each sample
        (np.array([1, 1, 0, -1, -1, 0])[N % 6] - 2 * N + np.array([3, 0, -3, 0])[N % 4], (4, 6)),
    ],
)
def test_ramps_and_cycles_are_taken_out_despite_missing_samples(pattern, cycles):
    turns = band(600, 0.25, 0.8).real
    added, doubt = simplest(np.where(N % 41 == 0, np.nan, turns + pattern), cycles)
    assert (np.ptp(added + pattern), doubt < 1e-3) == (0, True)


def test_the_doubt_is_about_the_rate_of_wrong_choices():
    found = [simplest(band(200, 0.25, 2.5, seed).real, (4, 6)) for seed in range(150)]
    wrong = np.array([np.ptp(added) > 0 for added, _ in found])
    doubts = np.array([doubt for _, doubt in found])
    assert 30 < wrong.sum() < 130
    assert abs(doubts.sum() - wrong.sum()) < 3 * np.sqrt(np.sum(doubts * (1 - doubts)))


def test_a_tone_at_a_patterns_frequency_is_in_doubt():
    noise = np.random.default_rng(0).normal(0, 0.003, 600)
    assert simplest(2.1 * np.cos(np.pi / 2 * N) + noise, (4,))[1] == 0.5


def test_a_model_that_passes_every_cycle_leaves_the_signal_as_it_is_and_in_doubt():
    added, doubt = simplest(band(1024, 0.5, 3.0).real, tuple(range(2, 33)))
    assert (added.any(), doubt) == (False, 0.5)
