import numpy as np
import pytest
from scipy.stats import chi2

from core.arrays import WINDOW
from core.trust import screen
from core.trust.error_model import ErrorModel
from core.trust.screen import PATIENCE, Alarm
from tests.core.trust.boards import THREE_PAIRS, TWO_REAL

LIMITS = screen.limits_for(ErrorModel(THREE_PAIRS.adcs()))
FREEDOM = 4


def screened(misfit, values=None, limits=LIMITS, *, in_fault=False, tally=None):
    values = np.zeros(len(misfit), complex) if values is None else values
    tally = np.zeros(screen.TALLY_SIZE) if tally is None else tally
    rejected = np.zeros(-(-len(misfit) // WINDOW), bool)
    count, alarm = screen.screen(values, np.float32(misfit), limits, in_fault, tally, rejected)
    return count, Alarm(alarm), rejected, tally


@pytest.mark.parametrize("board", [TWO_REAL, THREE_PAIRS])
def test_a_million_samples_of_noise_raise_no_alarm_and_are_counted(board):
    model = ErrorModel(board.adcs())
    limits = screen.limits_for(model)
    misfit = np.random.default_rng(0).chisquare(model.freedom, 1 << 20)
    count, alarm, rejected, tally = screened(misfit, limits=limits)
    assert (count, alarm, rejected.any()) == (1 << 20, Alarm.NONE, False)
    assert tally[screen.COUNT] == 1 << 20
    assert tally[screen.UNUSUAL] == np.count_nonzero(misfit > limits.unusual)
    assert tally[screen.UNUSUAL] == pytest.approx(screen.UNUSUAL_CHANCE * count, rel=0.3)
    assert tally[screen.SCORE] == pytest.approx(np.minimum(misfit, limits.unusual).sum(), rel=1e-5)


@pytest.mark.parametrize(("factor", "is_rejected"), [(0.999, False), (1.001, True)])
def test_noise_has_a_window_rejected_once_in_a_billion(factor, is_rejected):
    misfit = np.full(WINDOW, factor * chi2.isf(1e-9, FREEDOM * WINDOW) / WINDOW)
    assert screened(misfit)[2].tolist() == [is_rejected]


def test_a_rise_of_the_noise_is_seen_as_soon_as_its_evidence_allows_however_late_it_comes():
    rng, quiet, delays = np.random.default_rng(0), 256 * WINDOW, []
    for _ in range(50):
        misfit = rng.chisquare(FREEDOM, quiet + 2048)
        misfit[quiet:] *= 1.3
        count, alarm, *_ = screened(misfit)
        assert alarm is Alarm.RISE
        delays.append(count - quiet)
    per_sample = FREEDOM / 2 * (0.3 - np.log(1.3))
    assert min(delays) > 0
    assert np.mean(delays) == pytest.approx(14 / per_sample, rel=0.25)


def test_rare_outliers_raise_the_alarm_after_about_fourteen():
    misfit = np.random.default_rng(0).chisquare(FREEDOM, 1 << 14)
    misfit[8192::200] = 1e6
    count, alarm, rejected, _ = screened(misfit)
    assert (alarm, rejected.any()) == (Alarm.RISE, False)
    assert 12 <= len(range(8192, count, 200)) <= 15


@pytest.mark.parametrize(("in_fault", "windows"), [(False, 5), (True, 4)])
def test_rejected_windows_must_be_consecutive_unless_there_is_a_fault(in_fault, windows):
    misfit = np.repeat([4, 20, 4, 20, 20, 20], WINDOW)
    count, alarm, rejected, _ = screened(misfit, in_fault=in_fault)
    assert (count, alarm) == (windows * WINDOW, Alarm.REJECTION)
    assert rejected[:4].tolist() == [False, True, False, True]


def test_short_bursts_are_judged_together():
    tally = np.zeros(screen.TALLY_SIZE)
    results = [screened(np.full(8, 10.0), tally=tally) for _ in range(PATIENCE // 8 + 1)]
    assert [rejected[0] for _, _, rejected, _ in results[:3]] == [False, True, True]
    assert results[-1][1] is Alarm.REJECTION


def test_missing_samples_are_not_counted():
    misfit = np.full(4 * WINDOW, 4.0)
    misfit[10:150] = np.nan
    _, alarm, _, tally = screened(misfit)
    assert (alarm, tally[screen.COUNT], tally[screen.SCORE]) == (Alarm.NONE, 116, 464)


@pytest.mark.parametrize(
    ("slope", "step", "alarm"),
    [(0, 5, Alarm.JUMP), (0, 5j, Alarm.JUMP), (0, 1, Alarm.NONE), (0.1, 5, Alarm.NONE)],
)
def test_only_a_large_jump_of_a_slow_signal_raises_the_alarm(slope, step, alarm):
    index = np.arange(1024)
    values = slope * index + step * (index >= 500) + 0j
    assert screened(np.full(1024, 4.0), values)[1] is alarm
