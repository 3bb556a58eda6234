import hashlib

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench
from benchmarks.boards import in_volts
from core import InputError
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench


def simulator(frequency=1000.0, peak=1.0, **circuit):
    source = {"kind": "sim", "frequency": frequency, "peak": peak, "noise": 0.0}
    source["circuit"] = {"skew": [0.0], "bit_tolerance": 0.0} | circuit
    keys = in_volts(0.15, max_input=1.2, sample_rate=10e6, source=source)
    return simulator_for(check_bench(keys, "the bench"))


def levels_of(block):
    """What the DAC has subtracted."""
    return block.truth - block.volts[0]


def test_the_samples_do_not_depend_on_the_blocks():
    whole, device = simulator(20e3).take(3000).volts, simulator(20e3)
    parts = [device.take(size).volts for size in (1, 700, 3, 2296)]
    np.testing.assert_array_equal(np.hstack(parts), whole)


@pytest.mark.parametrize("samples", [0.01, 1, 30])
def test_a_fold_takes_its_time(samples):
    block = simulator(1000 / max(samples, 0.5), fold_time=samples / 10e6).take(150_000)
    counts = levels_of(block) / 0.3
    folds = np.abs(np.diff(np.rint(counts))).sum()
    on_the_way = np.sum(np.abs(counts - np.rint(counts)) > 0.02)
    assert on_the_way / folds == pytest.approx(0.8 * samples, rel=0.3, abs=0.02)


def test_overlap_and_delay_carry_the_output_beyond_its_threshold():
    def top(**circuit):
        return simulator(300.0, **circuit).take(40_000).volts.max()

    assert top(overlap=0.0, delay=0.0) == pytest.approx(0.15, abs=0.002)
    assert top(overlap="30 mV", delay=0.0) == pytest.approx(0.165, abs=0.002)
    steepest = 2 * np.pi * 300
    late = top(overlap=0.0, delay="10 us", hold_off="12 us")
    assert late == pytest.approx(0.15 + steepest * 10e-6, abs=0.002)


def test_the_top_bit_is_off_at_the_major_carry():
    levels = levels_of(simulator(bit_errors=[0.0, 0.0, 0.0, "9 mV"]).take(10_000))
    found, counts = np.unique(levels.round(4), return_counts=True)
    np.testing.assert_allclose(found[counts > 200], [-0.909, -0.609, -0.309, 0, 0.3, 0.6, 0.9])


def test_a_counter_that_runs_out_leaves_the_rest_to_the_output_until_it_clips():
    block = simulator(counter_bits=2, output_limit=0.5).take(10_000)
    assert (block.volts.min(), block.volts.max()) == pytest.approx((-0.4, 0.5), abs=1e-3)


def test_after_a_jump_in_time_the_loop_starts_settled():
    device = simulator()
    device.take(100)
    device.skip(5000)
    assert np.abs(device.take(50).volts).max() < 0.17


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        ({"fold_time": 1.0}, "longer than 100,000 samples"),
        ({"ringing_period": 1e-12}, "must be at least"),
        ({"bit_errors": [0.0]}, "bit_errors needs 4 numbers"),
        ({"overlap": [0.0, 0.0]}, "overlap needs one number or 1"),
        ({"skew": [0.0, 0.0]}, "skew needs 1 numbers"),
        ({"delay": "3 V"}, "number of s"),
    ],
)
def test_impossible_values_are_named(circuit, message):
    with pytest.raises(InputError, match=message):
        simulator(**circuit)


@pytest.mark.parametrize(
    ("preset", "digest"), [("ideal", "c91e053dbe2e"), ("realistic", "fe79498c2a7e")]
)
def test_a_bench_without_a_circuit_keeps_the_samples_of_release_0_2(preset, digest):
    bench = make_bench(source={"kind": "sim", "preset": preset, "seed": 3, "stimulus": "qam"})
    microvolts = np.rint(1e6 * sradc.simulate(bench, 500).volts).astype("<i8")
    assert hashlib.sha256(microvolts.tobytes()).hexdigest()[:12] == digest
