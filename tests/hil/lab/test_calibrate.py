"""Calibrating from any signal, with and without a reference."""

from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.boards import (
    BOARDS,
    SIGNALS,
    Bursts,
    bench_of,
    random_board,
    signal_for,
    wrong_folds,
)
from core import CalibratedDecoder

TWO, COMPLEX = bench_of("two channels"), bench_of("complex")


def decoded(bench, report, adcs, signal):
    found = report.calibration
    return CalibratedDecoder(found, bench.max_input).decode_adcs(
        found.correct(adcs.convert(signal))
    )


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(SIGNALS)))
@pytest.mark.parametrize("board", BOARDS)
def test_any_signal_that_folds_calibrates_a_board(board, seed, kind):
    bench = bench_of(board)
    adcs = random_board(bench, seed)
    volts = adcs.convert(signal_for(bench, kind, 10_000, seed))
    report = sradc.calibrate(Bursts(volts) if kind == "bursts" else volts, bench)
    signal = signal_for(bench, "nyquist", 10_000)
    assert wrong_folds(bench, decoded(bench, report, adcs, signal).values, signal).mean() <= 1e-3
    assert "Not determined: the gain" in str(report)
    np.testing.assert_allclose(report.calibration.sigma, adcs.noise[0], rtol=0.15)


def test_the_stated_uncertainties_are_those_of_repeated_fits():
    fits = []
    for seed in range(12):
        adcs = random_board(TWO, 0)
        adcs.convert(np.zeros(seed + 1))  # the same board, with other noise
        fits.append(sradc.calibrate(adcs.convert(signal_for(TWO, "qam", 4000, seed)), TWO))
    for name in ("fold_step", "gain"):
        scatter = np.std([getattr(fit.calibration, name) for fit in fits], axis=0, ddof=1)
        ratio = scatter / fits[0].uncertainty[name]
        assert np.all((ratio > 0.5) & (ratio < 1.8)), name


def test_a_signal_with_a_dc_level_keeps_it():
    adcs, signal = random_board(TWO, 1), 0.5 + 0.45 * signal_for(TWO, "qam", 8000)
    report = sradc.calibrate(adcs.convert(signal), TWO)
    assert np.abs(decoded(TWO, report, adcs, signal).values - signal).max() < 0.015


def test_offsets_before_the_fold_leave_the_zero_to_the_mean():
    signal = signal_for(TWO, "qam", 8000)
    noise = np.random.default_rng(0).normal(0, 5e-4, (2, 8000))
    steps = TWO.moduli.fold_steps[:, None]
    volts = (signal.real + [[0.008], [-0.008]] + noise + steps / 2) % steps - steps / 2
    report = sradc.calibrate(volts, TWO)
    assert "Not determined: the zero" in str(report)
    assert np.abs(sradc.decode(volts, TWO, calibration=report).values - signal).max() < 0.03


def test_the_realistic_preset_gets_its_table_and_an_honest_p_wrong():
    adcs = random_board(TWO, 0, realistic=True)
    report = sradc.calibrate(adcs.convert(signal_for(TWO, "qam", 20_000)), TWO)
    signal = signal_for(TWO, "speech", 10_000)
    result = sradc.decode(adcs.convert(signal), TWO, calibration=report)
    wrong, trusted = wrong_folds(TWO, result.values, signal), ~result.suspect
    assert all(table is not None for table in report.calibration.linearity)
    assert wrong.mean() < 0.03
    assert np.sum(wrong & trusted) <= 3 * result.p_wrong[trusted].sum() + 10


def test_a_board_on_which_two_inputs_read_alike_is_refused_until_max_input_is_lower():
    adcs = random_board(TWO, 0)
    adcs.flaws = replace(adcs.flaws, fold_step_error=[-0.02, 0.0075], gain_error=0.0)  # 7 to 6
    signal = signal_for(TWO, "nyquist", 6000)
    with pytest.raises(sradc.InputError, match="lower max_input"):
        sradc.calibrate(adcs.convert(signal), bench_of("two channels", max_input=1.1))
    lower, signal = bench_of("two channels", max_input=0.9), 0.9 * signal
    report = sradc.calibrate(adcs.convert(signal), lower)
    assert not wrong_folds(lower, decoded(lower, report, adcs, signal).values, signal).any()


