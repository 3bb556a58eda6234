import numpy as np
import pytest

from core.counting.anchoring import likeliest
from core.counting.means import Course, mean_costs

SHIFTS = np.arange(-8.0, 9)
TIME = np.linspace(0, 1, 8000)


def decided(signal, **options):
    course = Course()
    for part in np.array_split(signal, 7):
        course.add(part)
    costs = mean_costs(course.blocks(), SHIFTS, 0j, 1.0, **{"is_exact": False} | options)
    best, doubt = likeliest(costs)
    return SHIFTS[best], doubt


@pytest.mark.parametrize(
    "signal",
    [
        4 * np.sin(2 * np.pi * 1.3 * TIME),
        4 * np.sin(2 * np.pi * 40.3 * TIME),
        4 * np.sin(40 * TIME) * np.maximum(0, np.sin(9 * TIME)) ** 2,
    ],
    ids=["little more than a cycle", "many cycles", "pauses"],
)
def test_the_level_is_found(signal):
    shift, doubt = decided(signal + 3)
    assert (shift, doubt < 0.01) == (-3, True)


def test_a_ramp_has_no_level_unless_its_mean_is_stated():
    assert decided(6 * TIME)[1] > 0.5
    assert decided(6 * TIME, is_exact=True) == (-3, pytest.approx(0, abs=1e-3))


def test_the_doubt_matches_how_often_it_is_wrong():
    rng, found = np.random.default_rng(5), []
    for _ in range(150):
        symbols = rng.normal(0, 2, rng.integers(10, 200))
        found.append(decided(np.interp(TIME, np.linspace(0, 1, len(symbols)), symbols)))
    shifts, doubts = np.array(found).T
    assert 0.5 * doubts.sum() - 3 < np.count_nonzero(shifts) < 1.5 * doubts.sum() + 3
    assert not shifts[doubts < 0.01].any()
