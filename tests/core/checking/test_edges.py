import numpy as np
import pytest

from core.checking.edges import LEAST_READINGS, Edges, are_copies
from sim_backend import AdcModel
from tests.core.trust.boards import THREE_PAIRS, THREE_REAL

STEPS = THREE_REAL.moduli.fold_steps
SIGNAL = THREE_REAL.tone(4096, 25)


@pytest.mark.parametrize("bits", [None, 5])
@pytest.mark.parametrize("centered", [True, False])
def test_the_edges_show_the_fold_step_and_the_offset(centered, bits):
    model = AdcModel(THREE_REAL.moduli, 0.02, bits=bits, centered=centered, real=True)
    edges = Edges.of(model.convert(SIGNAL) + 0.7)
    assert edges.filled.all()
    np.testing.assert_allclose(edges.width, STEPS, rtol=0.01)
    np.testing.assert_allclose(edges.zeros[0 if centered else 1], 0.7, atol=0.03)


def test_spikes_and_missing_readings_do_not_move_the_edges():
    volts = THREE_REAL.read(SIGNAL)
    volts[:, ::400], volts[:, 1::400], volts[:, 2::10] = 40, -np.inf, np.nan
    np.testing.assert_allclose(Edges.of(volts).width, STEPS, rtol=0.01)


def test_noise_a_constant_and_two_levels_do_not_fill_an_output():
    noise = np.random.default_rng(0).normal(size=4096)
    volts = np.array([noise, np.zeros(4096), np.sign(noise) + noise / 100])
    assert not Edges.of(volts).filled.any()


def test_too_few_readings_show_no_edges():
    edges = Edges.of(THREE_REAL.read(SIGNAL[: LEAST_READINGS - 1]))
    assert np.isnan(edges.width).all()
    assert not edges.filled.any()


@pytest.mark.parametrize(("board", "axes"), [(THREE_REAL, 1), (THREE_PAIRS, 2)])
def test_outputs_are_copies_only_until_the_signal_folds(board, axes):
    assert are_copies(board.read(board.tone(1024, 1.2)), axes)
    assert not are_copies(board.read(board.tone(1024, 20)), axes)
