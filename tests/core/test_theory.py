import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from benchmarks.benches import EIGHT, complex_noise
from core import Decoder, Moduli, theory


def test_it_gives_the_independent_values():
    found = [theory.preserving_probability([2.4 + k, 2.5 + k], 10) for k in range(5)]
    assert found == pytest.approx([0.7241, 0.4823, 0.3284, 0.2337, 0.1734], abs=5e-5)
    sigmas = [10 ** (-snr / 20) / np.sqrt(3) * Moduli(EIGHT, 10).fold_steps for snr in (26, 28, 30)]
    assert [theory.rmse(s) for s in sigmas] == pytest.approx([0.6756, 0.5366, 0.4263], abs=5e-5)
    rates = [theory.fail_probability(sigma, 10) for sigma in sigmas]
    counted = np.array([0.115, 0.0193, 0.0014])  # in 400,000 trials
    assert np.all(np.abs(rates - counted) < 3 * np.sqrt(counted / 400_000))


@pytest.mark.parametrize("sigma", [0.05, 0.066, 0.1, 0.15, 0.2, 0.3])
def test_three_equal_pairs_leave_a_hexagon_with_the_exact_probability(sigma):
    apothem = 0.5 / np.sqrt(1.5) / sigma
    exact = (
        6
        / np.pi
        * quad(lambda t: np.exp(-((apothem / np.cos(t)) ** 2) / 2), 0, np.pi / 6, epsabs=0)[0]
    )
    assert theory.fail_probability([sigma] * 3, 1, real=True) == pytest.approx(
        exact, rel=0.002, abs=0
    )


def test_a_rare_failure_of_one_noisy_pair_is_its_own_tail():
    sigma = np.array([0.08, *[0.01] * 15])
    tail = 2 * ndtr(-0.5 / np.sqrt(0.08**2 + 0.01**2 / 15))
    assert 1e-10 < tail < 1e-9
    assert theory.fail_probability(sigma, 1, real=True) == pytest.approx(tail, rel=0.002, abs=0)


@pytest.mark.parametrize("pairs", [5, 16])
def test_the_two_integrals_agree_where_either_would_do(pairs, monkeypatch):
    sigma = np.linspace(0.1, 0.19, pairs)
    by_faces = theory.fail_probability(sigma, 1)
    monkeypatch.setattr(theory, "_RARE", 0)
    by_rays = theory.fail_probability(sigma, 1)
    assert by_faces != by_rays
    assert by_faces == pytest.approx(by_rays, rel=0.01)


def test_the_condition_says_exactly_when_the_decoder_preserves_errors():
    moduli, sigma = Moduli(EIGHT), np.linspace(0.1, 0.25, 8)
    errors = complex_noise(np.random.default_rng(0), sigma, 50_000)
    values = Decoder(moduli, sigma).decode(errors / moduli.rotations[:, None]).values
    robust = theory.is_robust(errors, sigma, 1)
    assert np.array_equal(robust, np.abs(values - np.average(errors, 0, sigma**-2)) < 1e-6)
    assert robust.mean() == pytest.approx(theory.preserving_probability(sigma, 1), abs=0.006)


def test_multiplication_counts():
    assert theory.multiplications(8) == 512
    assert theory.multiplications(8, "two-stage") == 400_000
    assert theory.multiplications(8, "two-stage", step=None) == 160
