import numpy as np
import pytest

from core.analysis.record import Record
from core.analysis.timing_fit import Timing
from core.analysis.tone_powers import effective_bits, quantisation_noise, ratio_db, tone_powers
from core.analysis.tones import fit_tones
from tests.core.analysis.signals import noise, tone

SIZE = 1000


def powers_of(values, *frequencies):
    record = Record.of([values])
    phases = np.zeros((1, len(frequencies)))
    timing = Timing(record, record.places(record.starts), np.array(frequencies), phases)
    return tone_powers(timing, record.finite)


def test_a_real_tone_is_parted_from_dc_and_its_harmonics_even_aliased_ones():
    values = 0.5 + tone(SIZE, 0.211, 2) + tone(SIZE, 0.422, 0.02) + tone(SIZE, 0.633, 0.1, 0.3)
    found = powers_of(values.real, 0.211)
    assert found.level == pytest.approx([0.5])
    assert found.lines[0] == pytest.approx([2, 2e-4, 5e-3, *[0] * 7])
    assert found.noise == pytest.approx(0, abs=1e-20)
    assert found.noise_and_distortion == pytest.approx(5.2e-3)
    assert (found.spur, abs(found.spur_frequency)) == pytest.approx((5e-3, 0.367))
    assert found.resolved.all()
    assert found.present.all()


def test_the_image_of_a_complex_tone_is_distortion_and_a_spur():
    found = powers_of(tone(SIZE, -0.123, 2) + tone(SIZE, 0.123, 0.1) + 1 - 3j, -0.123)
    assert [*found.tones, *found.images, *found.level] == pytest.approx([4, 0.01, 1, -3])
    assert found.noise_and_distortion == pytest.approx(0.01)
    assert (found.spur, found.spur_frequency) == pytest.approx((0.01, 0.123))


def test_a_square_law_gives_two_tones_their_exact_harmonics_and_products():
    clean = (tone(SIZE, 0.101, 1) + tone(SIZE, 0.137, 2)).real
    found = powers_of(clean + 0.1 * clean**2, 0.101, 0.137)
    assert found.tones == pytest.approx([0.5, 2])
    second = found.orders == 2
    assert found.lines[0, second & found.is_product] == pytest.approx([0.02, 0.02])
    assert sorted(found.lines[0, second & ~found.is_product]) == pytest.approx([0.00125, 0.02])
    assert found.noise_and_distortion == pytest.approx(0.06125)


@pytest.mark.parametrize("real", [False, True])
def test_a_spur_that_is_no_harmonic_is_found_and_counts_as_noise(real):
    values = tone(SIZE, 0.123) + tone(SIZE, 0.3004, 0.01)
    found, power = powers_of(values.real if real else values, 0.123), 5e-5 if real else 1e-4
    assert abs(found.spur_frequency) == pytest.approx(0.3004, abs=2e-4)
    assert (found.spur, found.noise) == pytest.approx((power, power), rel=0.03)


def test_a_harmonic_at_half_the_rate_has_the_power_that_the_samples_hold():
    found = powers_of((tone(SIZE, 0.25) + tone(SIZE, 0.5, 0.1)).real, 0.25)
    assert found.resolved.tolist() == [True, True, *[False] * 8]
    assert found.lines[0, :2] == pytest.approx([0.5, 0.01])
    assert found.noise_and_distortion == pytest.approx(0.01)


@pytest.mark.parametrize("real", [False, True])
def test_the_noise_of_many_short_runs_is_unbiased(real):
    runs, length, sigma = 1000, 16, 0.01
    phases = np.random.default_rng(1).uniform(size=(runs, 1))
    values = tone(length, 0.211, turns=phases) + noise((runs, length), sigma)
    record = Record.of(list(values.real if real else values))
    found = tone_powers(fit_tones(record, record.finite, [0.211], 1.0).timing, record.finite)
    exact = record.axes * sigma**2
    assert (found.noise, found.noise_and_distortion) == pytest.approx((exact, exact), rel=0.025)


@pytest.mark.parametrize("real", [False, True])
def test_the_noise_is_the_sum_of_squares_over_the_readings_less_the_unknowns(real):
    values = tone(100, 0.13) + noise(100, 0.01)
    values, axes = (values.real, 1) if real else (values, 2)
    harmonics = np.array([tone(100, 0.13 * k) for k in range(-10, 11)]).T
    squares = np.linalg.lstsq(harmonics, values)[1][0]
    unknowns = 21 * axes + 1  # DC and ten harmonics on each axis, and one of timing
    assert powers_of(values, 0.13).noise == pytest.approx(axes * squares / (100 * axes - unknowns))


def test_missing_samples_are_not_noise_but_an_outlier_is():
    values = tone(SIZE, 0.123).real
    values[100:300] = np.nan
    values[500] += 4
    found = powers_of(values, 0.123)
    assert found.count == 800
    assert found.noise_and_distortion == pytest.approx(16 / 800, rel=0.01)


@pytest.mark.parametrize(
    ("values", "present"),
    [
        (np.zeros(SIZE), False),
        (np.full(SIZE, 0.7), False),
        (noise(SIZE, 1.0), False),
        (noise(SIZE, 1.0) + tone(SIZE, 0.123, 0.5), True),
        (tone(SIZE, -0.123), True),
    ],
    ids=["silence", "constant", "noise", "under noise", "only the image"],
)
def test_a_tone_is_present_only_if_noise_or_rounding_could_not_give_it(values, present):
    assert powers_of(values, 0.123).present.tolist() == [present]


@pytest.mark.parametrize("real", [False, True])
def test_an_ideal_converter_has_its_own_bits_and_the_textbook_sinad(real):
    step, values = 2 * 1.5 / 2**10, tone(4096, 0.12345, 1.5)
    values, axes = (values.real, 1) if real else (values, 2)
    found = powers_of(step * np.round(values / step), 0.12345)
    error = found.noise_and_distortion
    assert error == pytest.approx(quantisation_noise(1.5, 10, axes), rel=0.05)
    assert effective_bits(error, 1.5, axes) == pytest.approx(10, abs=0.04)
    assert ratio_db(found.tones[0], error) == pytest.approx(6.02 * 10 + 1.76, abs=0.2)


def test_a_ratio_beyond_double_precision_is_cut_off():
    assert (ratio_db(1e300, 1e-300), ratio_db(1e-300, 1e300), ratio_db(0, 1)) == (300, -300, -300)
