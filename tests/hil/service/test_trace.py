"""The `trace` message and the telemetry's drift, against what is known of the signal."""

import base64
from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench
from benchmarks.boards import bench_of, random_board, signal_for, true_calibration
from core.analysis.alignment import Alignment
from firmware_interface import RawBlock
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.service.trace import make_trace
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

RATE = 1e5


def trace_of(values, reference=None):
    zeros = np.zeros(len(values))
    run = ResultBlock(values + 0j, zeros.astype("f4"), zeros.astype("u1"), 0, RATE, 0.0)
    alignment = None if reference is None else Alignment(np.eye(2), np.zeros(2), 2.5)
    real = not np.iscomplexobj(values)
    return make_trace(replace(run, reference=reference), "s", 14.0, alignment, real=real)


def tone(hertz, count=1 << 16):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(count))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("hertz", "distortion"), [(1003.3, 0), (7001.0, 2e-5)])
def test_a_tones_figures_are_those_of_measure(real, hertz, distortion):
    source = {"kind": "sim", "frequency": hertz, "peak": 1.5, "flaws.distortion": 300 * distortion}
    bench = make_bench(moduli=[5, 7], real=real, source=source)
    capture = sradc.simulate(bench, 1 << 15)
    values, measured = (
        sradc.decode(capture, bench).values,
        sradc.measure(capture, bench, full_scale=14),
    )
    trace = trace_of(values.real if real else values)
    assert trace.sinad_db == pytest.approx(measured.sinad_db, abs=0.3)
    assert trace.enob == pytest.approx(measured.enob, abs=0.05)
    assert trace.sfdr_db == pytest.approx(measured.sfdr_db, abs=0.3 if distortion else 3)
    assert trace.lines[0].frequency_hz == pytest.approx(hertz, abs=0.05)
    assert trace.cycle_s == pytest.approx(1 / hertz, rel=0.01)


def test_close_tones_are_resolved_and_get_no_figures():
    trace = trace_of(tone(20_000) + 0.7 * tone(20_020) + 1e-4 * np.sin(np.arange(1 << 16) ** 2))
    found = [(line.frequency_hz, line.level_dbv) for line in trace.lines[:2]]
    np.testing.assert_allclose(found, [(20_000, 0), (20_020, -3.1)], atol=0.05)
    assert trace.sinad_db is None
    detail = trace.bands[1]
    levels = np.frombuffer(base64.b64decode(detail.levels), np.uint8)
    assert 0.7 * levels[round((20_010 - detail.first_hz) / detail.step_hz)] > 60


def test_a_slow_signal_on_a_large_level_still_sets_the_time_base():
    assert trace_of(10 + 0.1 * tone(40).real).cycle_s == pytest.approx(1 / 40, rel=0.05)


@pytest.mark.parametrize("count", [1, 63, 64, 1500, 1 << 16])
@pytest.mark.parametrize("kind", ["nothing", "zero", "dc", "noise", "holes"])
def test_any_signal_gives_a_trace_within_16_kib(kind, count):
    noise = np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j]
    lines = sum(tone(111.1 * k, count) for k in range(1, 10)) + 1e-3 * noise
    lines[::20_000] = np.nan
    level = {"nothing": np.nan, "zero": 0.0, "dc": -3.0}.get(kind, 0) + np.zeros(count, complex)
    values = {"noise": noise, "holes": lines}.get(kind, level)
    trace = trace_of(values, np.array([values.real, values.imag]))
    assert len(trace.model_dump_json()) <= 16_384
    assert trace.sinad_db is None
    points = np.frombuffer(base64.b64decode(trace.real), "<i2")
    shown = np.where(points == -32_768, np.nan, points * trace.unit_v)
    wanted = values.real[trace.first_sample :: trace.stride]
    np.testing.assert_allclose(shown, wanted, rtol=0, atol=trace.unit_v)
    assert len(base64.b64decode(trace.reference_imag)) == 2 * len(points)


@pytest.mark.parametrize("peak", [1.0, 0.001])
def test_drift_from_a_fixed_calibration_is_measured_if_the_signal_folds(peak):
    bench = bench_of("four channels")
    adcs = random_board(bench, 0)
    true = true_calibration(adcs)
    stale = replace(true, fold_step=true.fold_step * (1 + np.array([4e-4, -4e-4, 0, 0])))
    volts = adcs.convert(peak * signal_for(bench, "noise", 1 << 14))
    monitor = Monitor(bench, EventLog(), calibration=stale)
    for block in Pipeline(bench, 1.0, stale).run(map(RawBlock, np.split(volts, 8, axis=1))):
        monitor.observe(block)
    assert monitor.summary().drift == (pytest.approx(4e-4, rel=0.15) if peak == 1 else None)
