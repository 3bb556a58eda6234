import json
import struct
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from scipy import stats
from scipy.io import wavfile

from benchmarks.benches import THREE
from core import InputError, Moduli, circular_distance
from core.arrays import split_pairs
from firmware_interface import RawBlock
from firmware_interface.pacing import Pacer
from sim_backend import AdcModel, Flaws, SimulatedDevice, make_stimulus
from sim_backend.stimuli import BUILT_IN, PERIOD

MODULI = Moduli(THREE, 0.1)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_stimulus_has_unit_peak_and_stays_in_its_band(name):
    samples = make_stimulus(name, sample_rate=1e3, bandwidth=100, frequency=50).render(0, PERIOD)
    assert np.abs(samples.view(float)).max() == pytest.approx(1)
    power = np.abs(np.fft.fft(samples * np.hanning(PERIOD))) ** 2
    assert power[np.abs(np.fft.fftfreq(PERIOD, 1e-3)) > 101].sum() < 1e-6 * power.sum()


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_same_seed_gives_the_same_readings_whatever_the_block_size(name):
    def readings(seed, sizes):
        adcs = AdcModel(MODULI, [0.001, 0.002, 0.003], bits=12, seed=seed)
        device = SimulatedDevice(make_stimulus(name, seed=seed), adcs, peak=12, sample_rate=1)
        return RawBlock.join([device.take(size) for size in sizes]).volts

    assert np.array_equal(readings(1, [5000]), readings(1, [1, 2, 997, 4000]))
    assert not np.array_equal(readings(1, [100]), readings(2, [100]))


@pytest.mark.parametrize("centered", [True, False])
def test_the_adc_model_folds_quantises_and_adds_the_stated_noise(centered):
    signal = 12 * make_stimulus("tone").render(1, 20_000)
    ideal = split_pairs(MODULI.fold(signal, centered=centered))
    steps = np.repeat(MODULI.fold_steps, 2)[:, None]
    np.testing.assert_allclose(
        AdcModel(MODULI, centered=centered).convert(signal), ideal, atol=1e-9
    )

    coarse = AdcModel(MODULI, bits=4, centered=centered).convert(signal)
    assert [len(np.unique(row)) for row in coarse] == [16] * 6
    assert (np.abs(coarse - ideal) <= steps / 32 + 1e-12).all()

    error = AdcModel(MODULI, [0.001, 0.002, 0.004], centered=centered).convert(signal) - ideal
    error -= steps * np.round(error / steps)
    np.testing.assert_allclose(error.std(axis=1), np.repeat([0.001, 0.002, 0.004], 2), rtol=0.03)


def test_a_paced_source_is_never_early():
    start, pacer = time.monotonic(), Pacer(1000)
    for _ in range(5):
        pacer.wait(20, threading.Event())
    assert time.monotonic() - start >= 0.08


IQ = np.array([100, -50, 25, 0, -100, 75])


def kiwi_wav(path):
    chunks = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12000, 48000, 4, 16)
    for pair in IQ.astype("<i2").reshape(-1, 2):
        chunks += b"kiwi" + struct.pack("<I", 10) + bytes(10)
        chunks += b"data" + struct.pack("<I", 4) + pair.tobytes()
    path.write_bytes(b"RIFF" + struct.pack("<I", 4 + len(chunks)) + b"WAVE" + chunks)


def big_endian_sigmf(path):
    path.write_text(json.dumps({"global": {"core:datatype": "cf64_be", "core:sample_rate": 5}}))
    IQ.astype(">f8").tofile(path.with_suffix(".sigmf-data"))


@pytest.mark.parametrize(
    ("name", "write", "rate"),
    [
        ("a.cs8", IQ.astype("i1").tofile, None),
        ("a.CS16", IQ.astype("<i2").tofile, None),
        ("a.cf32", IQ.astype("<f4").tofile, None),
        ("a.cfile", IQ.astype("<f4").tofile, None),
        ("a.complex", IQ.astype("<f4").tofile, None),
        ("a.complex16s", IQ.astype("i1").tofile, None),
        ("a.complex32s", IQ.astype("<i2").tofile, None),
        ("a.complex16u", (IQ + 128).astype("u1").tofile, None),
        ("a.cu8", (IQ + 128).astype("u1").tofile, None),
        ("a.wav", lambda p: wavfile.write(p, 8000, IQ.astype("f4").reshape(-1, 2)), 8000),
        ("kiwi.wav", kiwi_wav, 12000),
        ("a.sigmf-meta", big_endian_sigmf, 5),
    ],
)
def test_iq_files_play_once_or_loop(tmp_path, name, write, rate):
    write(tmp_path / name)
    expected = IQ + 0.5 * name.endswith(("cu8", "16u"))
    expected = (expected / np.abs(expected).max()).view(complex)
    once, looped = (make_stimulus(tmp_path / name, loop=loop) for loop in (False, True))
    assert (once.length, once.sample_rate, looped.length) == (3, rate, None)
    np.testing.assert_allclose(once.render(-1, 5), [0, *expected, 0])
    np.testing.assert_allclose(looped.render(2, 7), np.tile(expected, 3)[2:])


