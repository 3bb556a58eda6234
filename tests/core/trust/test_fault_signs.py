"""What a monitor makes of each kind of error."""

import numpy as np
import pytest

from core.trust.screen import PATIENCE
from tests.core.trust.boards import FOUR_PAIRS, FOUR_REAL, THREE_PAIRS, TWO_REAL, follow

COUNT = 2048
ONSET = 1024
CONSTANT = np.full(COUNT, 10.3 + 0j)


def test_an_adc_that_reads_garbage_from_the_start_is_not_learned_as_noise():
    signal = FOUR_REAL.tone(COUNT, 10.3)
    volts = FOUR_REAL.read(signal)
    volts[1] = np.random.default_rng(1).uniform(-2, 2, COUNT)
    run = follow(FOUR_REAL.monitor(25), volts)
    assert (run.story, run.times) == ([("failed", 1)], [PATIENCE])
    assert np.abs(run.values - signal)[PATIENCE:].max() < 0.1
    assert run.p_wrong[PATIENCE:].max() < 1e-3


def test_an_adc_whose_noise_grows_as_large_as_a_dead_ones_error_is_named():
    volts = FOUR_PAIRS.read(CONSTANT)
    volts[1, ONSET:] += np.random.default_rng(1).normal(0, 0.25, COUNT - ONSET)
    run = follow(FOUR_PAIRS.monitor(100), volts)
    assert run.story == [("failed", 0)]
    assert run.changes[0].diagnosis.suspects == (1,)


def test_readings_that_agree_beyond_the_bound_from_the_start_are_not_trusted():
    run = follow(FOUR_REAL.monitor(25), FOUR_REAL.read(CONSTANT, offset=[0, 1, 0, 0]))
    assert (run.story, run.times) == ([("disagreement", None)], [0])
    assert 1 in run.changes[0].diagnosis.suspects
    assert np.all(run.p_wrong == 1)


def test_a_jump_that_one_channel_alone_sees_is_not_trusted():
    volts = TWO_REAL.read(CONSTANT)
    volts[1, ONSET:] += 1
    run = follow(TWO_REAL.monitor(), volts)
    assert run.story == [("disagreement", None)]
    assert run.changes[0].diagnosis.suspects == (1,)
    assert np.all(run.p_wrong[ONSET + PATIENCE :] == 1)


def test_a_step_that_all_channels_see_is_trusted():
    run = follow(TWO_REAL.monitor(), TWO_REAL.read(CONSTANT - 8.4 * (np.arange(COUNT) >= ONSET)))
    assert not run.changes
    assert run.p_wrong.max() < 1e-3


def test_an_offset_on_a_constant_input_does_not_show_that_its_adc_is_dead():
    volts = THREE_PAIRS.read(CONSTANT)
    volts[1, ONSET:] += 0.3
    assert follow(THREE_PAIRS.monitor(), volts).story == [("disagreement", None)]


def test_a_large_offset_from_the_start_is_not_learned_as_noise():
    volts = THREE_PAIRS.read(THREE_PAIRS.tone(COUNT, 10.3), offset=[0, 0.3, 0, 0, 0, 0])
    run = follow(THREE_PAIRS.monitor(), volts)
    assert run.story == [("disagreement", None)]
    assert np.all(run.p_wrong[PATIENCE:] == 1)


@pytest.mark.parametrize("onset", [0, 512])
def test_a_small_offset_is_learned_and_is_no_fault(onset):
    volts = TWO_REAL.read(TWO_REAL.tone(COUNT, 10.3))
    volts[1, onset:] += 0.08
    run = follow(TWO_REAL.monitor(), volts)
    assert not run.changes
    assert run.p_wrong[-512:].max() < 0.01
