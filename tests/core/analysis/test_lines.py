import numpy as np
import pytest

from core.analysis.lines import Lines, aliased, line_powers, phasors
from tests.core.analysis.signals import parts_of, tone

TURNS = np.random.default_rng(0).uniform(-2, 2, (2, 30))


def test_one_tone_has_its_first_ten_harmonics():
    assert Lines.with_distortion(1).multiples.tolist() == [[k] for k in range(1, 11)]


def test_two_tones_have_each_product_up_to_the_fifth_order_once_and_in_rising_order():
    multiples = Lines.with_distortion(2).multiples
    assert multiples[:2].tolist() == [[1, 0], [0, 1]]
    assert np.abs(multiples).sum(axis=1).tolist() == [k for k in range(1, 6) for _ in range(2 * k)]
    assert len(np.unique(np.vstack([multiples, -multiples]), axis=0)) == 2 * len(multiples)


@pytest.mark.parametrize("lines", [Lines.of_tones(2), *map(Lines.with_distortion, (1, 2))])
def test_the_rows_are_a_constant_and_the_cosine_and_sine_of_each_line(lines):
    turns = TURNS[: lines.tones]
    rows, angles = lines.rows(turns), 2 * np.pi * lines.multiples @ turns
    assert (rows[0] == 1).all()
    np.testing.assert_allclose(
        [rows[1::2], rows[2::2]], [np.cos(angles), np.sin(angles)], atol=1e-12
    )


def test_the_slopes_are_the_derivatives_by_each_phase():
    lines = Lines.with_distortion(2)
    coefficients = np.random.default_rng(1).normal(size=(2, len(lines.kept)))
    expected = [
        coefficients @ (lines.rows(TURNS + step) - lines.rows(TURNS - step)) / 2e-6
        for step in 1e-6 * np.eye(2)[..., None]
    ]
    found = lines.slopes(TURNS, lines.rows(TURNS), coefficients)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("frequency", "count", "kept"),
    [(0.0371, 400, 21), (1 / 5, 400, 5), (1 / 8, 400, 8), (7 / 32, 32, 8)],
    ids=["all apart", "aliased", "a cosine at half the rate", "four samples for each row"],
)
def test_only_the_rows_that_the_samples_tell_apart_are_kept(frequency, count, kept):
    lines, turns = Lines.with_distortion(1), frequency * np.arange(count)[None]
    rows = lines.rows(turns)
    left = lines.resolved(rows @ rows.T).rows(turns)
    assert np.array_equal(left[:kept], rows[:kept])
    assert not left[kept:].any()


def test_the_powers_of_a_line_are_those_of_the_fourier_transform():
    values = tone(16, 3 / 16, 2.0, turns=0.1) + tone(16, -3 / 16, 0.5, turns=0.3)
    rows = Lines.of_tones(1).rows(3 / 16 * np.arange(16)[None])
    coefficients = np.linalg.lstsq(rows.T, parts_of(values).T)[0].T
    assert phasors(coefficients)[:, 0] == pytest.approx(np.fft.fft(parts_of(values))[:, 3] / 8)
    assert line_powers(coefficients)[:, 0] == pytest.approx([4, 0.25])
    assert line_powers(coefficients[:1])[:, 0] == pytest.approx([np.mean(values.real**2), 0])


def test_frequencies_alias_to_within_half_the_rate():
    found = aliased(np.array([0.1, 0.6, -0.6, 3.0, -2.25]))
    assert found == pytest.approx([0.1, -0.4, 0.4, 0, -0.25])
