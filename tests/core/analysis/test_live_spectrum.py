import numpy as np
import pytest
from scipy.signal import get_window, periodogram

from core.analysis.live_spectrum import LiveSpectrum
from tests.core.analysis.signals import noise, tone

SIZE = 1024


def spectrum_of(*tones, sigma=1e-3, level=0.0, real=False):
    values = sum(tone(SIZE, *each) for each in tones) + level + noise(SIZE, sigma)
    return LiveSpectrum.of(values.real if real else values)


@pytest.mark.parametrize("real", [False, True])
def test_the_power_is_scipys_periodogram(real):
    values = noise(64, 1.0).real if real else noise(64, 1.0)
    window = get_window(("kaiser", 16), 64)
    _, expected = periodogram(
        values, window=window, detrend=False, return_onesided=real, scaling="spectrum"
    )
    found = LiveSpectrum.of(values)
    assert found.power == pytest.approx(expected if real else np.fft.fftshift(expected))
    assert found.zero == (0 if real else 32)
    assert found.noise_bandwidth == pytest.approx(64 * np.sum(window**2) / window.sum() ** 2)


@pytest.mark.parametrize("real", [False, True])
def test_lines_between_bins_are_listed_strongest_first_and_dc_is_not(real):
    lines = spectrum_of((0.1003, 0.5), (-0.3108, 2.0), level=5.0, real=real).lines
    frequencies = [0.3108 if real else -0.3108, 0.1003]
    assert [line.frequency for line in lines] == pytest.approx(frequencies, abs=1e-6)
    powers = [2, 0.125] if real else [4, 0.25]
    assert [line.power for line in lines] == pytest.approx(powers, rel=1e-3)


@pytest.mark.parametrize("frequency", [0.499, 0.4998, -0.499])
def test_a_complex_tone_beside_half_the_rate_is_one_line(frequency):
    (line,) = spectrum_of((frequency, 1.0)).lines
    assert line.frequency == pytest.approx(frequency, abs=1e-6)
    assert line.power == pytest.approx(1, rel=1e-3)


def test_the_figures_of_a_tone_are_its_power_its_spurs_and_their_sum():
    figures = spectrum_of((0.1003, 2.0), (0.2006, 0.1), (-0.4, 0.05), sigma=1e-4).tone_figures()
    assert (figures.tone, figures.spur, figures.rest) == pytest.approx((4, 0.01, 0.0125), rel=1e-3)


def test_the_noise_that_the_tone_and_dc_hide_is_counted():
    noises = noise((200, 256), 1e-2).real
    spectra = [LiveSpectrum.of(tone(256, 0.2).real + each) for each in noises]
    rest = np.mean([spectrum.tone_figures().rest for spectrum in spectra])
    assert rest == pytest.approx(1e-4, rel=0.05)


@pytest.mark.parametrize(
    ("tones", "sigma"),
    [
        ([(0.1, 1.0), (0.2, 0.4)], 1e-3),
        ([(10 / SIZE, 1.0)], 1e-3),
        ([(0.5 - 4 / SIZE, 1.0)], 1e-3),
        ([(0.1, 1.0)], 1.0),
    ],
    ids=["two tones", "near DC", "near half the rate", "under noise"],
)
def test_only_one_clear_tone_has_figures(tones, sigma):
    spectrum = spectrum_of(*tones, sigma=sigma)
    assert len(spectrum.lines) == len(tones)
    assert spectrum.tone_figures() is None


@pytest.mark.parametrize(
    "values",
    [np.zeros(SIZE), np.full(SIZE, 2.0), noise(SIZE, 1.0), tone(8, 0.25)],
    ids=["silence", "constant", "noise", "eight samples"],
)
def test_there_are_no_lines_in(values):
    spectrum = LiveSpectrum.of(values)
    assert spectrum.lines == []
    assert spectrum.tone_figures() is None


@pytest.mark.parametrize("real", [False, True])
def test_the_bandwidth_counts_both_sides_and_not_the_mean(real):
    spectrum = spectrum_of((50 / SIZE, 1.0), (-200 / SIZE, 1.0), level=10.0, real=real)
    assert [spectrum.cycles_below(share) for share in (0.25, 0.75)] == [50, 200]
