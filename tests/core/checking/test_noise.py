import numpy as np
import pytest

from core.arithmetic.fold_steps import FoldSteps
from core.checking.noise import MIN_SAMPLES, agreement, comparable, estimate_noise, tail_evidence
from tests.core.trust.boards import FOUR_REAL, THREE_PAIRS, TWO_REAL, Board


def outputs(board, sigma, count=8192, **flaws):
    return comparable(board.moduli, board.read(board.tone(count, 15), sigma, **flaws))


@pytest.mark.parametrize(
    ("board", "sigma"),
    [
        (THREE_PAIRS, [0.02, 0.03, 0.04]),
        (THREE_PAIRS, [0.15] * 3),
        (FOUR_REAL, [0.05, 0.03, 0.04, 0.06]),
    ],
)
def test_each_pairs_noise_is_found_even_if_samples_decode_wrongly(board, sigma):
    np.testing.assert_allclose(
        estimate_noise(board.moduli, outputs(board, sigma)), sigma, rtol=0.08
    )


def test_the_noise_of_channels_with_any_fold_steps_is_found():
    board = Board(FoldSteps([5.1, 7.3], span=32), real=True)
    np.testing.assert_allclose(estimate_noise(board.moduli, outputs(board, 0.02)), 0.02, rtol=0.05)


def test_two_channels_are_each_given_half_of_the_variance():
    noise = estimate_noise(TWO_REAL.moduli, outputs(TWO_REAL, [0.01, 0.07]))
    np.testing.assert_allclose(noise, 0.05, rtol=0.05)


def test_glitches_are_left_out_of_the_noise():
    noise = estimate_noise(THREE_PAIRS.moduli, outputs(THREE_PAIRS, 0.02, glitch_rate=0.01))
    np.testing.assert_allclose(noise, 0.02, rtol=0.08)


def test_too_few_finite_samples_give_no_estimate():
    few = outputs(TWO_REAL, 0.02, MIN_SAMPLES)
    assert estimate_noise(TWO_REAL.moduli, few) is not None
    few[0, 0] = np.nan
    assert estimate_noise(TWO_REAL.moduli, few) is None


def test_the_evidence_of_tails_is_in_standard_errors():
    parts = np.split(outputs(THREE_PAIRS, 0.1, 100 * 512), 100, axis=1)
    evidence = [tail_evidence(THREE_PAIRS.moduli, part) for part in parts]
    assert abs(np.mean(evidence)) < 0.3
    assert np.std(evidence) == pytest.approx(1, abs=0.25)
    assert tail_evidence(THREE_PAIRS.moduli, outputs(THREE_PAIRS, 0.07, tails=3)) > 8


def test_agreement_shrinks_with_the_noise_and_turns_with_an_offset():
    found = agreement(TWO_REAL.moduli, outputs(TWO_REAL, 0.1, offset=[0.2, 0]))
    assert found.item() == pytest.approx(np.exp(-4 * np.pi**2 * 0.01 + 0.4j * np.pi), abs=0.02)
