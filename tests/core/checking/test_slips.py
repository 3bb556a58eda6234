import numpy as np
import pytest

from core.checking.slips import FACTORS, SlipFinding, find_slip
from tests.core.trust.boards import THREE_PAIRS, THREE_REAL


def folded(board, **flaws):
    return board.read(board.tone(4096, 0.8 * board.moduli.max_input), **flaws)


def slip_in(board, volts):
    return find_slip(board.adcs(), volts, offsets=True)


@pytest.mark.parametrize("board", [THREE_REAL, THREE_PAIRS])
def test_a_board_that_is_as_stated_is_cleared(board):
    assert slip_in(board, folded(board)) == SlipFinding(None, conclusive=True)


def test_a_small_signal_or_a_short_record_proves_nothing():
    assert slip_in(THREE_REAL, THREE_REAL.read(THREE_REAL.tone(4096, 0.75))) == SlipFinding()
    assert slip_in(THREE_REAL, 10 * folded(THREE_REAL)[:, :200]) == SlipFinding()


@pytest.mark.parametrize("factor", [factor for factor in FACTORS if factor != 1])
def test_a_factor_on_all_outputs_is_found(factor):
    slip = slip_in(THREE_REAL, factor * folded(THREE_REAL)).slip
    assert (slip.rows, slip.factor) == ((0, 1, 2), factor)
    np.testing.assert_allclose(slip.widths, factor * np.array([3, 4, 5]), rtol=0.01)


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
def test_a_factor_on_one_output_is_found(factor):
    volts = folded(THREE_PAIRS)
    volts[3] *= factor
    slip = slip_in(THREE_PAIRS, volts).slip
    assert (slip.rows, slip.factor) == ((3,), factor)


def test_an_output_too_wide_by_no_usual_factor_is_found():
    slip = slip_in(THREE_REAL, folded(THREE_REAL, gain_error=[0, 0.45, 0])).slip
    assert (slip.rows, slip.factor, slip.exchanged) == ((1,), None, False)


def test_exchanged_channels_are_found():
    slip = slip_in(THREE_REAL, folded(THREE_REAL)[[2, 1, 0]]).slip
    assert (slip.rows, slip.exchanged) == ((0, 2), True)


def test_offsets_are_found_unless_something_else_corrects_them():
    volts = folded(THREE_REAL, offset=[1.0, 0, 0])
    slip = slip_in(THREE_REAL, volts).slip
    assert slip.offsets == pytest.approx([1, 0, 0], abs=0.02)
    assert slip.shift == pytest.approx(20, abs=0.05)
    assert find_slip(THREE_REAL.adcs(), volts, offsets=False) == SlipFinding(None, conclusive=True)


def test_unequal_thresholds_are_no_offsets():
    moves = np.array([[0.5], [0], [0]])
    volts = THREE_REAL.read(THREE_REAL.tone(4096, 24) - moves) + moves
    assert slip_in(THREE_REAL, volts) == SlipFinding(None, conclusive=True)
