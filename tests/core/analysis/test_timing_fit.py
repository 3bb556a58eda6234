import numpy as np
import pytest
from scipy.optimize import least_squares

from core.analysis import timing_fit
from core.analysis.lines import Lines
from core.analysis.record import Record
from core.analysis.timing_fit import Timing, refine, solve
from tests.core.analysis.signals import noise, parts_of, tone

SINE = Lines.of_tones(1)


def guess(runs, frequency, phases):
    record = Record.of(runs)
    return Timing(record, record.places(record.starts), np.array([frequency]), np.c_[phases])


def test_unknowns_of_very_different_sizes_are_solved_and_an_open_one_is_zero():
    scales = np.array([1e-8, 1, 1e8, 0])
    rows = np.random.default_rng(0).normal(size=(4, 20)) * scales[:, None]
    exact = np.array([[2e8], [-3], [5e-8], [0]])
    np.testing.assert_allclose(solve(rows @ rows.T, rows @ rows.T @ exact), exact, rtol=1e-9)


def test_the_coefficients_are_numpys_weighted_least_squares_across_chunks(monkeypatch):
    monkeypatch.setattr(timing_fit, "_CHUNK", 32)
    timing = guess([noise(50, 1.0), noise(40, 1.0, seed=1)], 0.07, [0.1, 0.6])
    weights = np.random.default_rng(2).uniform(size=90)
    angles = 2 * np.pi * np.r_[0.07 * np.arange(50) + 0.1, 0.07 * np.arange(40) + 0.6]
    rows = np.array([np.ones(90), np.cos(angles), np.sin(angles)])
    expected = np.linalg.lstsq((rows * weights**0.5).T, (timing.record.parts * weights**0.5).T)[0].T
    assert timing.coefficients(SINE, weights) == pytest.approx(expected)
    assert timing.values(SINE, expected) == pytest.approx(expected @ rows)


@pytest.mark.parametrize("axes", [1, 2])
def test_the_frequency_and_the_phases_are_scipys_least_squares(axes, monkeypatch):
    monkeypatch.setattr(timing_fit, "_CHUNK", 64)
    runs = [tone(n, 0.07, 2, turns) + 0.5 + noise(n, 0.1, n) for n, turns in [(90, 0), (60, 0.4)]]
    start = guess([run if axes == 2 else run.real for run in runs], 0.0705, [0.0, 0.35])
    record = start.record

    def errors(unknowns):
        angles = 2 * np.pi * (unknowns[0] * start.places + unknowns[1] * record.run)
        rows = [np.ones(150), np.cos(angles), np.sin(angles)]
        return (unknowns[2:].reshape(axes, 3) @ rows - record.parts).ravel()

    best = least_squares(errors, [0.07, 0.4, *[0.5, 2, 0, 0, 0, 2][: 3 * axes]]).x
    timing, inliers = refine(start, SINE, record.finite, 10.0)
    assert timing.frequencies[0] == pytest.approx(best[0], abs=1e-7)
    assert timing.phases[1, 0] - timing.phases[0, 0] == pytest.approx(best[1], abs=1e-5)
    assert inliers.all()


def test_outliers_and_missing_samples_are_left_out_and_do_not_pull_at_the_frequency():
    values = tone(400, 0.07).real
    values[300:340:2] += 5
    values[50:60] = np.nan
    start = guess([values], 0.0702, [0.0])
    timing, inliers = refine(start, SINE, start.record.finite, 0.1)
    assert np.flatnonzero(~inliers).tolist() == [*range(50, 60), *range(300, 340, 2)]
    assert timing.frequencies[0] == pytest.approx(0.07, abs=1e-7)


def test_noise_beyond_the_tolerance_is_an_outlier_only_from_four_sigma():
    errors = noise(1000, 0.01).real.clip(-0.03, 0.03)
    errors[[100, 200]] = 0.035, 0.048
    start = guess([tone(1000, 0.07).real + errors], 0.07, [0.0])
    assert np.flatnonzero(~refine(start, SINE, start.record.finite, 1e-6)[1]).tolist() == [200]


def test_a_run_that_starts_with_a_wrong_phase_is_turned():
    runs = [tone(300, 0.07), tone(40, 0.07, turns=0.3)]
    start = guess(runs, 0.07, [0.0, 0.0])
    timing, inliers = refine(start, SINE, start.record.finite, 0.01)
    found = timing.values(SINE, timing.coefficients(SINE, inliers))
    assert found == pytest.approx(parts_of(np.concatenate(runs)), abs=1e-6)
    assert inliers.all()


def test_silence_leaves_the_guess_as_it_is():
    start = guess([np.zeros(40)], 0.07, [0.2])
    timing, inliers = refine(start, SINE, start.record.finite, 0.01)
    assert (timing.frequencies[0], timing.phases[0, 0]) == (0.07, 0.2)
    assert inliers.all()
