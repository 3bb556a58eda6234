from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from core.arrays import WINDOW
from core.flags import Flag
from core.trust.error_model import UNSEEN
from core.trust.faults import Diagnosis
from core.trust.monitor import Change, Condition, transition
from core.trust.screen import PATIENCE
from tests.core.trust.boards import (
    FOUR_PAIRS,
    FOUR_REAL,
    SIGMA,
    THREE_PAIRS,
    THREE_REAL,
    TWO_REAL,
    follow,
)

BLIND = 256  # samples at the start of a fault
LIMIT = 16  # any two of the four pairs cover it
SOME_FAILED = [failed for count in range(4) for failed in combinations(range(4), count)]


def two_faults(first=1, second=6, ends=(None, None), count=4096):
    signal = FOUR_PAIRS.tone(count, 15)
    volts = FOUR_PAIRS.read(signal)
    volts[first, 512 : ends[0]] = 0.4
    volts[second, 1536 : ends[1]] = -1.3
    return signal, volts


def assert_same(run, other):
    assert (run.changes, run.times) == (other.changes, other.times)
    np.testing.assert_array_equal(run.flags, other.flags)
    np.testing.assert_allclose(run.values, other.values, rtol=0, atol=1e-9)
    np.testing.assert_allclose(run.p_wrong, other.p_wrong, rtol=1e-4, atol=1e-20)


def assert_right_and_trusted(run, signal, span):
    assert np.abs(run.values - signal)[span].max() < 6 * SIGMA
    assert run.p_wrong[span].max() < 1e-3


@pytest.mark.parametrize("condition", Condition)
def test_every_change_leads_to_the_right_condition(condition):
    for failed in SOME_FAILED:
        calm = Condition.DEGRADED if failed else Condition.HEALTHY
        unnamed = Change(Diagnosis(), None)
        assert transition(condition, failed, unnamed) == (Condition.DISAGREEING, failed)
        assert transition(condition, failed, Change(None, None)) == (calm, failed)
        for pair in range(4):
            if pair in failed:
                change, after = Change(None, pair), tuple(p for p in failed if p != pair)
            else:
                change = Change(Diagnosis((2 * pair,), named=True), pair)
                after = tuple(p for p in range(4) if p in failed or p == pair)
            expected = Condition.DEGRADED if after else Condition.HEALTHY
            assert transition(condition, failed, change) == (expected, after)


@pytest.mark.parametrize("max_input", [None, 1.4, 2.2, 5.9, 10.4, 17.6, 52.4])
def test_pairs_cover_the_bound_if_their_range_holds_it(max_input):
    monitor = FOUR_REAL.monitor(max_input)
    for count in range(1, 5):
        for pairs in combinations(range(4), count):
            half_range = np.prod(np.array([3, 4, 5, 7])[list(pairs)]) / 2
            assert monitor.covers(pairs) == (half_range >= (max_input or 210))


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("board", [THREE_PAIRS, FOUR_PAIRS, TWO_REAL, FOUR_REAL])
def test_a_healthy_board_is_trusted_throughout(board, stated):
    signal = board.tone(4096, 15)
    run = follow(board.monitor(stated=stated), board.read(signal))
    assert not run.changes
    assert not run.flags.any()
    assert_right_and_trusted(run, signal, np.s_[:])


