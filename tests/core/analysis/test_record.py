from itertools import product

import numpy as np
import pytest
from scipy.signal import welch

from core.analysis import record as module
from core.analysis.record import MIN_RUN, Record, as_signal, sizes_of, usual_size
from tests.core.analysis.signals import noise, tone


def test_runs_are_joined_and_a_sample_with_one_bad_part_is_zero():
    record = Record.of([np.array([1 + 2j, complex(3, np.nan)]), np.array([np.inf, 4j, 5])])
    assert (record.axes, record.count) == (2, 5)
    assert as_signal(record.parts).tolist() == [1 + 2j, 0, 0, 4j, 5]
    assert record.finite.tolist() == [True, False, False, True, True]
    assert record.lengths.tolist() == [2, 3]
    assert record.run.tolist() == [0, 0, 1, 1, 1]
    assert record.per_run(record.parts).tolist() == [[1, 5], [2, 4]]
    assert record.places(np.array([1, 2])).tolist() == [-1, 0, 0, 1, 2]


def test_a_run_is_fittable_from_the_least_number_of_finite_samples():
    runs = [np.r_[np.ones(count), np.nan] for count in (MIN_RUN - 1, MIN_RUN, 0)]
    record = Record.of(runs)
    assert record.per_run(record.fittable).tolist() == [0, MIN_RUN, 0]


def test_the_usual_length_is_the_greatest_that_holds_half_the_used_samples():
    for lengths in product([1, 2, 3, 6], repeat=3):
        record = Record.of([np.ones(length) for length in lengths])
        for used in (record.finite, record.run > 0):
            own = record.lengths[record.run][used]
            expected = max(length for length in lengths if np.mean(own >= length) >= 0.5)
            assert record.usual_length(used) == expected


@pytest.mark.parametrize("points_at_once", [1, 300, 1 << 20])
def test_the_spectrum_of_one_run_is_welchs(points_at_once, monkeypatch):
    monkeypatch.setattr(module, "_POINTS_AT_ONCE", points_at_once)
    values = noise(128, 1.0)
    record = Record.of([values])
    options = {"nfft": 128, "detrend": False, "return_onesided": False, "scaling": "spectrum"}
    _, expected = welch(values, window=("kaiser", 8), nperseg=32, **options)
    assert record.spectrum(record.parts, record.finite, 32, 8) == pytest.approx(expected)


def test_a_tone_reads_its_power_despite_gaps_short_runs_and_unused_samples():
    runs = [tone(100, -0.25, 3), tone(20, 0.1, 50), tone(70, -0.25, 3, turns=0.5)]
    runs[0][40:50] = 1e6
    record = Record.of(runs)
    power = record.spectrum(record.parts, record.parts[0] < 1e6, 32, 8)
    assert np.fft.fftfreq(len(power))[power.argmax()] == -0.25
    assert power.max() == pytest.approx(9)


def test_the_spectrum_of_no_used_samples_is_zero():
    record = Record.of([np.ones(32)])
    assert not record.spectrum(record.parts, ~record.finite, 32, 8).any()


def test_sizes_are_magnitudes():
    assert sizes_of(np.array([[-3.0, 1.0]])).tolist() == [3, 1]
    assert sizes_of(np.array([[-3.0, 0.0], [4.0, -2.0]])).tolist() == [5, 2]


def test_the_usual_size_is_sigma_whatever_a_few_outliers_are():
    sizes = np.abs(noise(20_000, 2.0).real)
    sizes[:50] = 1e9
    assert usual_size(sizes) == pytest.approx(2, rel=0.03)
    assert usual_size(np.empty(0)) == 0
