"""The figures of tones, against exact values and against adctoolbox."""

import json

import numpy as np
import pytest

from core import InputError
from firmware_interface import Gap
from firmware_interface.generator import Sine
from hil.lab import measure as lab
from hil.lab.measure import FIGURES, measure_results
from tests.hil.lab.signals import RATE, REAL, block_of, db, measured, noise, wave

COUNT = 16384
COHERENT = 1021 * RATE / COUNT
WITHIN_DB = 0.2


def distorted(tone):
    """5 V with a second harmonic at −60 dB and a third at −54 dB, on 0.2 V."""
    return 0.2 + 5 * (tone + 0.001 * tone**2 + 0.002j * tone**3)


def assert_figures_of_distorted(found, relative_noise, image=0.0):
    harmonics = np.hypot(0.001, 0.002)
    expected = {
        "snr_db": -db(relative_noise),
        "thd_db": db(harmonics),
        "sinad_db": -db(np.linalg.norm([relative_noise, harmonics, image])),
        "sfdr_db": -db(0.002),
    }
    assert {key: found.figures[key] for key in expected} == pytest.approx(expected, abs=WITHIN_DB)
    assert found.amplitude_v == pytest.approx(5, rel=1e-3)
    assert found.dc_v == pytest.approx(0.2, abs=1e-3)
    assert (found.signal, found.wrong) == ("tone", 0)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    "frequency",
    [COHERENT, 1021.5 * RATE / COUNT, 3.3 * RATE / COUNT, 31_234.5, 49_900.0],
    ids=["coherent", "between bins", "three cycles", "harmonics alias", "near half the rate"],
)
def test_a_distorted_tone(frequency, real):
    signal = distorted(wave(frequency, COUNT))
    if real:
        found = measured(signal.real + noise(0.005 / 2**0.5, COUNT))
    else:
        signal += 0.005 * wave(-frequency, COUNT) + noise(0.005, COUNT, real=False)
        found = measured(signal)
        assert found.image_db == pytest.approx(60, abs=WITHIN_DB)
    assert_figures_of_distorted(found, 0.001, image=0 if real else 0.001)
    assert found.frequency_hz == pytest.approx(frequency, abs=0.002)
    third = (3 * frequency + RATE / 2) % RATE - RATE / 2
    assert found.spur_hz == pytest.approx(abs(third) if real else third, abs=0.01)


