import numpy as np
import pytest
from scipy.interpolate import BSpline, make_lsq_spline
from scipy.sparse import csr_array

from core.counting.smoothing import fit_curve, fit_spline, spline_basis

TIME = np.arange(4000)


def noisy(signal, sigma=0.001):
    return signal + np.random.default_rng(0).normal(0, sigma, len(signal))


def test_a_spline_is_the_one_that_scipy_fits():
    values, weights = np.sin(TIME / 40), np.random.default_rng(1).uniform(0.5, 2, 4000)
    knots = 20.0 * np.arange(-3, 204)
    expected = make_lsq_spline(TIME, values, knots, w=np.sqrt(weights))(TIME)
    # Near the ends, the penalty that bridges holes has a say.
    np.testing.assert_allclose(
        fit_spline(values, weights, 20)[200:-200], expected[200:-200], atol=5e-4
    )


def test_the_curve_is_stiff_where_it_can_be_and_follows_a_corner():
    signal, weights = 0.002 * np.abs(TIME - 2010.0), np.full(4000, 1e6)
    weights[1000:1030] = weights[2020:2030] = 0
    curve = fit_curve(noisy(signal), weights, 8, 4)
    assert (curve.spacing[1015], curve.spacing[2010]) == (128, 8)
    assert np.abs(curve.values - signal)[1000:1030].max() < 0.0005
    assert np.abs(curve.values - signal)[2020:2030].max() < 0.004


@pytest.mark.parametrize("present", [0, 1, 5])
def test_with_next_to_no_sample_it_still_gives_numbers(present):
    weights = (TIME[:50] < present).astype(float)
    assert np.isfinite(fit_curve(np.ones(50), weights, 3, 4).values).all()


def test_the_basis_for_uneven_knots_is_scipys():
    knots = np.array([0, 4, 6, 7, 15, 31])
    expected = BSpline.design_matrix(np.arange(40.0), np.r_[[0] * 3, knots, [40] * 4], 3)
    assert np.allclose(csr_array(spline_basis(knots, 40)).toarray(), expected.toarray())
