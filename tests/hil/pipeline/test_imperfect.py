"""Repair, stuck pairs, estimated noise and calibration files, through the pipeline."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.benches import make_bench, write_bench
from core import Decoder, Flag, InputError
from core.calibration.fitting import calibrate
from firmware_interface import Cause, Gap, RawBlock
from hil import load_calibration
from hil.bench.devices import simulator_for
from hil.lab.calibrate import measure_adcs
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock
from tests.support import sradc

MODULI = make_bench().moduli
NOISE = {"kind": "sim", "stimulus": "noise", "peak": 12.9, "bandwidth": 12.5e3}


def through(bench, blocks, calibration=None):
    events = EventLog()
    monitor = Monitor(bench, events, calibration=calibration)
    steps = list(Pipeline(bench, bench.sample_rate, calibration, events).run(blocks))
    for step in steps:
        monitor.observe(step)
    report = monitor.summary()
    messages = {event.kind: event.message for event in events.recent}
    return ResultBlock.join([step.result for step in steps]), report, messages


def wrong(result, raw):
    return ~(np.abs(result.values - raw.truth) <= 0.1)


def has(result, flag):
    return result.flags & flag != 0


@pytest.mark.parametrize(
    ("sigma", "band", "glitches", "gain"),
    [(0.013, 12.5e3, 0, 100), (0.013, 25e3, 0, 20), (0.002, 12.5e3, 0.01, 100)],
)
@pytest.mark.parametrize("stated", [False, True])
def test_tracking_mends_wrong_samples_and_leaves_the_rest_alone(
    sigma, band, glitches, gain, stated
):
    keys = {"sigma": sigma, "source": NOISE | {"bandwidth": band, "flaws.glitch_rate": glitches}}
    raw = simulator_for(make_bench(**keys)).take(100_000)
    plain, *_ = through(make_bench(track=False, **keys), [raw])
    mended, report, messages = through(
        make_bench(bandwidth=band if stated else None, **keys), [raw]
    )
    repaired = has(mended, Flag.REPAIRED)
    assert wrong(plain, raw).sum() > gain * max(1, wrong(mended, raw).sum())
    assert has(mended, Flag.SUSPECT)[wrong(mended, raw)].all()
    assert np.array_equal(
        mended.values != Decoder(MODULI, sigma).decode_adcs(raw.volts).values, repaired
    )
    assert glitches or np.array_equal(repaired, wrong(plain, raw))
    assert (report.repaired, "bandwidth" in messages) == (repaired.sum(), False)


def test_repair_works_on_a_real_bench():
    source = NOISE | {"peak": 2.7}
    bench = make_bench(moduli=[3, 4, 5], real=True, sigma=0.011, bandwidth=12.5e3, source=source)
    _, report, _ = through(bench, [simulator_for(bench).take(100_000)])
    assert (report.repaired > 10, report.true_wrong) == (True, 0)


@pytest.mark.parametrize("sigma", [0.013, None])
def test_the_result_does_not_depend_on_the_blocks_and_the_delay_is_as_stated(sigma):
    source = NOISE | {"noise": 0.013, "bandwidth": 500}
    bench = make_bench(sample_rate=4e3, sigma=sigma, bandwidth=500, source=source)
    raw = simulator_for(bench).take(9000)
    whole, *_ = through(bench, [raw])
    for size in (1, 77, 4096):
        pieces, *_ = through(bench, [raw[at : at + size] for at in range(0, raw.count, size)])
        for name in ("values", "p_wrong", "flags"):
            assert np.array_equal(getattr(pieces, name), getattr(whole, name))

    pipeline, taken = Pipeline(bench, 4e3), []
    for step in pipeline.run(taken.append(at) or raw[at : at + 1] for at in range(3000)):
        assert taken[-1] - step.result.first_sample <= pipeline.delay == 639


def test_no_sample_is_predicted_from_across_a_gap():
    bench = make_bench(sigma=0.013, bandwidth=12.5e3, source=NOISE)
    raw = simulator_for(bench).take(5000)
    parts = [raw[:1001], replace(raw[2000:2010], gaps=(Gap(Cause.LINK, 999),))]
    parts.append(replace(raw[3000:], new_burst=True))
    together, _, messages = through(bench, parts)
    assert not wrong(together, RawBlock.join(parts)).any()
    assert "bandwidth" not in messages


@pytest.mark.parametrize("stimulus", [{"bandwidth": 20e3}, {"stimulus": "tone", "frequency": 4e4}])
def test_a_signal_wider_than_stated_gets_a_warning_and_is_not_smoothed(stimulus):
    raw = simulator_for(make_bench(source=NOISE | stimulus)).take(20_000)
    result, _, messages = through(make_bench(bandwidth=12.5e3), [raw])
    assert "wider than the stated bandwidth" in messages["bandwidth"]
    assert np.array_equal(result.values, through(make_bench(), [raw])[0].values)


def test_a_true_spike_is_not_removed():
    bench = make_bench(bandwidth=12.5e3)
    signal = np.zeros(20_000, complex)
    signal[100::200] = np.linspace(0.05, 12, 100) * np.exp(1j * np.arange(100))
    result, *_ = through(bench, [RawBlock(simulator_for(bench).adcs.convert(signal))])
    np.testing.assert_allclose(result.values, signal, rtol=0, atol=0.01)


def test_sigma_may_be_left_out():
    noise = [0.008, 0.012, 0.016]
    bench = make_bench(sigma=None, track=False, source=NOISE | {"noise": noise})
    raw = simulator_for(bench).take(200_000)
    result, report, _ = through(bench, [raw])
    assert [report.noise_v(pair) for pair in range(3)] == pytest.approx(noise, rel=0.15)
    assert result.p_wrong.mean() == pytest.approx(wrong(result, raw).mean(), rel=0.3)
    assert "only their total noise" in str(
        *Pipeline(make_bench(moduli=[3, 4], sigma=None), 1).notes()
    )


@pytest.mark.parametrize("sigma", [0.002, None])
@pytest.mark.parametrize("stimulus", ["tone", "noise"])
@pytest.mark.parametrize("max_input", [2.0, None])
def test_a_stuck_pair_is_named_and_done_without_if_the_rest_can(max_input, stimulus, sigma):
    source = NOISE | {"stimulus": stimulus, "peak": 1.9, "noise": 0.002}
    bench = make_bench(max_input=max_input, sigma=sigma, track=bool(max_input), source=source)
    raw = simulator_for(bench).take(20_000)
    raw.volts[5, 5020:15_000] = 0.123
    result, _, messages = through(bench, [raw[at : at + 999] for at in range(0, 20_000, 999)])
    suspect, inner = has(result, Flag.SUSPECT), slice(5400, 14_900)
    assert "pair 3 (7) is stuck, on CH6" in messages["stuck"]
    assert "unstuck" in messages
    assert np.sum(wrong(result, raw) & ~suspect) <= 2  # at the very edges one can fit by chance
    assert not suspect[:4992].any() | suspect[15_200:].any()
    if max_input:
        assert has(result, Flag.DEGRADED)[inner].all()
        assert not (suspect | wrong(result, raw))[inner].any()
    else:
        assert suspect[inner].all()


def test_a_flat_input_is_not_stuck_if_the_signal_has_no_part_along_it():
    bench = make_bench()
    signal = 12 * np.sin(np.arange(5000) * 0.1)
    result, _, messages = through(bench, [RawBlock(simulator_for(bench).adcs.convert(signal))])
    assert (result.flags.any(), messages) == (False, {})


def test_drift_from_the_calibration_names_the_pair():
    bench = make_bench(source={"kind": "sim", "mismatch": 0.01})
    device = simulator_for(bench)
    calibration = calibrate(bench.moduli, device.take(20_000).volts).calibration
    raw = device.take(20_000)
    assert through(bench, [raw], calibration)[2] == {}
    raw.volts[2] += 0.008
    drift = through(bench, [raw], calibration)[2]["drift"]
    assert ("pair 2" in drift, "pair 1" in drift) == (True, False)


def test_a_clipped_capture_is_refused():
    raw = simulator_for(make_bench()).take(20_000)
    raw.volts[3] = np.minimum(raw.volts[3], 0.25)
    with pytest.raises(InputError, match=r"CH4 is clipped.*range wider"):
        measure_adcs(make_bench(), [raw])


def test_from_two_captures_to_a_recording_that_decodes_again(tmp_path):
    flawed = {"kind": "sim", "mismatch": 0.01, "flaws.skew": [0, 0, 0, 0, 3, 3], "peak": 11}
    for name, frequency in (("a", 70), ("b", 190)):
        write_bench(tmp_path, source=flawed | {"frequency": frequency})
        sradc("simulate", "bench.toml", "-o", f"{name}.npy", "--samples", 20_000, cwd=tmp_path)
    arguments = ["--bench", "bench.toml", "-o", "board.json", "--plot", "fit.png"]
    result = sradc("calibrate", "a.npy", "--second", "b.npy", *arguments, cwd=tmp_path)
    assert "decoding is safe up to" in result.stdout
    assert (tmp_path / "fit.png").exists()

    checks = [
        sradc("check", "bench.toml", *more, cwd=tmp_path)
        for more in ([], ["--calibration", "board.json"])
    ]
    assert [check.returncode for check in checks] == [3, 0]

    write_bench(tmp_path, source=flawed | {"stimulus": "qam"})
    arguments = ["--calibration", "board.json", "--record", "run", "--broker-port", 0]
    result = sradc("run", "bench.toml", *arguments, "--duration", 0.1, cwd=tmp_path)
    assert "3 (3 missing)" in result.stdout  # the last samples, for which CH5 and CH6 are late
    assert ", 3 wrong samples" in result.stdout
    sradc("decode", "run", "-o", "again.npy", cwd=tmp_path)
    recorded = (tmp_path / "run-results.sigmf-data").read_bytes()
    assert np.load(tmp_path / "again.npy").tobytes() == recorded

    with pytest.raises(InputError, match=r"another bench: its scale 0.1 V, not 0.2 V"):
        load_calibration(tmp_path / "board.json", make_bench(scale=0.2))
    later = json.loads((tmp_path / "board.json").read_text()) | {"version": 4}
    (tmp_path / "board.json").write_text(json.dumps(later))
    with pytest.raises(InputError, match="up to version 3"):
        load_calibration(tmp_path / "board.json", make_bench())
