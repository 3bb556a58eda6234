import numpy as np
import pytest

from core.calibration.jumps import find_jumps
from core.circuits import Circuit, FoldTiming
from core.counting.folds import measure_jumps, unfold

TIME = np.arange(6000)
SINE = 3.3 * np.sin(TIME / 400 + 0.1)
CIRCUIT = Circuit.even(FoldTiming(6, 1.0, 4, 6), 1.0, 0.0)


def folded(signal, step=1.0, length=5, sigma=0.003):
    """Each fold is a straight line of that many samples: a model that is not the simulator's."""
    levels = np.pad(step * np.rint(signal / step), (length - 1, 0), mode="edge")
    subtracted = np.convolve(levels, np.ones(length) / length, "valid")
    return signal - subtracted + np.random.default_rng(0).normal(0, sigma, len(signal))


def test_settled_readings_have_the_right_count():
    volts = folded(SINE)
    found = unfold(volts, CIRCUIT, 1.0, 0.003)
    assert np.abs(volts + found.counts - SINE)[found.settled].max() < 0.015
    assert found.settled.mean() > 0.9
    assert (found.breaks.any(), found.has_moved) == (False, False)


def test_a_corner_and_a_glitch_are_no_breaks_but_a_step_is():
    signal = 0.03 * np.abs(TIME % 200 - 100.0) + 0.35 * (TIME >= 3100)
    volts = folded(signal)
    volts[1100] += 0.3
    found = unfold(volts, CIRCUIT, 1.0, 0.003)
    assert not found.settled[1100]
    assert np.abs(np.flatnonzero(found.breaks) - 3100).max() < 20


def test_a_jump_that_starts_far_from_a_threshold_is_no_fold():
    volts = folded(np.where(TIME < 3000, 0.1, -0.4), sigma=0)
    volts[3000:] -= 0.45  # with the step, a move of nearly one fold step
    assert unfold(volts, CIRCUIT, 1.0, 0.003).breaks[2990:3010].any()


def test_an_offset_shows_in_where_the_folds_start():
    assert unfold(folded(SINE) + 0.12, CIRCUIT, 1.0, 0.003).has_moved


def test_the_jumps_are_measured_with_errors_that_hold():
    volts = folded(SINE, 0.97)
    found = unfold(volts, CIRCUIT, 0.97, 0.003)
    sizes, variances = measure_jumps(volts, found.counts, found.settled, found.folds, 10)
    assert 0.3 < np.sqrt(np.mean((sizes - 0.97) ** 2 / variances)) < 1.5
    assert variances.max() < 0.005**2


@pytest.mark.parametrize("length", [1, 4, 40])
def test_the_step_comes_from_the_jumps_and_not_from_the_span(length):
    volts = folded(SINE / 2, length=length) + 7.0
    volts[2000:2100] += np.hanning(100) * 0.3 * (length < 40)
    found = find_jumps(volts)
    assert (found.step, found.middle) == pytest.approx((1.0, 7.0), abs=0.03)
    assert found.step == pytest.approx(1.0, abs=0.004)
    assert found.needs_a_circuit == (length > 1)


@pytest.mark.parametrize(
    "volts",
    [SINE, np.zeros(6000), np.random.default_rng(0).uniform(-1, 1, 6000), np.full(6000, np.nan)],
    ids=["a sine", "a constant", "noise", "nothing"],
)
def test_what_does_not_fold_has_no_jumps(volts):
    assert find_jumps(volts) is None
