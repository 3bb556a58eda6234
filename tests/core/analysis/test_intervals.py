import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from core.analysis.intervals import Estimate, mean, mean_of_sums, proportion


@pytest.mark.parametrize("count", [2, 5, 1000])
def test_the_interval_of_a_mean_is_the_normal_one_about_its_standard_error(count):
    values = np.random.default_rng(0).normal(3, 2, count)
    ends = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert astuple(mean(values)) == pytest.approx((values.mean(), *ends), rel=1e-6)


def test_95_in_100_intervals_hold_the_true_mean():
    trials = np.random.default_rng(1).uniform(0, 2, (4000, 200))
    assert np.mean([mean(values).allows(1) for values in trials]) == pytest.approx(0.95, abs=0.012)


def test_the_mean_of_a_constant_has_no_width_though_its_variance_rounds_below_zero():
    assert astuple(mean_of_sums(3.0, math.nextafter(3.0, 0), 3)) == (1, 1, 1)


@pytest.mark.parametrize("values", [[], [1.0, np.nan, 2.0]])
def test_the_mean_of_nothing_or_of_nan_allows_no_value(values):
    found = mean(np.array(values))
    assert np.isnan(astuple(found)).all()
    assert not found.allows(1.5)


@pytest.mark.parametrize(("count", "trials"), [(0, 1), (0, 1000), (3, 10), (7, 10**6), (20, 20)])
def test_the_ends_of_a_proportion_are_the_roots_of_wilsons_equation(count, trials):
    rate, spread = count / trials, stats.norm.ppf(0.975) ** 2 / trials
    ends = sorted(np.roots([1 + spread, -2 * rate - spread, rate**2]))
    found = proportion(count, trials)
    assert astuple(found) == pytest.approx((rate, *ends), rel=1e-9)
    assert found.low <= rate <= found.high


def test_over_all_counts_95_in_100_intervals_hold_the_true_rate():
    trials, rates = 40, np.linspace(0.01, 0.99, 99)
    found = [proportion(count, trials) for count in range(trials + 1)]
    held = np.array([[each.allows(rate) for each in found] for rate in rates])
    coverage = np.sum(held * stats.binom.pmf(range(trials + 1), trials, rates[:, None]), axis=1)
    assert coverage.mean() == pytest.approx(0.95, abs=0.005)
    assert coverage.min() > 0.92


@pytest.mark.parametrize(("widen", "low", "high"), [(1, 9, 13), (2, 8, 16)])
def test_each_side_of_an_interval_is_widened_by_its_own_length(widen, low, high):
    allowed = [value for value in range(20) if Estimate(10, 9, 13).allows(value, widen)]
    assert allowed == list(range(low, high + 1))


def test_the_root_of_an_interval_stops_at_zero():
    assert Estimate(4, -1, 9).root() == Estimate(2, 0, 3)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(0.123456, 0.123211, 0.123701), "0.12346 (0.12321 to 0.1237)"),
        (Estimate(0.0, 0.0, 0.003827), "0 (0 to 0.0038)"),
        (Estimate(1.5, 1.5, 1.5), "1.5 (1.5 to 1.5)"),
        (Estimate(-2.04, -3.01, -1.07), "-2 (-3 to -1.1)"),
        (Estimate(math.nan, math.nan, math.nan), "nan (nan to nan)"),
    ],
)
def test_a_narrower_interval_is_written_with_more_digits(estimate, text):
    assert str(estimate) == text