def test_the_real_recording_reads_as_the_sigmf_package_reads_it(shared):
    path = shared / "iq/nbiot_uplink_first500ms.sigmf-meta"
    theirs = sigmf.fromfile(str(path)).read_samples().astype(complex)
    ours = make_stimulus(path)
    assert (ours.length, ours.sample_rate) == (320_000, 640e3)
    np.testing.assert_allclose(ours.render(0, 320_000), theirs / np.abs(theirs.view(float)).max())


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.cs16", b"12345", "cut short"),
        ("a.cs16", b"", "empty or all zero"),
        ("a.wav", b"not a wave file", "not a WAV"),
        ("a.sigmf-meta", b'{"global": {}}', "core:datatype"),
        ("a.mp3", b"1234", "not a known kind"),
    ],
)
def test_refuses_unfit_iq_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        make_stimulus(tmp_path / name)


def test_flaws_do_not_depend_on_the_block_size_either():
    def readings(sizes):
        flaws = replace(
            Flaws.realistic(MODULI), skew=[0, 1, -2, 0.3, 0, 0], glitch_rate=0.01, tails=3
        )
        adcs = AdcModel(MODULI, 0.002, flaws=flaws)
        device = SimulatedDevice(make_stimulus("tone"), adcs, peak=12, sample_rate=1)
        return RawBlock.join([device.take(size) for size in sizes]).volts

    assert np.array_equal(readings([5000]), readings([1, 2, 0, 997, *[1] * 300, 3700]))


def test_hysteresis_and_glitches_are_as_stated():
    sweep = 12 * make_stimulus("tone", frequency=1e-4).render(0, 400_000)
    ideal = AdcModel(MODULI).convert(sweep)[4] / 0.7
    late = AdcModel(MODULI, flaws=Flaws(hysteresis=0.1)).convert(sweep)[4] / 0.7
    assert np.ptp(late) == pytest.approx(1.1, abs=0.005)
    np.testing.assert_allclose(late - ideal, np.round(late - ideal), atol=1e-9)

    errors = AdcModel(MODULI, flaws=Flaws(glitch_rising=0.4)).convert(sweep)[4] / 0.7 - ideal
    rising = np.diff(ideal, prepend=0) < -0.5
    assert not errors[~rising].round(9).any()
    assert np.mean(errors[rising] > 0.044) == pytest.approx(0.4, abs=0.04)


def test_heavy_tails_a_dead_adc_and_a_dead_code_are_as_stated():
    signal = 12 * make_stimulus("tone").render(0, 200_000)
    flaws = Flaws(
        tails=[3, *[np.inf] * 5], dead=[0, 1, 0, 0, 0, 0], dead_code_width=[0, 0, 0.05, 0, 0, 0]
    )
    volts, ideal = (
        AdcModel(MODULI, 0.002, flaws=flaws).convert(signal),
        AdcModel(MODULI).convert(signal),
    )
    errors = np.abs(circular_distance(volts[0], ideal[0], MODULI.fold_steps[0])) / 0.002
    assert np.mean(errors > 5) == pytest.approx(2 * stats.t.sf(5, 3), rel=0.1)
    assert (volts[1].mean(), volts[1].std()) == pytest.approx((0, 0.002), abs=2e-5)
    assert np.unique(volts[2].round(9), return_counts=True)[1].max() / 200_000 == pytest.approx(
        0.05, abs=0.015
    )


def test_most_of_the_presets_errors_belong_to_a_level():
    flaws = Flaws.realistic(MODULI)
    signal = (
        3.56 * 0.7 * make_stimulus("tone", frequency=0.012).render(0, 200_000)
    )  # 0.17 folds a sample
    ideal = AdcModel(MODULI, centered=False).convert(signal)[4] / 0.7
    ramp = replace(flaws, fold_step_error=0, offset=0)
    errors = circular_distance(
        AdcModel(MODULI, centered=False, flaws=ramp).convert(signal)[4] / 0.7, ideal, 1
    )
    levels = replace(ramp, glitch_rising=0, glitch_falling=0)
    of_levels = circular_distance(
        AdcModel(MODULI, centered=False, flaws=levels).convert(signal)[4] / 0.7, ideal, 1
    )
    glitches, folds = np.abs(errors - of_levels) > 0.04, np.abs(np.diff(ideal)) > 0.5
    assert 0.05 < glitches.sum() / folds.sum() < 0.08
    assert np.mean(np.abs(errors - of_levels)[glitches] > 0.22) == pytest.approx(0.3, abs=0.05)
    assert np.sum(np.abs(of_levels) > 0.01) > 3 * glitches.sum()
