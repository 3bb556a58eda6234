"""Comparing with a known stimulus or a reference: what a fit allows for, and what it must not."""

import numpy as np
import pytest

from benchmarks.benches import make_bench
from firmware_interface.generator import Arbitrary, Dc, Sine
from hil.lab.measure import measure_results
from tests.hil.lab.signals import RATE, block_of, db, measured, noise, wave

PERIOD = 1024
HARMONICS = np.r_[-60:0, 1:61]
PHASORS = 0.2 * np.random.default_rng(3).normal(size=(len(HARMONICS), 2)) @ [1, 1j]
SLIPS = {
    "I and Q are exchanged": lambda z: 1j * z.conj(),
    "Q is inverted": np.conj,
    "I is inverted": lambda z: -z.conj(),
    "the signal is inverted": np.negative,
}


def waveform(samples):
    """A band-limited signal, exact at any time."""
    return np.exp(2j * np.pi * np.outer(samples, HARMONICS) / PERIOD) @ PHASORS


STIMULUS = Arbitrary(waveform(np.arange(4 * PERIOD) / 4), 4 * RATE)


def test_a_known_tone_gives_gain_offset_and_clock():
    signal = 1.02 * (0.5 + 5 * wave(7000.7, 5000).real) + 0.03 + noise(1e-3, 5000)
    found = measured(signal, stimulus=Sine(5, 7000, level=0.5))
    assert (found.gain, found.offset_v) == pytest.approx((1.02, 0.03), abs=1e-4)
    assert found.clock_ppm == pytest.approx(100, abs=0.1)
    assert (found.wrong, found.error_v) == (0, pytest.approx(1e-3, rel=0.01))


@pytest.mark.parametrize("frequency", [7000, -7000])
def test_exchanged_parts_of_a_tone_show_in_every_figure(frequency):
    signal = 5 * wave(frequency, 5000) + 0.05 * wave(-frequency, 5000)
    found = measured(1j * signal.conj() + noise(1e-3, 5000, False), stimulus=Sine(5, frequency))
    assert found.image_db == pytest.approx(-40, abs=0.2)
    assert found.frequency_hz == pytest.approx(-frequency)
    assert found.sinad_db < -39
    assert found.wrong > 4500
    assert "I and Q are exchanged" in found.notes[0]


@pytest.mark.parametrize("stimulus", [Sine(5, 7000), STIMULUS], ids=["sine", "arbitrary"])
@pytest.mark.parametrize(("gain", "offset"), [(2, 0), (0.1, 0), (1, 0.7)])
def test_a_gross_gain_or_offset_is_reported_and_not_allowed_for(stimulus, gain, offset):
    sent = 5 * wave(7000, 3000) if isinstance(stimulus, Sine) else waveform(np.arange(3000) + 9.4)
    found = measured(gain * sent + offset, stimulus=stimulus)
    assert (found.gain, found.offset_v) == pytest.approx((gain, offset), abs=1e-3)
    assert found.wrong > 2900
    assert ("counted as an error" if offset else "too far from 1") in found.notes[0]


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(("length", "delays"), [(20_000, [333.3]), (150, [5.5, 900.1, 412.7] * 9)])
def test_a_waveform_is_found_in_each_run_though_the_clocks_differ(real, length, delays):
    signal = 0.99 * np.hstack([waveform(1.0001 * np.arange(length) + delay) for delay in delays])
    signal = signal.real if real else signal
    errors, wrong = noise(2e-3, len(signal), real), np.arange(len(signal)) % 101 == 0
    runs = (signal + errors + 8 * wrong).reshape(-1, length)
    found = measured(*runs, stimulus=STIMULUS)
    assert (found.signal, found.wrong) == ("other", wrong.sum())
    assert db(found.error_v) == pytest.approx(db(2e-3), abs=0.2)
    assert (found.gain, found.clock_ppm) == (pytest.approx(0.99, 1e-4), pytest.approx(100, abs=5))
    assert found.sinad_db == pytest.approx(db(signal.std() / 8 / wrong.mean() ** 0.5), abs=0.2)


