import numpy as np
import pytest

from core.analysis.interpolation import REACH, between, taps_for


@pytest.mark.parametrize("fraction", [0, 0.1, 0.5, 0.875])
def test_tones_up_to_95_percent_of_half_the_rate_are_right_to_one_part_in_10_000(fraction):
    times = np.arange(-REACH, 20 + REACH)
    for frequency in np.linspace(-0.475, 0.475, 39):
        found = between(np.exp(2j * np.pi * frequency * times), fraction)
        exact = np.exp(2j * np.pi * frequency * (np.arange(20) + fraction))
        assert np.abs(found - exact).max() < 1e-4


def test_the_shortest_constant_gives_one_value_and_that_exactly():
    assert between(np.full(2 * REACH + 1, 3.0), 0.3) == pytest.approx([3.0], abs=1e-13)


@pytest.mark.parametrize("reach", [4, REACH])
def test_no_fraction_leaves_the_samples_as_they_are(reach):
    assert taps_for(0, reach) == pytest.approx(np.eye(2 * reach + 1)[reach], abs=1e-15)
