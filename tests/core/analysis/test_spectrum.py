import numpy as np
import pytest
from scipy.signal import periodogram

from core.analysis.spectrum import decibels, one_sided, power_spectra


@pytest.mark.parametrize("size", [32, 33])
@pytest.mark.parametrize("real", [False, True])
def test_each_whole_segment_has_scipys_periodogram(size, real):
    i, q = np.random.default_rng(0).normal(1, 1, (2, 3 * size + 5))
    values = i if real else i + 1j * q
    _, expected = periodogram(
        values[:-5].reshape(3, size),
        window=("kaiser", 12.5),
        detrend=False,
        return_onesided=real,
        scaling="spectrum",
    )
    found = np.fft.ifftshift(power_spectra(values, size, real=real), axes=1)
    assert found.shape == (3, size)
    assert found[:, : expected.shape[1]] == pytest.approx(expected)


def test_a_tone_reads_its_mean_square_at_its_frequency():
    tone = 3 * np.exp(-2j * np.pi * 10 / 64 * np.arange(64))
    assert power_spectra(tone, 64)[0, 32 - 10] == pytest.approx(9)
    # Its mirror image leaks in at −93 dB.
    assert power_spectra(tone.real, 64, real=True)[0, 32 + 10] == pytest.approx(4.5, 2e-5)


def test_segments_that_are_not_finite_or_not_whole_are_left_out():
    values = np.repeat([1.0, 2.0, 3.0, 4.0], 16)
    values[[20, 40]] = np.nan, np.inf
    assert power_spectra(values, 16)[:, 8] == pytest.approx([1, 16])
    assert power_spectra(values[:15], 16).shape == (0, 16)


@pytest.mark.parametrize("size", [1, 2, 7, 8])
def test_one_side_holds_all_the_power_of_a_real_signal(size):
    values = np.random.default_rng(1).normal(size=size)
    power = one_sided(np.abs(np.fft.fft(values) / size) ** 2)
    assert power[: size // 2 + 1].sum() == pytest.approx(np.mean(values**2))


def test_no_power_is_a_finite_number_of_decibels():
    assert decibels(np.array([100, 1e-3, 0])) == pytest.approx([20, -30, -300])
