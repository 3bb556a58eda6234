from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.benches import EIGHT, THREE, uniform_square
from core import CalibratedDecoder, Calibration, Decoder, InputError, Moduli
from core.calibration.fitting import calibrate
from sim_backend import AdcModel, Flaws, SimulatedDevice, make_stimulus

MODULI = Moduli(THREE, 0.1)


def board(seed, moduli=MODULI, noise=0.002, real=False, mismatch=0.01, **flaws):
    count = len(moduli) * (1 if real else 2)
    scattered = Flaws(**flaws).scattered(count, seed, mismatch=mismatch, gain=0.005, offset=0.03)
    return AdcModel(moduli, noise, real=real, flaws=scattered, seed=seed)


def tone(adcs, frequency=0.0007, peak=11.0, count=20_000):
    stimulus = make_stimulus("tone", frequency=frequency, real=adcs.real)
    return SimulatedDevice(stimulus, adcs, peak=peak, sample_rate=1).take(count).volts


def truth_of(adcs):
    flaws = adcs.flaws
    gain = 1 + flaws.gain_error
    return replace(
        Calibration.nominal(adcs.moduli, adcs.noise, real=adcs.real),
        fold_step=adcs.fold_steps * (1 + flaws.fold_step_error) * gain,
        gain=gain,
        offset=flaws.offset,
        phase=flaws.phase_error * (not adcs.real),
    )


@pytest.mark.parametrize(
    ("frequency", "flaws"),
    [(0.0007, {}), (-0.003, {}), (6e-5, {}), (0.0007, {"glitch_rate": 0.01, "hysteresis": 0.02})],
)
def test_every_figure_is_found_within_its_uncertainty(frequency, flaws):
    adcs = board(1, **flaws)
    measured, true = calibrate(MODULI, tone(adcs, frequency)), truth_of(adcs)
    true = replace(true, gain=true.gain / true.gain.mean(), phase=true.phase - true.phase.mean())
    for name, uncertainty in measured.uncertainty.items():
        error = getattr(measured.calibration, name) - getattr(true, name)
        assert np.all(np.abs(error) < 4.5 * uncertainty), name
        assert np.all(uncertainty < 1e-3)
    assert measured.calibration.linearity == (None,) * 6


def test_a_generators_distortion_is_not_taken_for_noise():
    turns = np.exp(2j * np.pi * 0.0007 * np.arange(20_000))
    volts = board(2).convert(11 * turns + 0.02 * turns**-3)
    np.testing.assert_allclose(calibrate(MODULI, volts).calibration.sigma, 0.002, rtol=0.1)


def test_compression_is_measured_and_undone():
    adcs = board(3, compression=0.04)
    found = calibrate(MODULI, tone(adcs, count=50_000)).calibration
    signal = uniform_square(np.random.default_rng(0), 20_000, 11)
    volts = adcs.convert(signal)
    decoder = CalibratedDecoder(found, 11.5)
    assert decoder.decode_adcs(volts).misfit.mean() > 10
    assert decoder.decode_adcs(found.correct(volts)).misfit.mean() == pytest.approx(4, rel=0.15)


def test_a_second_frequency_tells_skew_from_phase():
    skew = [0, 0, 2, 2, -1, 0.25]
    adcs = board(4, skew=skew)
    assert "skew" not in calibrate(MODULI, tone(adcs)).uncertainty
    found = calibrate(MODULI, tone(adcs), tone(adcs, 0.002)).calibration
    np.testing.assert_allclose(found.skew, skew, atol=0.01)
    phase = adcs.flaws.phase_error
    np.testing.assert_allclose(found.phase, phase - phase.mean(), atol=2e-5)
    with pytest.raises(InputError, match="too close in frequency"):
        calibrate(MODULI, tone(adcs), tone(adcs))


def test_a_real_bench_is_calibrated_from_a_sine():
    moduli = Moduli([3, 4, 5], 0.1)
    adcs = board(5, moduli, real=True, skew=[0, 1, 0])
    found = calibrate(moduli, tone(adcs, 0.002, peak=2.5)).calibration
    signal = np.random.default_rng(0).uniform(-2.4, 2.4, 5000)
    assert found.delays.tolist() == [0, 1, 0]
    values = CalibratedDecoder(found, 2.5).decode_adcs(adcs.convert(signal)).values
    np.testing.assert_allclose(values, signal, rtol=0, atol=0.03)


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        (lambda adcs: tone(adcs, 0.0045), "too fast"),
        (lambda adcs: tone(adcs, 0.1), "lower (the|its) frequency"),
        (lambda adcs: tone(adcs, peak=0.3), "too small.*raise the amplitude"),
        (lambda adcs: tone(adcs, count=500), "at least 1,000"),
        (lambda adcs: tone(adcs, 2e-5), "0.40 cycles"),
        (lambda adcs: tone(adcs)[[1, 0, 2, 3, 4, 5]], "check the wiring"),
        (
            lambda adcs: adcs.convert(11 * make_stimulus("two_tones").render(0, 20_000)),
            "not one slow, steady tone",
        ),
    ],
)
def test_an_unfit_capture_is_refused_with_advice(capture, message):
    with pytest.raises(InputError, match=message):
        calibrate(MODULI, capture(board(6)))


