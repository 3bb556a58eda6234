"""What is stated against what the outputs' edges show."""

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench
from benchmarks.boards import bench_of, in_volts, live, signal_for
from sim_backend import AdcModel, Flaws

PAIRS = make_bench(moduli=[3, 4], real=True, scale=0.12)
BENCHES = {"pairs": PAIRS, "volts": bench_of("two channels"), "complex": bench_of("complex")}


def readings(bench, kind="qam", centered=True, **flaws):
    adcs = AdcModel(
        bench.moduli, 0.01 * bench.moduli.scale, bits=8, real=bench.is_real, centered=centered,
        flaws=Flaws(**flaws),
    )  # fmt: skip
    return adcs.convert(signal_for(bench, kind, 5000))


def slips(result):
    return [event.message for event in result.events if event.kind == "slip"]


@pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (2, "threshold was probably taken for the fold step"),
        (0.5, "fold step was probably taken for the threshold"),
        (10, "10x probe"),
        (0.1, "10x probe"),
        (1000, "in mV and taken for V"),
        (0.001, "gives mV for V"),
    ],
)
def test_a_wrong_factor_is_named_and_no_sample_is_trusted(bench, factor, words):
    result = sradc.decode(factor * readings(bench)[:, :1500], bench)
    assert words in slips(result)[0]
    assert result.suspect.all()
    assert "The outputs' edges do not match the bench file" in str(result.summary)


def test_one_probe_and_exchanged_channels_are_named():
    volts = readings(PAIRS, "speech")
    assert slips(sradc.decode(volts * [[1], [10]], PAIRS))[0].startswith("CH2 folds over 4.")
    assert slips(sradc.decode(volts * [[0.1], [1]], PAIRS))[0].startswith("CH1 folds over 3")
    assert "exchanged" in slips(sradc.decode(volts[::-1], PAIRS))[0]


@pytest.mark.parametrize("centered", [True, False])
def test_offsets_on_which_the_channels_agree_are_seen(centered):
    volts = readings(PAIRS, centered=centered, offset=[0.06, -0.055])
    result = sradc.decode(volts, PAIRS)
    assert "+60 mV on CH1 and -55 mV on CH2" in slips(result)[0]
    assert result.suspect.all()
    mended = sradc.decode(volts, PAIRS, self_calibrate=True)
    assert not mended.suspect.any()
    assert np.abs(mended.values - signal_for(PAIRS, "qam", 5000)).max() < 0.01


def test_a_run_doubts_a_slip_from_when_it_shows_until_it_is_mended():
    volts = readings(PAIRS)
    result, events = live(PAIRS, np.hstack([2 * volts, *[volts] * 5]))
    assert events[0] == "slip"
    assert result.suspect[512:5000].all()
    assert not result.suspect[-10_000:].any()


@pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
@pytest.mark.parametrize("centered", [True, False])
def test_no_sound_signal_is_taken_for_a_slip(bench, centered):
    time, step = np.arange(3000), bench.moduli.fold_steps[0]
    adcs = AdcModel(
        bench.moduli, 0.002 * step, bits=12, real=bench.is_real, centered=centered
    )  # fmt: skip
    signals = [0 * time, 0 * time + step / 2, 0.6 * np.sin(time * np.pi / 8)]
    # Sines that are as wide as a slip would make an output, and some that just fold.
    signals += [f * step / 2 * np.sin(time / 7.3) for f in (0.001, 0.05, 0.1, 0.2, 0.5, 1, 1.1, 2)]
    signals += [f * step / 2 * np.exp(1j * time / 7.3) for f in (0.1, 0.5, 1.05)]
    for signal in signals:
        result = sradc.decode(adcs.convert(signal.real if bench.is_real else signal + 0j), bench)
        assert not slips(result)


def test_unequal_thresholds_are_no_offsets():
    signal, steps = signal_for(PAIRS, "qam", 5000).real, np.array([[0.36], [0.48]])
    low = np.array([[-0.16], [-0.29]])
    assert not sradc.decode((signal - low) % steps + low, PAIRS).suspect.any()


def test_many_suspect_samples_end_in_advice():
    bench = in_volts(0.141, 0.16, max_input=1.0)
    result = sradc.decode(readings(BENCHES["volts"], fold_step_error=[0.02, -0.02]), bench)
    assert result.suspect.mean() > 0.5
    assert "add self_calibrate = true" in str(result.summary)
    assert "what to do" not in str(sradc.decode(readings(BENCHES["volts"]), bench))
