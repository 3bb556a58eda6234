import numpy as np
import pytest

from core.analysis.lines import aliased
from core.analysis.periodic import GOOD_MATCH, Periodic, best_stretch, fit_periodic
from core.analysis.record import Record
from tests.core.analysis.signals import noise, parts_of, waveform

PERIOD = np.arange(64) / 64
TURNS = np.arange(150) / 97.3


def periodic(axes=2):
    return Periodic(parts_of(waveform(PERIOD) + 2 - 1j, axes))


def test_the_rows_are_the_band_limited_waveform_less_its_level():
    shape, turns = periodic(), np.linspace(-2, 3, 211)
    assert shape.level == pytest.approx([2, -1])
    expected = np.vstack([np.ones(211), parts_of(waveform(turns))])
    assert shape.rows(turns[None]) == pytest.approx(expected, abs=1e-7)


def test_the_slopes_are_the_derivative_by_the_phase():
    shape, coefficients = periodic(), np.array([[5, 2, 0.5], [7, -1, 3]])
    exact = coefficients[:, 1:] @ parts_of(waveform(TURNS + 1e-6) - waveform(TURNS - 1e-6)) / 2e-6
    found = shape.slopes(TURNS[None], shape.rows(TURNS[None]), coefficients)
    assert found[0] == pytest.approx(exact, abs=0.01 * np.abs(exact).max())


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("delay", [0.0, 0.3172, 0.9993])
def test_a_match_has_the_delay_between_points_and_the_gain_whatever_the_offset(axes, delay):
    match = periodic(axes).match(parts_of(1.7 * waveform(TURNS + delay) + 4, axes), TURNS)
    assert abs(aliased(match.turns - delay)) < 2e-5
    assert (match.correlation, match.gain) == pytest.approx((1, 1.7), rel=0.005)


def test_the_correlation_of_noisy_samples_is_pearsons():
    clean = waveform(TURNS + 0.4).real
    noisy = clean + noise(150, 0.5).real
    found = periodic(1).match(noisy[None], TURNS).correlation
    assert found == pytest.approx(np.corrcoef(clean, noisy)[0, 1], abs=0.005)


@pytest.mark.parametrize(
    "parts",
    [parts_of(waveform(TURNS))[::-1], parts_of(waveform(TURNS).conj()), np.ones((2, 150))],
    ids=["exchanged", "one inverted", "constant"],
)
def test_other_parts_are_no_good_match(parts):
    assert periodic().match(parts, TURNS).correlation < GOOD_MATCH - 0.2


def test_samples_are_located_despite_outliers():
    parts = parts_of(2 * waveform(TURNS + 0.62))
    parts[0, ::15] += 20
    assert periodic().locate(parts, TURNS, 2.0) == pytest.approx(0.62, abs=0.005)


def test_silent_samples_are_located_in_the_silence_of_a_burst():
    times = np.arange(256) / 256
    burst = np.exp(-(((times - 0.2) / 0.08) ** 2)) * np.sin(2 * np.pi * 20 * times)
    shape, turns = Periodic(burst[None]), times[:60]
    place = shape.locate(np.zeros((1, 60)), turns, 1.0)
    assert np.ptp(shape.rows(place + turns[None])[1]) < 1e-3


def test_far_samples_are_left_out_unless_they_are_the_most():
    values = waveform(TURNS)
    values[[3, 70]] = 100, np.nan
    record = Record.of([values])
    assert np.flatnonzero(~periodic().could_give(record, record.finite)).tolist() == [3, 70]
    record = Record.of([100 * values])
    assert np.array_equal(periodic().could_give(record, record.finite), record.finite)


def test_the_best_stretch_is_the_liveliest_part_of_the_liveliest_run():
    burst = noise(1000, 1.0).real
    record = Record.of([noise(500, 0.1).real, np.r_[np.zeros(4000), burst, np.zeros(3000)]])
    parts, turns = best_stretch(record, record.finite, 0.01)
    assert np.array_equal(parts[parts != 0], burst)
    assert turns == pytest.approx(0.01 * np.arange(2049))


@pytest.mark.parametrize(("axes", "ppm"), [(1, 400), (2, -400)])
def test_the_clock_and_the_delay_of_each_run_are_fitted_and_the_outliers_found(axes, ppm):
    frequency = (1 + 1e-6 * ppm) / 97.3
    turns = np.r_[frequency * np.arange(5000) + 0.3, frequency * np.arange(80) + 0.85]
    values = 1.2 * waveform(turns) + 0.4
    values[[7, 2000, 4990, 5040]] += 1, 1e3, np.nan, -1
    record = Record.of(np.split(values if axes == 2 else values.real, [5000]))
    timing, inliers = fit_periodic(record, record.finite, periodic(axes), 1 / 97.3, 0.01)
    assert timing.frequencies == pytest.approx([frequency], rel=1e-8)
    assert np.abs(aliased(np.hstack([each for _, each in timing.chunks()]) - turns)).max() < 1e-6
    assert np.flatnonzero(~inliers).tolist() == [7, 2000, 4990, 5040]