@pytest.mark.parametrize("seed", range(4))
def test_a_calibrated_board_decodes_where_the_plain_decoder_fails(seed):
    adcs = board(seed)
    decoder = CalibratedDecoder(calibrate(MODULI, tone(adcs)).calibration, 11.7)
    signal = uniform_square(np.random.default_rng(seed), 20_000, 0.8 * MODULI.max_input)
    volts = adcs.convert(signal)
    assert np.mean(np.abs(Decoder(MODULI, 0.002).decode_adcs(volts).values - signal) > 0.1) > 0.5
    assert np.mean(np.abs(decoder.decode_adcs(volts).values - signal) > 0.1) <= 1e-3


@pytest.mark.parametrize("gammas", [[2 + 1j, 3], [2 + 1j, 2 - 1j, 2]], ids=len)
@pytest.mark.parametrize("noise", [0.003, 0.012])
def test_the_search_finds_what_an_exhaustive_one_finds(gammas, noise):
    moduli, rng = Moduli(gammas, 0.1), np.random.default_rng(0)
    adcs = board(7, moduli, noise, mismatch=0.05)
    true, bound = truth_of(adcs), 0.9 * moduli.max_input
    volts = adcs.convert(uniform_square(rng, 30, bound))
    volts[:, 20:] = rng.uniform(-0.1, 0.1, (len(volts), 10))  # readings that nothing explains
    result = CalibratedDecoder(true, bound).decode_adcs(volts)

    folds = np.array(list(product(range(-3, 4), repeat=len(volts)))).T * true.fold_step[:, None]
    for readings, value, misfit in zip(volts.T, result.values, result.misfit, strict=True):
        unfolded = (readings - true.offset)[:, None] + folds
        free = np.linalg.pinv(true.directions) @ unfolded
        cost = np.sum((unfolded - true.directions @ free.clip(-bound, bound)) ** 2, axis=0)
        assert value == pytest.approx(complex(*free[:, cost.argmin()]))
        assert misfit == pytest.approx(cost.min() / noise**2, rel=0.01)


def test_its_p_wrong_is_the_rate_of_wrong_samples():
    adcs = board(8, noise=0.007)
    signal = uniform_square(np.random.default_rng(0), 50_000, 11)
    result = CalibratedDecoder(truth_of(adcs), 11).decode_adcs(adcs.convert(signal))
    observed = np.mean(np.abs(result.values - signal) > 0.1)
    assert observed > 0.002
    assert result.p_wrong.mean() == pytest.approx(observed, rel=0.2)


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize("gammas", [THREE, EIGHT], ids=len)
def test_with_perfect_adcs_it_is_the_plain_decoder(gammas, centered):
    moduli = Moduli(gammas, 0.1)
    signal = uniform_square(np.random.default_rng(0), 300, 0.9 * moduli.max_input)
    volts = AdcModel(moduli, 0.005).convert(signal + (not centered) * moduli.range * (0.5 + 0.5j))
    volts[3, 7] = np.nan
    ours = CalibratedDecoder(Calibration.nominal(moduli, 0.005), centered=centered).decode_adcs(
        volts
    )
    plain = Decoder(moduli, 0.005, centered).decode_adcs(volts)
    np.testing.assert_allclose(ours.values, plain.values, rtol=0, atol=1e-6)
    assert ours.p_wrong[7] == 1


def test_the_plain_decoder_is_safe_up_to_its_limit_and_not_far_beyond():
    flaws = Flaws().scattered(6, 9, mismatch=0.003)
    adcs = AdcModel(MODULI, 0.002, flaws=flaws)
    limit, rng = truth_of(adcs).plain_limit(), np.random.default_rng(0)

    def wrong(bound):
        signal = uniform_square(rng, 50_000, bound)
        return np.sum(
            np.abs(Decoder(MODULI, 0.002).decode_adcs(adcs.convert(signal)).values - signal) > 0.1
        )

    assert (wrong(limit), wrong(min(3 * limit, 14)) > 0) == (0, True)
