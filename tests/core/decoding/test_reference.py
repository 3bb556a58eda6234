"""The NumPy reference against the paper: its examples, its likelihood and its theorems."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from benchmarks.benches import EIGHT, THREE, complex_noise, uniform_square
from core import Moduli, circular_distance
from core.decoding import reference

SETS = [Moduli(s, 0.12) for s in (THREE, EIGHT[:5], [3, 4], [7, 3 + 6j, 4 + 5j], [1 + 1j, 3])]


def remainders_of(moduli, signal):
    return reference.turn_back(moduli, moduli.fold(signal))


@pytest.mark.parametrize("moduli", SETS, ids=str)
def test_error_free_crt_recovers_both_ranges(moduli):
    places = uniform_square(np.random.default_rng(0), 500, 0.499)
    for centered, middle in ((True, 0), (False, 0.5 + 0.5j)):
        signal = (places + middle) * moduli.scale * complex(moduli.product)
        values = reference.crt(moduli, remainders_of(moduli, signal), centered=centered)
        np.testing.assert_allclose(values, signal, atol=1e-9)


@pytest.mark.parametrize("gammas", [[1 + 2j, 1 - 2j, 2], [2 + 1j, 3], [1 + 1j, 3, 2 + 1j]])
def test_no_point_of_the_range_is_likelier_than_the_estimate(gammas):
    moduli, rng = Moduli(gammas, 2.0), np.random.default_rng(1)
    sigma = rng.uniform(0.2, 0.8, len(moduli))
    remainders = uniform_square(rng, 20 * len(moduli), 5).reshape(len(moduli), -1)
    steps = moduli.scale * np.array(gammas)[:, None]
    side = np.linspace(0, 1, 250, endpoint=False)
    grid = np.add.outer(side, 1j * side).ravel() * moduli.scale * complex(moduli.product)

    def cost(column, points):
        return sigma**-2 @ np.abs(circular_distance(column[:, None], points, steps)) ** 2

    values, _ = reference.mle(moduli, remainders, sigma)
    for column, value in zip(remainders.T, values, strict=True):
        assert cost(column, value)[0] <= cost(column, grid).min() + 1e-9


@st.composite
def trials(draw, bound):
    moduli = draw(st.sampled_from(SETS))
    size = len(moduli)
    errors = draw(st.lists(st.floats(-bound, bound), min_size=2 * size, max_size=2 * size))
    sigma = draw(st.lists(st.floats(0.01, 0.2), min_size=size, max_size=size))
    place = complex(draw(st.floats(-0.25, 0.25)), draw(st.floats(-0.25, 0.25)))
    signal = place * moduli.scale * complex(moduli.product)
    return moduli, signal, np.array(errors).view(complex) * moduli.scale, np.array(sigma)


def error_of_estimate(moduli, signal, errors, sigma):
    remainders = remainders_of(moduli, [signal]) + errors[:, None]
    return reference.mle(moduli, remainders, sigma, centered=True)[0][0] - signal


@given(trials(0.2499))
def test_errors_below_a_quarter_of_the_scale_stay_below_it(trial):
    error = error_of_estimate(*trial)
    assert max(abs(error.real), abs(error.imag)) < trial[0].scale / 4


@given(trials(0.45))
def test_errors_are_preserved_if_and_only_if_every_subset_agrees(trial):
    moduli, _, errors, sigma = trial
    weights, widest = sigma**-2, 0.0
    for size in range(1, len(moduli)):
        for subset in combinations(range(len(moduli)), size):
            inside = np.isin(range(len(moduli)), subset)
            split = np.average(errors, weights=weights * inside)
            split -= np.average(errors, weights=weights * ~inside)
            widest = max(widest, abs(split.real), abs(split.imag))
    assume(abs(widest / moduli.scale - 0.5) > 1e-6)
    preserved = abs(error_of_estimate(*trial) - np.average(errors, weights=weights)) < 1e-9
    assert preserved == (widest < moduli.scale / 2)


def test_fail_rate_matches_the_independent_value_at_26_db():
    moduli, rng, count = Moduli(EIGHT, 10), np.random.default_rng(2), 30_000
    sigma = 10 ** (-26 / 20) / np.sqrt(3) * moduli.fold_steps
    signal = uniform_square(rng, count, 0.49 * moduli.range) + moduli.range * (0.5 + 0.5j)
    remainders = remainders_of(moduli, signal) + complex_noise(rng, sigma, count)
    error = reference.mle(moduli, remainders, sigma)[0] - signal
    failed = np.abs(error.view(float)).reshape(-1, 2).max(axis=1) >= 2.5
    assert failed.mean() == pytest.approx(0.115, abs=0.006)
