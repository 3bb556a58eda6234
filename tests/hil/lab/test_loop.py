"""The loop keeps the board safe, and gives a good board a fair capture."""

import math
import time
from contextlib import contextmanager
from importlib.resources import as_file, files
from itertools import count

import numpy as np
import pytest

import sradc
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from hil.lab.settling import settled
from sim_backend.emulators.generators import GeneratorEmulator
from sim_backend.emulators.scopes import ScopeBank
from tests.generators import REAL

TONES = {"samples": 2000, "settle": 0}


@contextmanager
def wired(table, family="siglent", rate=50e3, keys=None, source=None, length=2000, **cable):
    """Yield a bench on a scope and a generator, and the generator's emulator."""
    board = {"scale": 0.1, "pair": REAL} | (keys or {})
    source = {"kind": "sim", "noise": 0.001, "realtime": False} | (source or {})
    simulated = check_bench(board | {"sample_rate": rate, "source": source}, "the board")
    simulator = simulator_for(simulated)
    with (
        GeneratorEmulator(family, simulator, **cable) as generator,
        ScopeBank("siglent", simulator, simulated.inputs, record_length=length) as bank,
    ):
        table = {"resource": generator.resource, "max_output": 1.0} | table
        scope = {"kind": "visa", "resource": bank.resources}
        yield board | {"generator": table, "source": scope}, generator


@pytest.mark.parametrize("peaks", [[0.1, 0.4, 0.9], [0.9]])
@pytest.mark.parametrize("step", [{"frequency": 700.0}, {"stimulus": "dc"}])
def test_a_load_that_is_not_there_never_takes_the_output_past_the_limit(peaks, step):
    with wired({"load": 50}) as (bench, generator):
        report = sradc.verify(TONES | {"step": [step | {"peak": peaks}]}, bench)
    assert generator.highest <= 1
    assert (report.passed, report.points[-1].status) == (False, "not run")
    assert "check generator.load" in report.problem


def test_a_load_that_is_there_allows_the_whole_limit():
    with wired({"load": 50}, load=50, source={"mismatch": 0.005}) as (bench, generator):
        report = sradc.verify(TONES | {"step": [{"peak": [1.0, 1.0], "frequency": 700.0}]}, bench)
    assert (report.passed, report.notes, generator.highest) == (True, [], pytest.approx(1))


def test_a_load_that_the_board_cannot_confirm_is_not_relied_on():
    with wired({"load": 50}, gain=0.0) as (bench, generator):
        report = sradc.verify(TONES | {"step": [{"peak": 0.9, "frequency": 700.0}]}, bench)
    assert generator.highest <= 1
    assert "the generator's load is not confirmed" in report.notes[0]


@pytest.mark.parametrize("step", [{"frequency": 700.0}, {"stimulus": "dc"}, {"stimulus": "qam"}])
def test_an_amplifier_that_the_bench_does_not_state_stops_the_run(step):
    with wired({}, gain=2.0) as (bench, generator):
        report = sradc.verify(TONES | {"step": [step | {"peak": [0.3, 0.9, 0.1]}]}, bench)
    assert [point.status for point in report.points] == ["fail", "not run", "not run"]
    assert generator.highest == pytest.approx(0.3, rel=0.01)


def test_calibrating_into_a_missing_load_stays_within_the_limit():
    with wired({"load": 50, "max_output": 2.0}, length=10_000) as (bench, generator):
        report = sradc.calibrate(None, bench, samples=10_000)
    assert 1.8 < generator.highest <= 2
    assert "check generator.load" in report.findings[-1]


@pytest.mark.parametrize("load", [50, math.inf])
def test_no_probing_tone_is_negative_on_an_input_that_starts_at_zero(load):
    lowest = []
    with wired(
        {"load": "high" if math.isinf(load) else load}, keys={"centered": False}, load=load
    ) as (bench, generator):
        answer = generator.instrument.answer

        def watch(*command):
            reply, channel = answer(*command), generator.instrument.channels[1]
            lowest.append(channel.on * (channel.offset - channel.vpp / 2))
            return reply

        generator.instrument.answer = watch
        assert sradc.verify(TONES | {"step": [{"peak": 0.9, "frequency": 700.0}]}, bench)
    assert min(lowest) == 0 < max(lowest)


@pytest.mark.parametrize(
    ("family", "model", "rate"),
    [("siglent", "SDG2122X", 10e6), ("rigol", "DG832", 25e6), ("keysight", "33512B", 100e6)],
)
def test_the_standard_plan_passes_at_a_scopes_rates(family, model, rate, tmp_path):
    with as_file(files("hil.lab") / "standard-plan.toml") as standard:
        text = standard.read_text("utf-8").replace("16384", "4000").replace("100 ms", "0 s")
    (plan := tmp_path / "plan.toml").write_text(text, "utf-8")
    with wired({"max_output": 3.0}, family, rate, length=4000, model=model) as (bench, _):
        report = sradc.verify(plan, bench)
    assert report.passed, report


def test_a_band_that_the_generator_cannot_play_is_named():
    step = {"stimulus": "noise", "peak": 0.5, "bandwidth": 20e6}
    with wired({}, "rigol", 100e6, model="DG832") as (bench, _):
        (point,) = sradc.verify(TONES | {"step": [step]}, bench).points
    assert point.status == "not measured"
    assert "needs 50 MS/s from the generator, which plays at most 30 MS/s" in point.failures[0]


def queue(old, rate, speed):
    """Blocks of 20 samples: `old` ones of 1 V at `speed` times the rate, and then new ones."""
    start = time.monotonic()
    for first in count(0, 20):
        due = max(first / speed, first - old) / rate
        time.sleep(max(0, start + due - time.monotonic()))
        yield RawBlock(np.full((1, 20), float(first < old)))


@pytest.mark.parametrize(
    ("old", "speed", "settle"), [(600, 1e3, 0), (600, 1, 0.35), (3000, 4, 0), (60_000, 1e3, 0)]
)
def test_old_samples_in_a_queue_are_discarded(old, speed, settle):
    assert not next(settled(queue(old, 2000, speed), settle, 2000, 100)).volts.any()


def test_a_stream_that_ends_while_settling_gives_its_last_samples():
    blocks = [RawBlock(np.arange(n, n + 100.0)[None]) for n in range(0, 2000, 100)]
    taken = RawBlock.join(list(settled(blocks, 1.0, 1e3, 500)))
    np.testing.assert_array_equal(taken.volts[0], np.arange(1500, 2000))
