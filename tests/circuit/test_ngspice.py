"""ngspice shares none of our assumptions: it checks the simulator, and feeds the decoder."""

from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.circuit_boards import errors_of
from core.arithmetic.single import SingleFold
from sim_backend import AdcModel, CircuitModel, CircuitValues
from tests.circuit import spice

RATE = 10e6


def sine(peak, frequency, count, delay=0.0):
    return peak * np.sin(2 * np.pi * frequency * (np.arange(count) / RATE - delay))


@pytest.mark.parametrize(("pole", "peak"), [(22e6, 1.0), (9e6, 1.0), (22e6, 2.6)])
def test_the_simulator_folds_as_the_netlist_does(tmp_path, pole, peak):
    """With little ringing, with much, and with a counter that runs out."""
    gain, smoothing, errors = 22e6, 60e-9, [0.001, -0.002, 0.003, -0.006]
    values = {"pole": pole, **{f"e{bit}": error for bit, error in enumerate(errors)}}
    path = spice.simulate(tmp_path, f"sin(0 {peak} {4e3 / peak})", [values], 260e-6 * peak, 5e-9)
    (expected,) = spice.sampled(path, RATE)

    ringing = np.sqrt(gain * pole - pole**2 / 4)
    circuit = replace(
        CircuitValues.typical(np.array([0.3])),
        ringing_period=2 * np.pi / ringing,
        ringing_decay=2 / pole,
        filter_time=smoothing,
        output_limit=10.0,
        bit_errors=errors,
    )
    adc = AdcModel(SingleFold(0.3), real=True, circuit=CircuitModel(circuit, np.array([0.3]), RATE))
    # The simulator's input is the one that its output stage sees.
    (found,) = adc.convert(sine(peak, 4e3 / peak, len(expected), 1 / gain + smoothing))
    off = np.abs(found - expected)[20:] / 0.3
    assert np.quantile(off, 0.8) < 1e-4  # the levels
    # The input's slope takes 3% of the op-amp's slew rate, which the simulator leaves out.
    assert off.max() < 0.04
    assert (np.abs(expected).max() > 0.3) == (peak > 2.5)


def through_a_scope(volts, noise, seed=0):
    """Eight bits, with the trace on five of eight divisions. Also the rms error of that."""
    code = np.ptp(volts, axis=1, keepdims=True) / 160
    noisy = volts + np.random.default_rng(seed).normal(0, noise, volts.shape)
    return code * np.rint(noisy / code), np.sum(1 / (noise**2 + code**2 / 12)) ** -0.5


@pytest.mark.parametrize("count", [1, 2])
def test_a_scopes_capture_of_the_netlist_decodes_to_its_noise_floor(tmp_path, count):
    channels = [
        {"step": 0.282, "overlap": 0.02, "pole": 8e6, "e0": 0.001, "e2": -0.003, "e3": 0.006},
        {"step": 0.32, "overlap": 0.005, "slew": 700e-9, "hold": 1.4e-6, "e1": 0.002, "e3": -0.008},
    ][:count]
    path = spice.simulate(tmp_path, "sin(0 1 3217)", channels, 1.2e-3)
    volts, floor = through_a_scope(spice.sampled(path, RATE)[:, 40:], 0.001)
    result = sradc.decode(volts)
    errors = errors_of(result.values, sine(1.0, 3217, volts.shape[1], -40 / RATE))
    assert 20 * np.log10(np.sqrt(np.mean(errors**2)) / floor) < 1.5
    assert result.suspect.mean() < 0.01
    np.testing.assert_allclose(result.bench.moduli.fold_steps, [0.282, 0.32][:count], 0.005)


def test_another_netlists_file_needs_no_bench_and_no_flag(tmp_path, shared):
    path = spice.run_ngspice(tmp_path, shared / "circuit" / "two_channels.cir")
    measured = sradc.measure(path)
    assert (measured.wrong, measured.suspect) == (0, 0)
    assert measured.sinad_db > 80
    assert measured.frequency_hz == pytest.approx(4685)
    # Its comparators are 4% of a step further apart, and its DAC's top bit is 0.2% off.
    assert measured.adcs["v(out1)"]["overlap_v"] == pytest.approx(0.04 * 0.282, abs=0.004)
    assert measured.settling_s == pytest.approx(0.45e-6, abs=0.05e-6)
    steps = np.array(measured.adcs["v(out1)"]["step_errors_v"])
    carry = -1 - measured.adcs["v(out1)"]["first_count"]
    assert steps[carry] - steps[carry + 1] == pytest.approx(0.282 * -0.02, abs=2e-4)