def changed_halfway(volts):
    volts[0, volts.shape[1] // 2 :] += 0.5 * TWO.moduli.scale
    return volts


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v: np.array([v[0], np.roll(v[1], 1)]), "the calibration failed.*skewed"),
        (changed_halfway, "the calibration failed"),
        (lambda v: v * [[1], [0]], "does not drive CH2 through a whole fold"),
        (lambda v: v * 2, "threshold was probably taken for the fold step"),
        (lambda v: v * 1000, "in mV"),
        (lambda v: v[:, :500], "at least 1,000"),
        (lambda v: v * np.nan, "has 0 samples"),
    ],
)
def test_a_capture_that_gives_no_sound_fit_is_refused(spoil, message, tmp_path):
    volts = random_board(TWO, 2).convert(signal_for(TWO, "nyquist", 6000))
    with pytest.raises(sradc.InputError, match=message):
        sradc.calibrate(spoil(volts), TWO, output=tmp_path / "board.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "signal", [0.1 * np.sin(np.arange(5000) / 3.3), 0.9 * np.sin(np.arange(5000) * np.pi / 4)]
)
def test_a_small_signal_or_one_of_few_levels_is_refused(signal):
    with pytest.raises(sradc.InputError, match="through a whole fold"):
        sradc.calibrate(random_board(TWO, 0).convert(signal), TWO)


@pytest.mark.parametrize(("kind", "delay"), [("qam", 5), ("tone", 0)])
def test_a_reference_makes_gain_and_phase_absolute(kind, delay):
    bench = bench_of("complex", reference=["I", "Q"])
    adcs = random_board(bench, 0, gain_error=0.02, phase_error=0.015)
    tone = 11 * np.exp(2j * np.pi * 0.0007 * np.arange(12_000))
    signal = tone if kind == "tone" else signal_for(bench, kind, 12_000)
    late = np.roll(signal, delay)
    volts = np.vstack([adcs.convert(signal), np.rint([10 * late.real, 10 * late.imag]) / 10 + 0.2])
    tried = signal_for(bench, "nyquist", 5000)
    errors = [
        np.abs(decoded(bench, sradc.calibrate(rows, each), adcs, tried).values - tried).max()
        for rows, each in ((volts[:6], COMPLEX), (volts, bench))
    ]
    assert errors[0] > 0.2
    assert errors[1] < 0.02


def test_a_reference_with_a_gain_of_its_own_is_the_standard_only_if_that_is_stated():
    adcs = random_board(TWO, 0)
    adcs.flaws = replace(adcs.flaws, gain_error=0.03)
    signal = signal_for(TWO, "qam", 8000).real
    volts = np.vstack([adcs.convert(signal), 0.1 * signal])
    unstated = sradc.calibrate(volts, bench_of("two channels", reference="CH3"))
    stated = sradc.calibrate(volts, bench_of("two channels", reference="CH3", reference_gain=0.1))
    assert "state reference_gain" in str(unstated)
    np.testing.assert_allclose(unstated.calibration.gain, 1, atol=1e-3)
    np.testing.assert_allclose(stated.calibration.gain, 1.03, atol=1e-3)
    volts[2] = np.random.default_rng(0).normal(0, 0.1, 8000)
    with pytest.raises(sradc.InputError, match="reference on CH3 does not follow"):
        sradc.calibrate(volts, bench_of("two channels", reference="CH3"))


def test_a_calibration_outlives_a_new_max_input_and_no_new_threshold(tmp_path):
    volts = random_board(TWO, 0).convert(signal_for(TWO, "qam", 4000))
    sradc.calibrate(volts, TWO, output=(path := tmp_path / "board.json"))
    wider = bench_of("two channels", max_input=2.0)
    assert sradc.decode(volts, wider, calibration=path).summary.meta.calibrated
    other = BOARDS["two channels"]["adc"][0] | {"threshold": 0.13}, BOARDS["two channels"]["adc"][1]
    with pytest.raises(sradc.InputError, match=r"another bench: its fold steps 0.282 V"):
        sradc.decode(volts, bench_of("two channels", adc=list(other)), calibration=path)