def test_a_run_that_shows_only_silence_is_not_wrong():
    def pulse(samples):
        return 5 * np.exp(-(((samples % PERIOD - 500) / 20) ** 2)) * np.sin(np.pi * samples / 8)

    runs = [pulse(np.arange(200) + start) + noise(2e-3, 200) for start in (0.5, 420.3, 800)]
    found = measured(*runs, stimulus=Arbitrary(pulse(np.arange(PERIOD)), RATE))
    assert (found.wrong, found.error_v) == (0, pytest.approx(2e-3, rel=0.05))


@pytest.mark.parametrize("slip", SLIPS)
def test_exchanged_or_inverted_parts_of_a_waveform_are_named(slip):
    found = measured(SLIPS[slip](waveform(np.arange(3000) + 77.7)), stimulus=STIMULUS)
    assert found.wrong > 2800
    assert found.notes[0] == f"against the stimulus, {slip}"


def test_two_uploaded_tones_are_measured_as_tones_and_as_a_waveform():
    def tones(samples):
        return np.exp(2j * np.pi * np.outer(samples, [50, -87]) / PERIOD).sum(axis=1)

    signal = tones(np.arange(4000) + 3.3) + noise(1e-3, 4000, real=False)
    found = measured(signal, stimulus=Arbitrary(tones(np.arange(PERIOD)), RATE))
    assert (found.signal, found.wrong, found.gain) == ("two tones", 0, pytest.approx(1, 1e-4))
    assert found.frequency2_hz == pytest.approx(-87 * RATE / PERIOD)


@pytest.mark.parametrize(("shift", "wrong"), [(0.01, 0), (0.7, 1000)])
def test_dc(shift, wrong):
    found = measured(1 - 2j + shift + noise(1e-3, 1000, real=False), stimulus=Dc(1 - 2j))
    assert (found.signal, found.wrong, found.sinad_db) == ("dc", wrong, None)
    assert (found.dc_v, found.dc_q_v, found.offset_v, found.noise_v) == pytest.approx(
        (1 + shift, -2, shift, 1e-3), abs=1e-4
    )


def against_reference(result_of, **keys):
    bench, blocks = make_bench(reference=["RI", "RQ"], **keys), []
    for burst, start in enumerate([0, 5000.5]):
        samples = start + np.arange(2000)
        seen = 0.1 * waveform(samples - 2.5) + 0.02
        values = result_of(waveform(samples)) + noise(2e-3, 2000, real=False)
        blocks.append(block_of(values, burst=burst, reference=np.array([seen.real, seen.imag])))
    return measure_results(bench, blocks)


def test_a_reference_is_aligned_within_each_run():
    found = against_reference(lambda z: z + 3 * (np.arange(2000) % 500 == 250), reference_gain=0.1)
    assert (found.wrong, found.gain) == (8, pytest.approx(1, 1e-3))
    assert db(found.error_v) == pytest.approx(db(2e-3), abs=0.2)
    assert 3900 < found.compared < 4000


def test_a_reference_does_not_hide_exchanged_parts_or_a_wrong_gain():
    exchanged = against_reference(SLIPS["I and Q are exchanged"], reference_gain=0.1)
    assert exchanged.wrong > 3800
    assert "exchanged" in exchanged.notes[0]
    doubled = against_reference(lambda z: 2 * z, reference_gain=0.1)
    assert doubled.gain == pytest.approx(2, 1e-3)
    assert "check reference_gain" in str(doubled)


def test_a_reference_of_unknown_gain_says_nothing_of_a_constant():
    block = block_of(2 + noise(1e-3, 500), reference=0.2 + np.array([noise(1e-3, 500, seed=1)] * 2))
    assert measure_results(make_bench(reference=["RI", "RQ"]), [block]).wrong is None