@pytest.mark.parametrize("row", range(8))
def test_a_dead_adc_is_named_and_the_other_pairs_take_over(row):
    signal = FOUR_PAIRS.tone(1280, 90)
    volts, monitor = FOUR_PAIRS.read(signal), FOUR_PAIRS.monitor(100)
    volts[row, 512:] = 0.4
    run = follow(monitor, volts)
    assert run.changes == [Change(Diagnosis((row,), named=True), row // 2)]
    assert 512 < run.times[0] <= 512 + BLIND
    assert (monitor.state.condition, monitor.state.failed) == (Condition.DEGRADED, (row // 2,))
    assert_right_and_trusted(run, signal, np.s_[run.times[0] :])
    assert np.all(run.flags[run.times[0] :] == Flag.DEGRADED)
    assert not run.flags[:512].any()


def test_nothing_is_trusted_while_the_pairs_left_do_not_cover_the_input():
    signal = THREE_PAIRS.tone(2048, 100)
    volts, monitor = THREE_PAIRS.read(signal), THREE_PAIRS.monitor()
    volts[2, 512:1280] = 0.4
    run = follow(monitor, volts)
    assert run.story == [("failed", 1), ("recovered", 1)]
    assert np.all(run.p_wrong[run.times[0] : run.times[1]] == 1)
    assert_right_and_trusted(run, signal, np.s_[run.times[1] :])


@pytest.mark.parametrize(("first", "second"), [(1, 6), (0, 3), (7, 2), (2, 5)])
def test_a_second_dead_adc_is_counted_among_all_of_the_bench(first, second):
    signal, volts = two_faults(first, second, count=2304)
    monitor = FOUR_PAIRS.monitor(LIMIT)
    run = follow(monitor, volts)
    assert run.changes == [Change(Diagnosis((r,), named=True), r // 2) for r in (first, second)]
    assert set(monitor.working) == {0, 1, 2, 3} - {first // 2, second // 2}
    assert monitor.covers(monitor.working)
    assert_right_and_trusted(run, signal, np.s_[1536 + BLIND :])


def test_a_second_fault_can_leave_too_little_range():
    _, volts = two_faults(count=2304)
    monitor = FOUR_PAIRS.monitor(100)
    follow(monitor, volts[:, :1536])
    assert monitor.covers(monitor.working)
    run = follow(monitor, volts[:, 1536:])
    assert monitor.working == (1, 2)
    assert not monitor.covers(monitor.working)
    assert np.all(run.p_wrong[BLIND:] == 1)


@pytest.mark.parametrize(("ends", "order"), [((2304, 3072), (0, 3)), ((3072, 2304), (3, 0))])
def test_failed_pairs_recover_in_either_order(ends, order):
    signal, volts = two_faults(ends=ends)
    monitor = FOUR_PAIRS.monitor(LIMIT)
    run = follow(monitor, volts)
    assert run.story == [("failed", 0), ("failed", 3), *(("recovered", p) for p in order)]
    assert run.times[2:] == [2304 + PATIENCE, 3072 + PATIENCE]
    assert (monitor.state.condition, monitor.state.failed) == (Condition.HEALTHY, ())
    assert_right_and_trusted(run, signal, np.s_[1536 + BLIND :])
    assert np.all(run.flags[1536 + BLIND : run.times[-1]] == Flag.DEGRADED)
    assert not run.flags[run.times[-1] :].any()


def test_the_pairs_left_can_disagree_and_agree_again():
    signal = FOUR_PAIRS.tone(3072, 15)
    volts, monitor = FOUR_PAIRS.read(signal), FOUR_PAIRS.monitor(LIMIT)
    volts[1, 512:] = 0.4
    volts[6, 1536:2304] += 0.4
    run = follow(monitor, volts[:, :2304])
    assert run.story == [("failed", 0), ("disagreement", None)]
    assert run.changes[1].diagnosis.suspects == (6,)
    assert (monitor.state.condition, monitor.state.failed) == (Condition.DISAGREEING, (0,))
    assert np.all(run.p_wrong[1536 + BLIND :] == 1)
    run = follow(monitor, volts[:, 2304:])
    assert (run.story, run.times) == ([("agreement", None)], [PATIENCE])
    assert (monitor.state.condition, monitor.state.failed) == (Condition.DEGRADED, (0,))
    assert_right_and_trusted(run, signal[2304:], np.s_[PATIENCE:])


def lone_pair(glitch_rate, between_faults):
    signal = THREE_PAIRS.tone(8192 + between_faults, 2.5)
    rates = np.array([0, 0, 0, 0, 1, 1]) * glitch_rate
    volts = THREE_PAIRS.read(signal, glitch_rate=rates, glitch_size=0.5)
    volts[0, 6144:] = 0.4
    volts[2:4, -2048:] = np.random.default_rng(0).uniform(-3.2, 3.2, (2, 2048))
    monitor = THREE_PAIRS.monitor(3)
    run = follow(monitor, volts)
    assert monitor.working == (2,)
    alone = np.s_[run.times[-1] :]
    assert np.all(run.flags[alone] == Flag.DEGRADED)
    return run.p_wrong[alone], np.abs(run.values - signal)[alone]


@pytest.mark.parametrize("between_faults", [512, 4096])
def test_a_lone_pair_is_as_doubtful_as_its_glitches_were_frequent(between_faults):
    p_wrong, errors = lone_pair(0.01, between_faults)
    assert 0.01 < np.median(p_wrong) < 0.04  # each of its two ADCs has 0.01
    assert np.count_nonzero(errors > 1) < 1.5 * p_wrong.sum()


def test_a_lone_pair_that_never_glitched_is_still_not_certain():
    p_wrong, errors = lone_pair(0, 512)
    assert UNSEEN <= p_wrong.min() <= p_wrong.max() < 1e-3
    assert errors.max() < 6 * SIGMA


@pytest.mark.parametrize("cuts", [(), range(WINDOW, 2560, WINDOW)], ids=["whole", "windows"])
def test_short_spells_of_agreement_do_not_end_a_fault(cuts):
    volts = FOUR_PAIRS.read(FOUR_PAIRS.tone(2560, 15))
    index = np.arange(2560)
    is_spell = (index >= 1024) & (index // WINDOW % 2 == 0)
    volts[3, (index >= 512) & (index < 2048) & ~is_spell] = 0.4
    run = follow(FOUR_PAIRS.monitor(LIMIT), volts, list(cuts))
    assert run.story == [("failed", 1), ("recovered", 1)]
    assert run.times[1] == 2048 + PATIENCE


def test_agreement_without_movement_does_not_end_a_fault():
    signal = FOUR_PAIRS.tone(3584, 15)
    signal[1024:3072] = signal[1024]
    volts = FOUR_PAIRS.read(signal)
    volts[3, 512:3072] = volts[3, 1024]
    run = follow(FOUR_PAIRS.monitor(LIMIT), volts)
    assert run.story == [("failed", 1), ("recovered", 1)]
    assert 3072 < run.times[1] <= 3072 + PATIENCE


def test_a_disagreement_on_a_constant_input_ends_when_the_readings_return():
    volts = TWO_REAL.read(np.full(2048, 10.3 + 0j))
    volts[1, 512:1024] += 0.5
    run = follow(TWO_REAL.monitor(), volts)
    assert run.story == [("disagreement", None), ("agreement", None)]
    assert run.times[1] == 1024 + PATIENCE


def test_what_was_learned_from_the_start_of_a_fault_is_undone():
    signal = FOUR_PAIRS.tone(6144, 15)
    volts, monitor = FOUR_PAIRS.read(signal, 0.03), FOUR_PAIRS.monitor(LIMIT, stated=False)
    volts[3, 4096:4608] += np.random.default_rng(0).normal(0, 0.1, 512)
    volts[3, 4608:5120] = 0.4
    follow(monitor, volts[:, :4096])
    before = monitor.state.watch.model
    follow(monitor, volts[:, 4096:4608])
    assert monitor.state.watch.model.adcs.sigma[3] > 2 * before.adcs.sigma[3]
    run = follow(monitor, volts[:, 4608 : 5120 + PATIENCE])
    assert run.story == [("failed", 1), ("recovered", 1)]
    np.testing.assert_allclose(monitor.state.watch.model.adcs.sigma, before.adcs.sigma, rtol=0.1)


@pytest.mark.parametrize("failed", [False, True])
def test_a_missing_reading_is_flagged_and_is_no_fault(failed):
    volts = FOUR_PAIRS.read(FOUR_PAIRS.tone(1536, 15))
    if failed:
        volts[0, 256:] = 0.4
    volts[5, 1000:1300] = np.nan
    run = follow(FOUR_PAIRS.monitor(LIMIT), volts)
    assert run.story == [("failed", 0)] * failed
    assert np.flatnonzero(run.flags & Flag.MISSING).tolist() == list(range(1000, 1300))
    assert np.all(run.p_wrong[1000:1300] == 1)


def test_a_recalibrated_monitor_keeps_its_noise_and_its_failed_pair():
    signal = FOUR_PAIRS.tone(2048, 15)
    volts, monitor = FOUR_PAIRS.read(signal, 0.04), FOUR_PAIRS.monitor(LIMIT, stated=False)
    volts[0, 256:] = 0.4
    follow(monitor, volts)
    learned = monitor.state.watch.model.adcs.sigma
    drifted = replace(monitor.adcs, offset=np.arange(8) / 1000)
    moved = monitor.recalibrated(drifted)
    assert moved.working == (1, 2, 3)
    np.testing.assert_allclose(learned, 0.04, rtol=0.15)
    np.testing.assert_array_equal(moved.state.watch.model.adcs.sigma, learned)
    np.testing.assert_array_equal(moved.state.watch.model.adcs.offset, drifted.offset[2:])


@cache
def eventful(name):
    """A board, its monitor's settings, readings, and what comes of them in one piece."""
    rng = np.random.default_rng(3)
    if name == "two faults":
        board, settings = FOUR_PAIRS, {"max_input": LIMIT}
        _, volts = two_faults(ends=(2330, 3100))
    elif name == "noise, a disagreement and glitches":
        board, settings = THREE_REAL, {"stated": False}
        volts = board.read(board.tone(4096, 20))
        volts[:, 700:] += rng.normal(0, 0.03, (3, 3396))
        volts[1, 1500:2100] += 0.45
        volts[0, 3000::50] += rng.uniform(-1.5, 1.5, 22)
    else:
        board, settings = THREE_REAL, {"max_input": 2.2}
        volts = board.read(board.tone(4096, 2))
        volts[0, 500:3300] = 0.4
        volts[1, 1500:2500] = 0.3
    return board, settings, volts, follow(board.monitor(**settings), volts)


STORIES = ["two faults", "noise, a disagreement and glitches", "a lone channel"]


@pytest.mark.parametrize("windows", [1, 3, 11])
@pytest.mark.parametrize("name", STORIES)
def test_results_do_not_depend_on_how_the_readings_are_cut(name, windows):
    board, settings, volts, whole = eventful(name)
    assert len(whole.changes) >= 2
    cuts = np.arange(0, volts.shape[1], windows * WINDOW)[1:]
    assert_same(follow(board.monitor(**settings), volts, cuts), whole)


@pytest.mark.parametrize("name", STORIES)
def test_a_monitor_built_from_a_copy_of_the_state_goes_on_identically(name):
    board, settings, volts, _ = eventful(name)
    monitor = board.monitor(**settings)
    for block in np.split(volts, np.arange(0, volts.shape[1], 3 * WINDOW)[1:], axis=1):
        copy = board.monitor(**settings, state=deepcopy(monitor.state))
        assert_same(follow(copy, block), follow(monitor, block))
