import numpy as np
import pytest

from core.analysis.record import Record, as_signal
from core.analysis.tones import find_tones, fit_tones
from core.errors import InputError
from tests.core.analysis.signals import noise, tone

SIZE = 400


def fitted(runs, *expected):
    record = Record.of(runs)
    return fit_tones(record, record.fittable, expected, 0.01)


def found_in(*runs):
    record = Record.of(runs)
    return find_tones(record, record.fittable, 0.01)


def values_of(fit):
    return as_signal(fit.timing.values(fit.lines, fit.coefficients()))


@pytest.mark.parametrize("frequency", [0.003, 0.1234, -0.31, 0.49, 1.2])
@pytest.mark.parametrize("real", [False, True])
def test_a_tone_is_fitted_exactly_from_a_guess_that_is_one_percent_off(frequency, real):
    values = tone(SIZE, frequency, 2, turns=0.3) + 0.5
    values = values.real if real else values
    fit = fitted([values], 0.99 * frequency)
    assert fit.timing.frequencies == pytest.approx([frequency], abs=1e-10)
    assert values_of(fit) == pytest.approx(values, abs=1e-7)


def test_the_error_of_the_frequency_is_at_the_cramer_rao_bound():
    count, sigma = 64, 0.02
    records = tone(count, 0.1234) + noise((40, count), sigma)
    errors = [fitted([values], 0.1234).timing.frequencies[0] - 0.1234 for values in records]
    bound = sigma * np.sqrt(12 / (count * (count**2 - 1))) / (2 * np.pi)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(bound, rel=0.3)


def test_the_expected_tone_is_fitted_and_not_a_stronger_one_elsewhere():
    fit = fitted([tone(SIZE, 0.1) + tone(SIZE, 0.27, 2)], 0.101)
    assert fit.timing.frequencies == pytest.approx([0.1], abs=1e-4)


def test_harmonics_do_not_pull_at_the_frequency_of_a_short_record():
    values = (tone(100, 0.026) + tone(100, 0.052, 0.1, turns=0.2)).real
    assert fitted([values], 0.026).timing.frequencies == pytest.approx([0.026], abs=1e-8)


@pytest.mark.parametrize(
    ("expected", "reason"),
    [
        ([0.02], "only 0.64 cycles"),
        ([1.02], "only 0.64 cycles"),
        ([0.49], "too close to half the sample rate"),
        ([0.2, 0.22], "cannot be separated"),
        ([0.2, -0.2], "cannot be separated"),
    ],
)
def test_tones_that_a_record_is_too_short_for_are_refused(expected, reason):
    with pytest.raises(InputError, match=reason):
        fitted([tone(32, expected[0])], *expected)


def test_a_constant_is_fitted_with_no_amplitude():
    assert fitted([np.full(SIZE, 0.7)], 0.1).coefficients()[0] == pytest.approx([0.7, 0, 0])


@pytest.mark.parametrize("frequencies", [[0.1234], [-0.1234], [-0.11, 0.23], [0.11, -0.23]])
def test_tones_are_found_with_their_signs_and_the_phases_of_each_run(frequencies):
    phases = np.random.default_rng(0).uniform(size=(3, 2))
    runs = [
        sum(tone(length, f, 1 + k, turns[k]) for k, f in enumerate(frequencies))
        for length, turns in zip([200, 150, 30], phases, strict=True)
    ]
    fit = found_in(*runs)
    assert fit.timing.frequencies == pytest.approx(frequencies, abs=1e-10)
    assert values_of(fit) == pytest.approx(np.concatenate(runs), abs=1e-7)


def test_a_negative_tone_keeps_its_phases_in_runs_of_little_more_than_a_cycle():
    runs = [tone(100, -0.012, turns=turns) for turns in (0.1, 0.3, 0.75)]
    fit = found_in(*runs)
    assert fit.timing.frequencies == pytest.approx([-0.012], abs=1e-10)
    assert values_of(fit) == pytest.approx(np.concatenate(runs), abs=1e-7)


def test_a_tone_is_found_among_glitches_and_missing_samples():
    values = tone(SIZE, 0.1234).real
    values[[10, 11, 200, 333]] += 1e6, -40, 0.5, np.nan
    fit = found_in(values)
    assert np.flatnonzero(~fit.inliers).tolist() == [10, 11, 200, 333]
    assert fit.timing.frequencies == pytest.approx([0.1234], abs=1e-9)


@pytest.mark.parametrize(
    ("other", "amplitude", "tones"),
    [(0.31, 0.05, 1), (0.31, 0.2, 2), (0.24, 0.2, 1), (0.24, 0.7, 2)],
)
def test_a_line_must_be_stronger_to_be_a_tone_where_a_harmonic_would_lie(other, amplitude, tones):
    fit = found_in(tone(SIZE, 0.12) + tone(SIZE, other, amplitude))
    assert fit.timing.frequencies == pytest.approx([0.12, other][:tones], abs=1e-5)


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(SIZE),
        np.full(SIZE, 0.7),
        np.linspace(0, 1, SIZE),
        noise(SIZE, 1.0),
        tone(SIZE, 0.07) + tone(SIZE, 0.19) + tone(SIZE, 0.41),
    ],
    ids=["silence", "constant", "ramp", "noise", "three tones"],
)
def test_no_tones_are_found_in(values):
    assert found_in(values) is None
