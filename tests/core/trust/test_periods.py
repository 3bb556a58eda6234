from dataclasses import replace

import numpy as np
import pytest

from core.arithmetic.remainders import circular_distance
from core.decoding.box import Box
from core.trust.periods import NEARLY_ALIKE, bound_for_wrapping, periods_of, twins_of
from tests.core.trust.boards import FOUR_PAIRS, SIGMA, THREE_PAIRS, THREE_REAL, TWO_REAL


def mismatched(board, error):
    adcs = board.adcs()
    return replace(adcs, fold_step=adcs.fold_step * (1 + error * np.eye(len(adcs.gain))[0]))


@pytest.mark.parametrize(
    ("board", "periods"),
    [
        (TWO_REAL, (35, 0)),
        (THREE_REAL, (60, 0)),
        (THREE_PAIRS, (287, 287j)),
        (FOUR_PAIRS, (2173, 2173j)),
    ],
)
def test_perfect_adcs_repeat_with_the_product_of_their_moduli(board, periods):
    assert periods_of(board.adcs()) == pytest.approx(periods)
    assert bound_for_wrapping(board.adcs(), 500.0) is None


@pytest.mark.parametrize("board", [TWO_REAL, THREE_PAIRS])
def test_a_mismatch_that_the_noise_does_not_hide_leaves_no_period(board):
    assert periods_of(mismatched(board, 1e-5))[0] == pytest.approx(board.moduli.period, rel=1e-4)
    assert periods_of(mismatched(board, 0.01)) == (0, 0)
    assert bound_for_wrapping(mismatched(board, 0.01), 500.0) == 500


@pytest.mark.parametrize(("error", "count"), [(0, 6), (3e-4, 6), (7e-4, 4), (0.01, 0)])
def test_the_twins_are_those_that_a_grid_finds(error, count):
    adcs, grid = mismatched(TWO_REAL, error), np.arange(-110, 110, 0.001)
    misfit = np.sum((circular_distance(grid, 0, adcs.fold_step[:, None]) / SIGMA) ** 2, axis=0)
    inner = misfit[1:-1]
    alike = grid[1:-1][(inner < misfit[:-2]) & (inner <= misfit[2:]) & (inner < NEARLY_ALIKE)]
    twins = twins_of(replace(adcs, offset=np.array([0.3, -1.0])), Box(0j, 55), unfolds=False)
    assert len(twins) == count
    np.testing.assert_allclose(np.sort(twins), alike[np.abs(alike) > 1], atol=0.001)


def test_whole_periods_are_no_twins_of_an_input_that_unfolds():
    assert twins_of(TWO_REAL.adcs(), Box(0j, 55), unfolds=True) == []
