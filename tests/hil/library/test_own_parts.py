"""A user's own stimulus, own decoder, and NumPy's numbers in a bench."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sradc
from benchmarks.processes import ROOT
from core import Decoder, Moduli
from core.compiling import compiled, working_time
from hil.bench.devices import simulator_for
from tests.generators import COMPLEX, REAL

RATE = 1e3
RAMP = np.linspace(-2.5, 2.5, 700)


def bench_of(pairs=REAL, **source):
    return {"sample_rate": RATE, "scale": 0.1, "pair": pairs, "source": {"kind": "sim", **source}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", ["array", "list", "file", "function"])
def test_an_own_stimulus_is_played_in_volts_as_it_is(form):
    np.save("ramp.npy", RAMP)
    given = {
        "array": RAMP,
        "list": RAMP.tolist(),
        "file": Path("ramp.npy"),
        "function": lambda t: RAMP[np.rint(t * RATE).astype(int).clip(0, 699)],
    }[form]
    count = 700 if form == "function" else None
    capture = sradc.simulate(bench_of(stimulus=given), count, output="c.sigmf-meta")
    assert np.array_equal(capture.truth, RAMP)
    assert np.array_equal(sradc.simulate(bench_of(), count, stimulus=given).volts, capture.volts)
    assert np.abs(sradc.decode("c.sigmf-meta").values - RAMP).max() < 0.01


def test_peak_scales_an_own_stimulus_and_loop_repeats_it():
    truth = sradc.simulate(bench_of(COMPLEX, stimulus=[1, 4j], peak=2.0, loop=True), 4).truth
    assert truth.tolist() == [0.5, 2j, 0.5, 2j]
    truth = sradc.simulate(bench_of(stimulus=lambda t: -7, peak=2.0), 3).truth
    assert truth.tolist() == [-2, -2, -2]


@pytest.mark.parametrize(
    ("stimulus", "message"),
    [
        (np.zeros((2, 5)), "one row of real or complex volts"),
        ([], "one row"),
        (["a"], "one row"),
        ([1.0, np.nan], "holds nan"),
        (np.ma.masked_array([1.0, 2.0], [0, 1]), "holds nan"),
        (RAMP * 1j, "is complex, and the bench takes a real signal"),
        (lambda t: t[:3], "gave shape"),
        (lambda t: None, "the result of the function"),
        ("absent.npy", "does not exist"),
        ("text.npy", "not a whole .npy file"),
    ],
)
def test_a_stimulus_that_cannot_be_played_is_refused(stimulus, message):
    Path("text.npy").write_text("1, 2, 3")
    with pytest.raises(sradc.InputError, match=message):
        sradc.simulate(bench_of(), 100, stimulus=stimulus)


def test_a_stimulus_file_is_never_replaced():
    np.save("ramp.npy", RAMP)
    with pytest.raises(sradc.InputError, match="stimulus"):
        sradc.simulate(bench_of(), stimulus="ramp.npy", output="ramp.npy", force=True)


class Unweighted(Decoder):
    def __init__(self, moduli, sigma, centered, threads):
        super().__init__(moduli, np.mean(sigma), centered, threads)


def first_alone(outputs, moduli):
    return outputs[0]


@pytest.mark.parametrize("pairs", [REAL, COMPLEX])
def test_an_own_decoder_gives_the_values_and_is_judged_by_the_likelihood(pairs):
    bench = bench_of(pairs, stimulus=RAMP * 0.6)
    capture = sradc.simulate(bench)
    assert sradc.decode(capture, bench, method=Unweighted).summary.true_wrong == 0
    volts = capture.volts.copy()
    volts[0, 5] = np.nan
    result = sradc.decode(volts, bench, method=first_alone)
    wrong = ~(np.abs(result.values - capture.truth) < 0.11)  # M, and room for noise
    assert wrong.mean() > 0.5
    assert result.suspect[wrong].all()
    assert not result.suspect[np.abs(result.values - capture.truth) < 0.05].any()


def test_a_sweep_sets_own_decoders_beside_the_papers():
    def mle(outputs, moduli):
        return outputs[0]

    methods = ["mle", Unweighted, first_alone, mle]
    found = sradc.sweep(bench_of(), values=[0.002], trials=3000, method=methods)
    rates = {row["method"]: round(row["wrong_rate"]) for row in found.rows}
    assert rates == {"mle": 0, "Unweighted": 0, "first_alone": 1, "mle 2": 1}


@pytest.mark.parametrize(
    ("method", "message"),
    [(lambda y: y, "must take"), (lambda y, moduli: y, "one number for each of")],
)
def test_an_own_decoder_of_the_wrong_form_is_refused(method, message):
    with pytest.raises(sradc.InputError, match=message):
        sradc.decode(sradc.simulate(bench_of(), 100), bench_of(), method=method)


def test_a_bench_takes_numpys_numbers_and_arrays():
    pairs = tuple(
        {"modulus": modulus, "inputs": np.array([f"I{n}", f"Q{n}"]), "sigma": np.float32(0.5)}
        for n, modulus in enumerate(np.array([4 + 5j, 7]))
    )
    source = {"kind": "sim", "noise": np.array([1, 2]) / 8, "bits": np.int64(8), "loop": np.True_}
    source["flaws"] = {"offset": [np.float32(0), 0, 0, np.int8(1)]}
    bench = sradc.load_bench({"scale": np.int32(2), "pair": pairs, "source": source})
    assert (bench.moduli, bench.source.noise) == (Moduli([4 + 5j, 7], 2), [0.125, 0.25])
    with pytest.raises(sradc.InputError, match=r"source\.bits"):
        sradc.load_bench(bench_of(bits=np.float64(8.5)))


def test_a_decoders_repr_makes_it_again():
    decoder = Decoder(Moduli([4 + 5j, 7], 0.1), [0.002, 0.003], centered=False)
    again = eval(repr(decoder))
    assert (again.moduli, again.sigma.tolist(), again.centered) == (
        decoder.moduli,
        [0.002, 0.003],
        False,
    )


def test_an_unpaced_simulator_has_large_blocks_at_any_rate():
    shares = []
    sradc.simulate(bench_of() | {"sample_rate": 360.0}, 20_000, on_progress=shares.append)
    assert len(shares) <= 2
    assert simulator_for(sradc.load_bench(bench_of())).realtime


def test_the_clock_for_speeds_leaves_compiling_out():
    kernel = compiled()(eval("lambda x: sum([x, 1])"))
    wall, working = time.monotonic(), working_time()
    assert kernel(1) == 2
    assert working_time() - working < (time.monotonic() - wall) / 2


def test_compiling_is_explained_once_and_loading_is_not(tmp_path):
    (tmp_path / "kernels.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\nfrom core.compiling import compiled\n"
        "@compiled()\ndef one(): return 1\n@compiled()\ndef two(): return 2\none(), two()"
    )
    first, second = (
        subprocess.run([sys.executable, "-m", "kernels"], capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert (first.count("Compiling for this kind of bench"), second) == (1, "")
