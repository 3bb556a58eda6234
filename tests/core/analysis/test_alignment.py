import numpy as np
import pytest

from core.analysis.alignment import MAX_DELAY, Alignment, align
from tests.core.analysis.signals import noise, parts_of, tone, waveform

SIZE = 400
GAIN, OFFSET = np.array([[0.5, 0.02], [-0.03, 0.45]]), np.array([0.1, -0.2])


def signal(delay=0.0):
    return waveform((np.arange(SIZE) - delay) / 500, cycles=100)


def reference(delay, axes=2):
    return GAIN[:axes, :axes] @ parts_of(signal(delay), axes) + OFFSET[:axes, None]


@pytest.mark.parametrize(("axes", "delay"), [(1, 0), (1, -7.3), (2, 0.4), (2, MAX_DELAY)])
def test_the_gain_the_offset_and_the_delay_are_found(axes, delay):
    found = align(signal() if axes == 2 else signal().real, reference(delay, axes), 0.5)
    assert found.delay == pytest.approx(delay, abs=1e-3)
    assert found.delay_known
    assert found.gain == pytest.approx(GAIN[:axes, :axes], abs=1e-4)
    assert found.offset == pytest.approx(OFFSET[:axes], abs=1e-4)


def test_sigma_is_the_noise_at_the_input_without_wrong_and_missing_samples():
    errors = noise(SIZE, 0.01).real
    values, readings = signal().real + errors, reference(3, 1)
    values[::5] += 4
    values[101:104] = readings[0, 201:204] = np.nan
    found = align(values, readings, 0.5)
    assert (found.delay, found.mean_gain) == pytest.approx((3, 0.5), abs=0.005)
    assert found.sigma == pytest.approx(0.01, rel=0.1)


def test_most_samples_may_be_wrong():
    rng = np.random.default_rng(0)
    folds = rng.choice([-2, -1, 0, 1, 2], SIZE, p=[0.15, 0.15, 0.4, 0.15, 0.15])
    found = align(signal().real + 2 * folds, reference(5, 1), 0.2)
    assert (found.delay, found.mean_gain, *found.offset) == pytest.approx((5, 0.5, 0.1), abs=1e-3)


def test_one_complex_tone_has_no_known_delay_and_takes_the_shortest():
    values = tone(SIZE, 0.03)
    found = align(values, parts_of(0.5 * values * np.exp(-0.7j)), 0.5)
    assert (found.delay, found.delay_known) == (0, False)
    assert found.mean_gain == pytest.approx(0.5)


def test_a_signal_that_starts_after_a_long_silence_is_aligned():
    values = np.r_[np.zeros(8192), signal().real]
    found = align(values, -2 * np.roll(values, 2)[None], 0.5)
    assert (found.delay, found.mean_gain) == pytest.approx((2, -2))


@pytest.mark.parametrize(
    ("values", "readings"),
    [
        (signal().real, noise(SIZE, 1.0).real),
        (signal().real, np.full(SIZE, 0.3)),
        (np.full(SIZE, 0.3), signal().real),
        (np.zeros(SIZE), np.zeros(SIZE)),
        (signal().real, np.full(SIZE, np.nan)),
        (np.full(SIZE, np.nan), signal().real),
        (signal().real[:31], signal().real[:31]),
    ],
    ids=["noise", "stuck", "constant", "silence", "no readings", "no values", "too short"],
)
def test_a_reference_that_does_not_follow_the_signal_has_no_alignment(values, readings):
    assert align(values, readings[None], 0.5) is None


def test_a_reference_that_shows_one_part_twice_has_no_alignment():
    assert align(signal(), reference(0)[[0, 0]], 0.5) is None


@pytest.mark.parametrize(
    ("delay", "first", "last"), [(0, 0, SIZE), (5, 0, SIZE - 5), (-2.5, 19, SIZE - 13)]
)
def test_the_signal_is_recovered_from_the_readings_as_far_as_they_reach(delay, first, last):
    found = Alignment(GAIN, OFFSET, delay).signal(reference(delay))
    assert np.flatnonzero(np.isfinite(found)).tolist() == list(range(first, last))
    assert found[first:last] == pytest.approx(signal()[first:last], abs=1e-4)


def test_the_mean_gain_of_exchanged_parts_is_their_geometric_mean():
    assert Alignment(np.array([[0, 2.0], [8.0, 0]]), np.zeros(2)).mean_gain == pytest.approx(4)
