"""A board in the terms of its schematic, and quantities with units."""

from itertools import product

import numpy as np
import pytest

import sradc
from benchmarks.boards import in_volts
from core import FoldSteps, InputError, Moduli
from hil.bench import parse_bench
from hil.bench.loading import check_bench

ADCS = '[[adc]]\ninput = "A"\nthreshold = {}\n[[adc]]\ninput = "B"\nfold_step = 0.32\n'


def folding(*thresholds, **keys):
    return check_bench(in_volts(*thresholds, **keys), "b").moduli


def test_the_papers_decoder_is_chosen_only_where_the_bound_gives_nothing_more():
    assert folding(0.18, 0.24) == folding(0.18, 0.24, max_input=0.6) == Moduli([3, 4], 0.12)
    assert folding(0.141, 0.16, max_input=22) == Moduli([141, 160], 0.002)
    assert isinstance(folding(0.141, 0.16, max_input=1), FoldSteps)
    assert folding(0.14, 0.16, 0.18, 0.2).max_input == pytest.approx(50.4)


@pytest.mark.parametrize(
    ("steps", "span"), [([0.282, 0.32], 2), ([1, 2**0.5], 9), ([0.36, 0.48], 1)]
)
def test_the_scale_is_the_least_difference_that_an_exhaustive_search_finds(steps, span):
    def least(longest):
        counts = np.array(list(product(range(30), repeat=len(steps)))[1:]) * steps
        return np.ptp(counts[counts.mean(axis=1) < longest], axis=1).min()

    found = FoldSteps(steps, span)
    assert found.scale == pytest.approx(least(span))
    assert found.scale == pytest.approx(least(0.999 * found.range))
    assert least(1.001 * found.range) < found.scale


@pytest.mark.parametrize(
    "thresholds", [(0.141, 0.16), (0.14, 0.16, 0.18, 0.2), (0.1, 0.1 * np.pi / 2, 0.1 * 2**0.5)]
)
@pytest.mark.parametrize("centered", [True, False])
def test_every_sample_is_right_within_the_noise_margin(thresholds, centered):
    bench = check_bench(in_volts(*thresholds, max_input=1.0, centered=centered), "b")
    rng, moduli = np.random.default_rng(0), bench.moduli
    signal = rng.uniform(-centered, 1, 3000)
    errors = 0.99 * moduli.noise_margin * rng.uniform(-1, 1, (len(moduli), 3000))
    result = sradc.decode(moduli.fold(signal, centered=True) + errors, bench)
    assert np.abs(result.values - signal).max() < moduli.noise_margin
    assert "modul" not in str(result)


def test_p_wrong_is_the_rate_of_wrong_samples():
    bench = in_volts(
        0.141, 0.16, max_input=1.0, track=False, source={"kind": "sim", "noise": 0.006}
    )
    summary = sradc.decode(sradc.simulate(bench, 40_000), bench).summary
    assert summary.true_wrong > 300
    assert summary.p_wrong == pytest.approx(summary.true_wrong / 40_000, rel=0.25)


def test_four_channels_name_a_dead_one_and_go_on_without_it():
    bench = in_volts(
        0.14, 0.16, 0.18, 0.2, max_input=1.0, source={"kind": "sim", "stimulus": "qam"}
    )
    capture = sradc.simulate(bench, 10_000)
    capture.volts[2, 3000:] = 0.02
    result = sradc.decode(capture, bench)
    assert "channel 3 (CH3) is stuck" in str(result)
    assert not result.suspect[3500:].any()
    assert np.abs(result.values - capture.truth)[3500:].max() < 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (in_volts(0.141, 0.16), r"max_input: give.*±1.12 V with a noise margin of 9.5 mV; ±2.39 V"),
        (in_volts(0.18, 0.24, max_input=1, track=False), "1 V is more than.*±720 mV"),
        (in_volts(0.2, 0.2, max_input=1, track=False), "more than these thresholds can cover"),
        (in_volts(0.141, 160, max_input=1), "in mV"),
        (in_volts(0.141), "a single channel needs max_input"),
        (in_volts(0.18, 0.24, scale=0.1), "leave out scale"),
        (in_volts(0.18, 0.24, reference=["I", "Q"]), "one name for a real signal"),
        (in_volts(0.18, 0.24, reference="ch2"), "named 2 times"),
        (in_volts("180 mA", 0.24), r"adc\[1\].threshold: should be a number of V"),
        (in_volts("180 MV", 0.24), "like '141 mV'"),
        (in_volts("0,18 V", 0.24), "decimal comma; write '0.18 V'"),
        ({"adc": [{"input": "A"}] * 2}, "either threshold"),
        ({}, "describe the ADCs"),
    ],
)
def test_a_board_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message) as raised:
        check_bench(keys, "b")
    assert "modul" not in str(raised.value)


def test_quantities_may_carry_units_in_every_table():
    bench = parse_bench(
        'sample_rate = "2.5 MS/s"\nbandwidth = "100kHz"\nmax_input = "±1 V"\n'
        + ADCS.format('"141 mV"\nsigma = "800 µV"')
        + '[source]\nkind = "serial"\nport = "COM3"\nprotocol = "text"\ntimeout = "500 ms"\n'
        + 'volts_per_code = ["1 mV", 0.002]\noffset = "-2.5V"'
    )
    assert (bench.sample_rate, bench.bandwidth, bench.max_input) == (2.5e6, 1e5, 1)
    assert (bench.adc[0].threshold, bench.adc[0].sigma) == (0.141, 0.0008)
    source = bench.source
    assert (source.timeout, source.volts_per_code, source.offset) == (0.5, [0.001, 0.002], -2.5)


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("141 mV", 'in quotes: threshold = "141 mV"'),
        ("141mV  # 1,5", 'in quotes: threshold = "141mV"'),
        ("0,141", "not a comma: threshold = 0.141"),
    ],
)
def test_an_unquoted_unit_or_a_decimal_comma_gets_a_hint(written, hint):
    with pytest.raises(InputError, match=hint):
        parse_bench(ADCS.format(written))
