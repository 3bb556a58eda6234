from itertools import product

import numpy as np
import pytest

from core.trust.wrapping import settle_wraps


@pytest.mark.parametrize(
    ("middle", "half", "period"),
    [(0j, 17.5, 35), (0j, 10, 35), (17.5 + 17.5j, 17.5, 35), (0j, 15, 28 + 35j)],
)
def test_a_value_moves_to_its_copy_in_the_box_and_is_doubted_if_there_are_two(middle, half, period):
    margin, rng = 0.5, np.random.default_rng(0)
    given = rng.uniform(-60, 60, 20000) + 1j * rng.uniform(-60, 60, 20000)
    copies = given[:, None] + [complex(*k) * period for k in product(range(-3, 4), repeat=2)]
    away = copies - middle
    inside = np.maximum(np.abs(away.real), np.abs(away.imag)) <= half + margin
    values, p_wrong = given.copy(), np.full(len(given), 0.125, np.float32)
    settle_wraps(values, p_wrong, middle, float(half), margin, complex(period))
    count = inside.sum(axis=1)
    np.testing.assert_array_equal(values[count == 0], given[count == 0])
    is_a_copy_inside = (inside & (np.abs(copies - values[:, None]) < 1e-9)).any(axis=1)
    assert is_a_copy_inside[count > 0].all()
    np.testing.assert_array_equal(p_wrong, np.where(count > 1, 0.5, 0.125))


def test_a_missing_value_and_a_greater_doubt_are_left_alone():
    values, p_wrong = np.array([np.nan, 17.4], complex), np.array([1, 0.75], np.float32)
    settle_wraps(values, p_wrong, 0j, 17.5, 0.5, 35 + 0j)
    np.testing.assert_array_equal(values, [np.nan, 17.4])
    assert p_wrong.tolist() == [1, 0.75]
