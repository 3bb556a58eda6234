"""The calibrated decoder's fast path against its enumeration, and the decoders' arrays."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.benches import EIGHT, make_bench
from benchmarks.boards import bench_of, random_board, signal_for, true_calibration
from core import CalibratedDecoder, Decoded, Decoder, InputError
from core.arithmetic.tables import subtract_table
from core.decoding.rows import rows_of
from sim_backend import AdcModel, Flaws

BENCHES = {name: bench_of(name) for name in ("complex", "two channels", "four channels")}
BENCHES["eight pairs"] = make_bench(moduli=EIGHT, max_input=30.0)


def compare(decoder, volts):
    """Check the decoder against its enumeration alone. Return the share that rounding settles."""
    rows, count = rows_of(volts), volts.shape[1]
    slow, rounded = Decoded.empty(count), Decoded.empty(count)
    slow.p_wrong[:] = 1
    starts = np.array(rows.starts)
    decoder._search(rows.memory, starts, 0, count, decoder._lattice, np.inf, slow.arrays)
    fast = decoder.decode_adcs(volts)
    np.testing.assert_allclose(fast.values, slow.values, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(fast.p_wrong, slow.p_wrong)
    np.testing.assert_allclose(fast.misfit, slow.misfit, rtol=1e-5, atol=1e-5)
    decoder._round(rows, 0, count, decoder._rounding, rounded.arrays)
    return np.mean(rounded.p_wrong == 0)


@pytest.mark.parametrize("name", BENCHES)
def test_rounding_settles_nearly_all_samples_as_the_enumeration_would(name):
    bench = BENCHES[name]
    for seed in range(4):
        adcs = random_board(bench, seed)
        volts = adcs.convert(signal_for(bench, "nyquist", 2000, seed))
        assert compare(CalibratedDecoder(true_calibration(adcs), bench.max_input), volts) > 0.97


@pytest.mark.parametrize("name", ["complex", "two channels", "four channels"])
@pytest.mark.parametrize("centered", [True, False])
def test_it_is_exact_on_bad_boards_and_bad_samples(name, centered):
    bench, rng, shares = BENCHES[name], np.random.default_rng(1), []
    for seed in range(24):
        # With no mismatch and the whole range, an input at one edge reads like one at the other.
        mismatch, noise = (0, 0.001, 0.05)[seed % 3], (0.005, 0.04, 0.06, 0.12)[seed % 4]
        flaws = Flaws(glitch_rate=0.02).scattered(len(bench.inputs), seed, mismatch=mismatch)
        adcs = AdcModel(bench.moduli, noise * bench.moduli.scale, real=bench.is_real, flaws=flaws)
        limit = bench.moduli.input_limit(centered)
        parts = limit * np.clip(rng.normal(size=(3000, 2)), -1, 1) * rng.normal(1, 0.002, (3000, 2))
        volts = adcs.convert(parts @ [1, 0 if bench.is_real else 1j])
        volts[0, :3] = np.nan, np.inf, 1e30
        believed = true_calibration(adcs)
        believed = replace(believed, sigma=believed.sigma * rng.uniform(0.5, 1.5, len(volts)))
        shares.append(compare(CalibratedDecoder(believed, centered=centered), volts))
    assert min(shares) == 0
    assert max(shares) > 0.05


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_result_does_not_depend_on_the_layout_the_threads_or_its_place(calibrated):
    bench = BENCHES["complex"]
    adcs = random_board(bench, 0)
    volts = adcs.convert(signal_for(bench, "nyquist", 40_000))
    one, two = (
        CalibratedDecoder(true_calibration(adcs), threads=n)
        if calibrated
        else Decoder(bench.moduli, 0.002, threads=n)
        for n in (1, 2)
    )
    whole, room = one.decode_adcs(volts).values, Decoded.empty(40_000)
    assert two.decode_adcs(np.asfortranarray(volts), out=room) is room
    np.testing.assert_array_equal(room.values, whole)
    for span in (np.s_[5:5], np.s_[3:6], np.s_[1:90], np.s_[::-3]):
        np.testing.assert_array_equal(one.decode_adcs(volts[:, span]).values, whole[span])
    assert volts.flags.writeable
    for unfit in (Decoded.empty(39_999), replace(room, p_wrong=np.empty(40_000))):
        with pytest.raises(InputError, match=r"like Decoded.empty\(40000\)"):
            one.decode_adcs(volts, out=unfit)


@pytest.mark.parametrize("points", [1, 2, 32])
def test_a_table_is_read_as_numpy_reads_it(points):
    rng = np.random.default_rng(0)
    table = np.array([np.sort(rng.normal(size=points)), rng.normal(size=points)])
    volts = np.concatenate([rng.normal(0, 2, 500), table[0], [np.nan, np.inf]])
    expected = volts - np.interp(volts, *table)
    subtract_table(volts, table)
    np.testing.assert_allclose(volts, expected, rtol=0, atol=1e-12)
