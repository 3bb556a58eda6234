import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from core.tracking.signal_model import ORDER, RARE_JUMPS, best_model, flat_band, learn
from tests.core.tracking.boards import band

RESONANCE = [1, -2.6, 2.4, -0.8]  # with a root at 1, as the model's predictors have


def resonance(count, seed=0):
    return lfilter([1], RESONANCE, np.random.default_rng(seed).normal(size=count)) + 0j


@pytest.mark.parametrize("known", [1, 2, 7, ORDER])
def test_a_flat_band_is_the_best_predictor_that_does_not_know_the_level(known):
    covariance = toeplitz(9 * np.sinc(2 * 1.02 * 0.1 * np.arange(known + 1))) + 0.04 * np.eye(
        known + 1
    )
    # Ordinary kriging: the least error among weights that sum to 1.
    system = np.block([[covariance[:-1, :-1], np.ones((known, 1))], [np.ones(known), 0]])
    weights = np.linalg.solve(system, np.append(covariance[:-1, -1], 1))[:-1]
    whole = np.append(-weights, 1)
    model = flat_band(0.1, 3.0, 0.2)
    np.testing.assert_allclose(model.taps[known], np.pad(weights, (ORDER - known, 0)), atol=1e-8)
    assert model.variance[known] == pytest.approx(whole @ covariance @ whole)


def test_a_recursion_is_learned_with_no_more_taps_than_it_has():
    model = learn(resonance(4000) + 1e3, 1, 1e-3, 1e-3)
    np.testing.assert_allclose(model.weights, RESONANCE, atol=0.06)
    assert model.error == pytest.approx(1, rel=0.15)


def test_a_model_expects_the_errors_that_it_has_on_new_samples():
    ratios = []
    for seed in range(30):
        signal = band(2000, 0.2, 1.0, seed) + np.random.default_rng(seed).normal(0, 0.01, 2000)
        model = best_model(signal[:150], 1, [], 1e-4, 1e-4)
        ratios.append(np.sqrt(np.mean(model.errors(signal[150:], 1) ** 2)) / model.error)
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


def test_both_axes_leave_out_a_value_that_is_missing():
    signal = band(1500, 0.1, 3.0, real=False)
    gappy = np.where(np.arange(1500) % 97 == 0, np.nan, signal)  # NaN + 0j
    assert flat_band(0.1, 3.0, 0.01).errors(gappy, 2).max() < 0.2


def test_wrong_values_that_spoil_most_rows_do_not_spoil_the_model():
    rng = np.random.default_rng(0)
    signal = band(2048, 0.125, 3.0, real=False) + rng.normal(0, 0.002, (2048, 2)) @ [1, 1j]
    spiked = signal + (rng.random(2048) < 0.03) * rng.uniform(4, 14, 2048)
    clean, dirty = (best_model(x, 2, [], 5e-4, 2e-3, has_spikes=True) for x in (signal, spiked))
    assert dirty.errors(signal, 2).std() < 2 * clean.errors(signal, 2).std()


def test_a_rival_wins_only_while_it_predicts_better():
    rival = flat_band(0.2, 1.0, 1e-3)
    signal = band(2000, 0.2, 1.0) + np.random.default_rng(0).normal(0, 1e-3, 2000)
    assert np.array_equal(best_model(signal[:70], 1, [rival], 1e-4, 1e-4).taps, rival.taps)
    tone = np.sin(2.5 * np.arange(2000)) + 0j
    assert best_model(tone, 1, [rival], 1e-4, 1e-4).errors(tone, 1).max() < 1e-3


@pytest.mark.parametrize("values", [np.zeros(5), np.full(500, np.nan), np.tile([0, np.nan], 250)])
def test_nothing_is_learned_from_too_few_neighbours(values):
    assert learn(values + 0j, 1, 1e-3, 1e-3) is None


def test_a_constant_is_predicted():
    constant = np.full(300, 2.5 + 0j)
    assert learn(constant, 1, 1e-3, 1e-3).errors(constant, 1).max() < 1e-9


def test_the_rate_of_jumps_is_counted():
    noise = np.random.default_rng(0).normal(0, 0.01, 2000) + 0j
    steps = np.repeat(np.random.default_rng(1).uniform(1, 3, 20).cumsum(), 100)
    rates = [
        best_model(x, 1, [], 1e-3, 1e-3, has_spikes=True).jumps for x in (noise, noise + steps)
    ]
    assert rates == [RARE_JUMPS, pytest.approx(0.01, rel=0.3)]