@pytest.mark.parametrize(("length", "frequency"), [(40, 7012.0), (200, 777.0)])
def test_many_short_bursts_each_have_their_own_phase(length, frequency):
    phases = np.random.default_rng(1).uniform(0, 7, COUNT // length)
    errors = noise(0.005 / 2**0.5, len(phases) * length).reshape(-1, length)
    runs = [distorted(wave(frequency, length, phase)).real for phase in phases] + errors
    assert_figures_of_distorted(measured(*runs), 0.001)


@pytest.mark.parametrize(
    "between",
    [
        [block_of(np.empty(0), first_sample=3000, gaps=(Gap("link", None),))],
        [block_of(np.ones(5), first_sample=9000)],
    ],
    ids=["an empty block carries the gap", "a run too short to fit"],
)
def test_nothing_is_fitted_across_a_gap(between):
    first, second = (5 * wave(7012, 3000, phase).real + noise(0.001, 3000) for phase in (0, 2))
    blocks = [block_of(first[:70]), block_of(first[70:], first_sample=70), *between]
    found = measure_results(REAL, [*blocks, block_of(second, first_sample=3000)])
    assert found.sinad_db == pytest.approx(db(5 / 2**0.5 / 0.001), abs=WITHIN_DB)
    assert (found.wrong, found.compared, found.samples) == (0, 6000, 6000 + between[0].count)
    assert found.gaps == len(between[0].gaps)
    assert any("5 samples were not compared" in n for n in found.notes) == bool(between[0].count)


@pytest.mark.parametrize("bits", [8, 12, 20])
def test_an_ideal_converter_has_its_own_bits_and_gains_nothing(bits):
    step = 2 * 3.0 / 2**bits
    signal = step * np.round(2.5 * wave(COHERENT, COUNT).real / step)
    found = measured(signal, full_scale=3.0, bits=bits)
    assert found.enob == pytest.approx(bits, abs=WITHIN_DB / 6.02)
    assert found.conventional_sinad_db == pytest.approx(6.0206 * bits + 1.761 + db(2.5 / 3), 1e-3)
    assert found.sinad_gain_db == pytest.approx(0, abs=WITHIN_DB)


def test_a_spur_that_is_no_harmonic_sets_sfdr_but_not_thd():
    signal = 5 * wave(7012, COUNT) + 0.005 * wave(12_345.6, COUNT)
    found = measured(signal.real + noise(1e-4, COUNT))
    assert found.sfdr_db == pytest.approx(60, abs=WITHIN_DB)
    assert found.spur_hz == pytest.approx(12_345.6, abs=2)
    assert found.thd_db < -100


def test_harmonics_that_land_on_each_other_or_on_half_the_rate_count_once():
    tone = wave(RATE / 8, COUNT, phase=0)
    found = measured((5 * tone + 0.01 * tone**3 + 0.01 * tone**4).real + noise(1e-4, COUNT))
    # At half the rate, a cosine's samples are all at its peak.
    assert found.thd_db == pytest.approx(db(0.002 * 3**0.5), abs=WITHIN_DB)
    assert found.sinad_db == pytest.approx(-found.thd_db, abs=WITHIN_DB)
    assert any("order 5, 6, 7, 8, 9 and 10" in note for note in found.notes)


def test_a_tone_above_half_the_rate_is_measured_where_it_is_expected():
    signal = distorted(wave(131_234.5, COUNT)).real + noise(0.005 / 2**0.5, COUNT)
    found = measured(signal, tones=[131_230])
    assert_figures_of_distorted(found, 0.001)
    assert found.frequency_hz == pytest.approx(131_234.5, abs=0.002)


@pytest.mark.parametrize("tones", [(), (7012, 7512)])
def test_intermodulation_of_a_cubic(tones):
    signal = 2 * (wave(7012, COUNT) + wave(7512, COUNT, 2)).real
    found = measured(signal + 1e-3 * signal**2 + 1e-4 * signal**3 + noise(1e-4, COUNT), tones=tones)
    tone, second, third = 2 + 9 / 4 * 8e-4, 4e-3, 3 / 4 * 8e-4
    assert (found.frequency_hz, found.frequency2_hz) == pytest.approx((7012, 7512))
    assert (found.amplitude_v, found.amplitude2_v) == pytest.approx((tone, tone), rel=1e-5)
    assert (found.imd2_db, found.imd3_db, found.imd_db, found.snr_db) == pytest.approx(
        db(np.array([second, third, (second**2 + 2 * third**2) ** 0.5, tone**2 / 1e-4]) / tone),
        abs=WITHIN_DB,
    )
    assert (found.signal, found.thd_db) == ("two tones", None)


def test_two_complex_tones_keep_their_signs():
    found = measured(2 * wave(-3000, COUNT) + wave(5100.5, COUNT) + noise(1e-3, COUNT, real=False))
    assert (found.frequency_hz, found.frequency2_hz) == pytest.approx((-3000, 5100.5))
    assert found.sinad_db == pytest.approx(db(5**0.5 / 1e-3), abs=WITHIN_DB)


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("every", [1000, 5])
def test_huge_outliers_are_counted_and_lower_only_the_figures_that_include_them(every, flagged):
    wrong = np.zeros(COUNT, bool)
    wrong[np.random.default_rng(2).choice(COUNT, COUNT // every, replace=False)] = True
    errors = wrong * np.where(np.arange(COUNT) % 2, 9.0, -9.0)
    signal = wave(7012, COUNT).real + noise(1e-3, COUNT) + errors
    found = measured(signal, suspect=wrong & flagged)
    assert (found.wrong, found.suspect) == (wrong.sum(), wrong.sum() * flagged)
    assert found.frequency_hz == pytest.approx(7012, abs=1e-3)
    assert found.error_v == pytest.approx(1e-3, rel=0.02)
    assert db(found.noise_v) == pytest.approx(db(errors.std()), abs=WITHIN_DB)
    if flagged:
        assert found.trusted["sinad_db"] == pytest.approx(db(0.5**0.5 / 1e-3), abs=WITHIN_DB)
        assert found.trusted["wrong"] == 0
        assert "without suspect" in str(found)
    else:
        assert found.trusted == found.figures


def test_samples_with_no_value_are_wrong_but_spoil_nothing():
    signal = distorted(wave(7012, COUNT)).real + noise(0.005 / 2**0.5, COUNT)
    signal[100:900], signal[::97] = np.nan, np.inf
    missing = ~np.isfinite(signal)
    found = measured(signal, suspect=missing)
    assert found.wrong == found.missing == missing.sum()
    found.figures = found.trusted
    assert_figures_of_distorted(found, 0.001)


def test_trusted_samples_that_miss_every_peak_give_no_false_distortion():
    signal = 5 * wave(7012, COUNT).real
    found = measured(signal + noise(1e-3, COUNT), suspect=np.abs(signal) > 3)
    assert found.trusted["sinad_db"] == pytest.approx(db(5 / 2**0.5 / 1e-3), abs=WITHIN_DB)
    assert found.trusted["thd_db"] < -90


@pytest.mark.parametrize("options", [{}, {"stimulus": Sine(1.0, 7012)}])
@pytest.mark.parametrize(
    "signal",
    [
        np.zeros(500),
        np.full(500, 1 + 2j),
        noise(5, 500),
        noise(5, 500, real=False),
        np.repeat([2.0, 3.0], 250),
    ],
    ids=["zero", "constant", "noise", "complex noise", "step"],
)
def test_what_is_no_tone_gets_no_good_figure(signal, options):
    found = measured(signal, **options)
    assert list(found.figures) == list(FIGURES)
    json.dumps(found.as_dict(), allow_nan=False)
    assert (found.frequency_hz, found.enob) == (None, None)
    if options:
        assert found.sinad_db < 3
        assert found.wrong > len(signal) / 2
        assert "no tone near 7.012 kHz" in found.notes[0]
    else:
        assert (found.signal, found.sinad_db, found.wrong) == ("other", None, None)
        assert found.dc_v == pytest.approx(signal.real.mean())


def test_a_perfect_tone_has_finite_figures():
    found = measured(wave(-7012, 1000))
    json.dumps(found.as_dict(), allow_nan=False)
    assert min(found.sinad_db, found.image_db, found.sfdr_db, -found.thd_db) > 200


def test_a_long_capture_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(lab, "MAX_SAMPLES", 1500)
    found = measured(*[wave(7012, 1000)] * 3)
    assert found.samples == 1500
    assert "only the first 1,500 of 3,000 samples were measured" in found.notes


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (np.empty(0), {}, "no samples"),
        (np.full(99, np.nan), {}, "none of the 99 samples has a value"),
        (np.ones(15), {}, "needs 16 samples"),
        (np.ones(99), {"tones": [100]}, "only 0.099 cycles"),
        (np.ones(99), {"tones": [RATE / 2]}, "half the sample rate"),
        (np.ones(99) * 1j, {"tones": [7e3, -7e3]}, "from its image"),
        (np.ones(99), {"tones": [1, 2, 3]}, "one or two"),
        (np.ones(99), {"tones": 7e3}, "one or two"),
        (np.ones(99), {"full_scale": 0}, "full scale"),
        (np.ones(99), {"bits": np.nan}, "bits"),
        (np.ones(99), {"stimulus": "tone"}, "not str"),
        (np.ones(99), {"stimulus": Sine(np.nan, 7e3)}, "finite"),
    ],
)
def test_refusals(signal, options, message):
    with pytest.raises(InputError, match=message):
        measured(signal, **options)


@pytest.mark.parametrize(
    ("frequency", "window", "side_bins"),
    [(COHERENT, "rectangular", 0), (31_234.5, "blackmanharris", 5)],
)
def test_agreement_with_adctoolbox(frequency, window, side_bins):
    toolbox = pytest.importorskip("adctoolbox", reason="adctoolbox, of the dev extra, is absent")
    signal = distorted(wave(frequency, COUNT)).real + noise(0.003, COUNT)
    signal = np.round(signal * 2**12 / 12) * 12 / 2**12
    found = measured(signal, full_scale=6.0)
    theirs = toolbox.analyze_spectrum(
        signal,
        win_type=window,
        side_bin=side_bins,
        max_harmonic=10,
        nf_method=3,
        create_plot=False,
    )
    ours = found.sinad_db, found.snr_db, found.thd_db, found.sfdr_db
    keys = "sndr_dbc", "snr_dbc", "thd_dbc", "sfdr_dbc"
    assert ours == pytest.approx([theirs[key] for key in keys], abs=WITHIN_DB)
    fit = toolbox.fit_sine_4param(signal, max_iterations=50)
    assert found.frequency_hz == pytest.approx(fit["frequency"] * RATE, abs=1e-3)
    assert found.amplitude_v == pytest.approx(fit["amplitude"], rel=1e-6)
    assert found.enob == pytest.approx(np.log2(12 / (fit["rmse"] * 12**0.5)), abs=1e-3)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("cycles", "runs", "count"),
    [
        *((cycles, 1, COUNT) for cycles in (1, 1.37, 2, 3, 4, 4.9, 5.4)),
        (1.6, 5, 1000),
        (3, 1, 140_000),
    ],
)
def test_a_spur_near_dc_is_measured(real, cycles, runs, count):
    hum = -cycles * RATE / count
    signals = [
        0.2 + 5 * wave(COHERENT, count, run) + 5 * 10**-2.5 * wave(hum, count, 1 + 2 * run)
        for run in range(runs)
    ]
    found = measured(*((x.real if real else x) + noise(1e-4, count, real) for x in signals))
    assert found.sfdr_db == pytest.approx(50, abs=WITHIN_DB if cycles % 1 == 0 else 0.7)
    assert found.spur_hz == pytest.approx(abs(hum) if real else hum, abs=0.2 * RATE / count)


@pytest.mark.parametrize(("count", "is_noted"), [(1000, True), (4000, False)])
def test_the_band_that_sfdr_leaves_out_is_stated(count, is_noted):
    found = measured(wave(COHERENT, count).real + noise(1e-3, count))
    assert found.sfdr_from_hz == RATE / count
    assert any("leaves out the band below 100 Hz" in note for note in found.notes) == is_noted
