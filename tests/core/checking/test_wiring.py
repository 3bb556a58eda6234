import numpy as np
import pytest

from core.checking.wiring import coherence, explain
from tests.core.trust.boards import SIGMA, THREE_PAIRS, THREE_REAL

NAMES = ["I1", "Q1", "I2", "Q2", "I3", "Q3"]
SIGMAS = np.full(3, SIGMA)


def readings(sigma=SIGMA, **flaws):
    return THREE_PAIRS.read(THREE_PAIRS.tone(512, 100), sigma, **flaws)


def explained(volts):
    return explain(THREE_PAIRS.moduli, volts, SIGMAS, NAMES)


def test_coherence_allows_for_the_noise_and_for_offsets():
    volts = readings(0.1, offset=[0.3, 0, 0, 0, 0, 0.1])
    assert coherence(THREE_PAIRS.moduli, volts, np.full(3, 0.1)) == pytest.approx(1, abs=0.1)


def test_right_wiring_and_a_dead_adc_have_no_explanation():
    assert explained(readings()) == []
    assert explained(readings(dead=[0, 0, 1, 0, 0, 0])) == []


@pytest.mark.parametrize("row", range(6))
def test_an_inverted_output_is_named(row):
    volts = readings()
    volts[row] *= -1
    assert explained(volts) == [f"{NAMES[row]} is inverted"]


@pytest.mark.parametrize(
    ("order", "text"),
    [
        ([0, 1, 3, 2, 4, 5], "I and Q of pair 2 are swapped (I2 and Q2)"),
        ([0, 4, 2, 3, 1, 5], "Q1 and I3 are swapped"),
        ([4, 5, 2, 3, 0, 1], "pairs 1 and 3 are exchanged"),
        ([1, 0, 3, 2, 5, 4], "I and Q are swapped in every pair"),
    ],
)
def test_swapped_outputs_are_named(order, text):
    assert text in explained(readings()[order])


def test_two_mistakes_are_named_together():
    volts = readings()[[1, 0, 2, 3, 4, 5]]
    volts[5] *= -1
    assert "Q3 is inverted, and I and Q of pair 1 are swapped (I1 and Q1)" in explained(volts)


def test_an_inverted_real_channel_is_named():
    volts = THREE_REAL.read(THREE_REAL.tone(512, 25)) * [[1], [-1], [1]]
    assert explain(THREE_REAL.moduli, volts, SIGMAS, ["A", "B", "C"]) == ["B is inverted"]
