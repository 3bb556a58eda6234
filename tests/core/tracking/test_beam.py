"""The beam on its own, with a model that is given."""

from itertools import product

import numpy as np
import pytest

from core import Flag
from core.tracking.beam import Beam
from core.tracking.beam_state import BeamStatus
from core.tracking.signal_model import ORDER, flat_band
from tests.core.tracking.boards import ONE, THREE, TWO, band, glitching, prepared, read


def follow(adcs, volts, model, past=None, half=None):
    board, samples = prepared(adcs, np.ascontiguousarray(volts), half)
    beam = Beam.start(model, past=past)
    end, status = beam.advance(board, samples, 0, volts.shape[1], closes=True)
    return samples, end, status


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_fold_counts_that_trying_them_all_finds(seed):
    model, signal = flat_band(0.15, 1.5, 0.01), band(ORDER + 8, 0.15, 1.5, seed)
    past, volts = signal[:ORDER], read(ONE, signal[ORDER:], seed)
    nearest = volts[0] + np.rint(signal[ORDER:].real - volts[0])
    tried = nearest + np.array(list(product((-1, 0, 1), repeat=8)))
    whole = np.hstack([np.tile(past.real, (len(tried), 1)), tried])
    errors = np.lib.stride_tricks.sliding_window_view(whole, ORDER + 1, 1) @ model.weights[::-1]
    samples, *_ = follow(ONE, volts, model, past, 6.0)
    np.testing.assert_allclose(
        samples.values, tried[np.sum(errors**2, axis=1).argmin()], atol=1e-12
    )


@pytest.mark.parametrize("lost", [[60], [60, 61, 65]])
def test_a_sample_whose_readings_are_all_bad_gets_the_least_squares_value_and_is_flagged(lost):
    model, signal = flat_band(0.1, 3.0, 0.0012), band(160, 0.1, 3.0, real=False)
    volts = read(THREE, signal)
    volts[:, lost] += np.array([0.21, -0.13, 0.3, 0.08, -0.27, 0.17])[:, None]
    samples, *_ = follow(THREE, volts, model)
    rows = np.array([np.pad(model.weights[::-1], (k, 160 - ORDER - 1 - k)) for k in range(128)])
    known = np.delete(np.arange(160), lost)
    exact = np.linalg.lstsq(rows[:, lost], -rows[:, known] @ samples.values[known])[0]
    np.testing.assert_allclose(samples.values[lost], exact, atol=0.002)
    np.testing.assert_allclose(samples.values[lost], signal[lost], atol=0.01)
    assert (samples.flags[lost] == Flag.REPAIRED | Flag.MISFIT).all()
    assert (samples.p_wrong[lost].min(), samples.p_wrong[known].max()) == (0.5, 0)


@pytest.mark.parametrize("adcs", [TWO, THREE], ids=["two channels", "three pairs"])
def test_the_other_adcs_carry_a_fold_that_takes_30_samples(adcs):
    rms = adcs.moduli.max_input / 4
    signal = band(400, 0.004, rms, 3, real=adcs.axes == 1)
    volts = read(adcs, signal)
    volts[0, 200:230] += adcs.fold_step[0] * np.linspace(0.97, 0.03, 30)
    samples, end, _ = follow(glitching(adcs, 0.002), volts, flat_band(0.004, rms, 0.002))
    assert (end, np.abs(samples.values - signal).max() < 0.02) == (400, True)
    assert (samples.flags[203:227] == Flag.REPAIRED).all()


def test_one_adc_keeps_its_level_through_30_missing_readings():
    signal = band(400, 0.003, 3.0, 1)
    volts = read(ONE, signal, noise=0.002)
    volts[0, 200:230] = np.nan
    samples, end, _ = follow(ONE, volts, flat_band(0.003, 3.0, 0.002), half=9.0)
    errors = np.delete(samples.values.real - signal.real, np.s_[200:230])
    assert (end, np.ptp(errors) < 0.03, samples.slip.sum() < 0.01) == (400, True, True)
    assert np.isnan(samples.values[200:230]).all()


def test_p_wrong_bounds_the_rate_of_wrong_samples_where_the_neighbours_say_little():
    noisy = TWO.nominal(TWO.moduli, 0.02, real=True)
    signal = np.random.default_rng(0).normal(0, 0.25, 20_000) + 0j
    volts = read(noisy, signal)
    alone = np.abs(prepared(noisy, volts)[1].values - signal) > 0.1
    samples, *_ = follow(noisy, volts, flat_band(0.49, 0.25, 0.02))
    wrong = np.abs(samples.values - signal) > 0.1
    assert 1000 < wrong.sum() < alone.sum()
    assert 0.9 < samples.p_wrong.sum() / wrong.sum() < 1.3


def test_a_real_step_is_followed_and_trusted():
    signal = band(300, 0.01, 2.0, real=False) + (np.arange(300) >= 150) * (3.33 - 1.2j)
    samples, end, _ = follow(glitching(THREE), read(THREE, signal), flat_band(0.01, 2.0, 0.002))
    assert (end, samples.flags.any(), samples.p_wrong.max() < 0.01) == (300, False, True)


def test_a_jump_of_one_adc_alone_may_have_slipped():
    signal = band(300, 0.002, 0.3) + (np.arange(300) >= 150) * 0.3
    samples, *_ = follow(ONE, read(ONE, signal), flat_band(0.002, 0.3, 0.01), half=6.0)
    assert samples.slip[:145].sum() < 1e-3 < 0.1 < samples.slip[145:160].sum()


@pytest.mark.parametrize("length", [2, 5, 12, 25])
def test_a_run_of_errors_that_agree_with_each_other_is_right_or_doubted(length):
    signal = band(400, 0.002, 0.2)
    volts = read(TWO, signal)
    volts[0, 200 : 200 + length] += 0.2  # exactly 2 M, so that it fits another input
    samples, *_ = follow(glitching(TWO), volts, flat_band(0.002, 0.2, 0.002))
    wrong = np.abs(samples.values - signal) > 0.1
    assert (samples.p_wrong[wrong] > 0.01).all()
    assert samples.p_wrong[np.r_[40:195, 240:400]].max() < 0.01


def test_a_constant_that_never_fits_stays_in_doubt_however_smooth_it_is():
    volts = read(TWO, np.full(500, 0.4 + 0j)) + np.array([[0.045], [0]])
    samples, *_ = follow(glitching(TWO), volts, flat_band(0.002, 0.2, 0.002))
    assert samples.p_wrong.min() > 0.2


def test_the_lock_is_lost_soon_after_garbage_begins():
    volts = read(ONE, band(600, 0.1, 1.0))
    volts[0, 300:] = np.random.default_rng(0).uniform(-0.5, 0.5, 300)
    _, end, status = follow(ONE, volts, flat_band(0.1, 1.0, 0.01), band(600, 0.1, 1.0)[:0], 6.0)
    assert (status, 300 < end < 380) == (BeamStatus.LOST, True)


def test_it_stops_for_a_new_model_when_its_errors_have_grown():
    signal = band(640, 0.05, 3.0, real=False)
    signal[320:] += 0.01 * np.random.default_rng(0).normal(size=320)
    board, samples = prepared(glitching(THREE), read(THREE, signal))
    samples.p_wrong[:] = 1e-3
    beam = Beam.start(flat_band(0.05, 3.0, 0.0012))
    assert beam.advance(board, samples, 0, 640, patient_until=0) == (384, BeamStatus.STRAINED)
