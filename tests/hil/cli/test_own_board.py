"""From a scope's file, or from thresholds, to a waveform."""

import json
import tomllib

import numpy as np
import pytest

from benchmarks.boards import bench_of, in_volts, random_board, signal_for
from core import InputError
from hil.bench import load_bench
from hil.bench.loading import check_bench
from hil.cli import app
from tests.support import sradc

pytestmark = pytest.mark.usefixtures("_in_a_folder")


@pytest.fixture
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    """Run a command in this process, which is quicker, and return its exit status."""
    return app(list(arguments), standalone_mode=False) or 0


def save_scope_file(bench, signal, *more, seed=0, factor=1.0):
    columns = [*(factor * random_board(bench, seed).convert(signal)), *more]
    names = ",".join(f"CH{n + 1} (V)" for n in range(len(columns)))
    table = np.column_stack([np.arange(len(signal)) / 48e3 - 0.05, *columns])
    np.savetxt("scope.csv", table, "%.9g", ",", header=f"Time (s),{names}", comments="")


def test_init_and_decode_give_the_waveform_without_a_word_of_moduli(tmp_path):
    bench = bench_of("two channels")
    signal = signal_for(bench, "speech", 8000)
    save_scope_file(bench, signal, signal.round(2))
    first = sradc("init", "scope.csv")
    second = sradc(*first.stdout.split("Next: sradc ")[1].split(), "--time-origin", "capture")
    table = np.genfromtxt("signal.csv", delimiter=",", names=True)
    assert np.abs(table["real"] - signal).max() < 0.01
    assert not table["flags"].any()
    np.testing.assert_allclose(table["time"], np.arange(8000) / 48e3 - 0.05, atol=1e-9)
    assert "8,000 at 48 kS/s" in second.stdout
    assert "0 wrong samples of 8,000" in second.stdout
    written = (tmp_path / "bench.toml").read_text("utf-8")
    assert "modul" not in (first.stdout + second.stdout + written).lower()


@pytest.mark.parametrize(
    ("thresholds", "limit", "kind", "gain"),
    [
        ((0.141, 0.16), 1.0, "fast tone", 0.2),
        ((0.141, 0.16), 0.7, "fast tone", 1),
        ((0.18, 0.24), 0.65, "qam", 1),
        ((0.14, 0.16, 0.18, 0.2), 2.0, "speech", 0.1),
    ],
)
def test_init_finds_the_thresholds_the_range_and_the_reference(thresholds, limit, kind, gain):
    true = check_bench(in_volts(*thresholds, max_input=limit), "true")
    signal = signal_for(true, kind, 8000)
    idle = np.random.default_rng(0).normal(0, 0.003, 8000)
    save_scope_file(true, signal.real, idle, gain * signal.real, seed=3)
    run("init", "--from", "scope.csv")
    found = load_bench("bench.toml")
    assert (found.inputs, found.reference) == (true.inputs, [f"CH{len(thresholds) + 2}"])
    np.testing.assert_allclose(found.moduli.fold_steps, true.moduli.fold_steps, rtol=0.016)
    run("decode", "scope.csv", "--bench", "bench.toml", "-o", "out.npy")
    assert np.abs(np.load("out.npy") - signal).max() < 0.025


def test_init_refuses_a_capture_that_does_not_fold_and_never_replaces_it(tmp_path):
    save_scope_file(bench_of("two channels"), 0.1 * np.sin(np.arange(2000) / 7.7))
    before = (tmp_path / "scope.csv").read_bytes()
    with pytest.raises(InputError, match=r"seen to fold.*--thresholds"):
        run("init", "scope.csv", "--force")
    with pytest.raises(InputError, match="is a capture"):
        run("init", "scope.csv", "--from", "scope.csv", "--force")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_thresholds_give_a_bench_for_every_command(capsys):
    with pytest.raises(InputError, match="--max-input: give the largest input"):
        run("init", "--thresholds", "141 mV,160mV")
    run("init", "--thresholds", "141 mV,160mV", "--max-input", "1 V")
    assert "±1.12 V with a noise margin of 9.5 mV" in capsys.readouterr().out
    run("simulate", "bench.toml", "-o", "capture.csv", "--duration", "50ms")
    assert run("check", "bench.toml", "capture.csv") == 0
    run("calibrate", "capture.csv", "--bench", "bench.toml", "-o", "board.json")
    sweep = "sweep bench.toml --over noise --values 6mV --trials 4000 --workers 1 -o sweep.csv"
    run(*sweep.split())
    assert "modul" not in capsys.readouterr().out
    row = np.genfromtxt("sweep.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert 0.005 < row["wrong"] / row["trials"] < 0.05


def test_check_names_a_slip_in_a_capture(capsys):
    run("init", "--thresholds", "0.18,0.24")
    bench = load_bench("bench.toml")
    save_scope_file(bench, signal_for(bench, "qam", 3000), factor=10)
    assert run("check", "bench.toml", "scope.csv") == 3
    assert "10x probe" in " ".join(capsys.readouterr().out.split())


def test_design_gives_thresholds_that_cover_the_peak(capsys, tmp_path):
    flags = "design --thresholds --full-scale 1V --bits 10 --noise 1mV --peak 5"
    run(*flags.split(), "--json")
    thresholds = json.loads(capsys.readouterr().out)["thresholds_v"]
    run(*flags.split(), "-o", "bench.toml")
    assert "modul" not in capsys.readouterr().out
    assert "adc" in tomllib.loads((tmp_path / "bench.toml").read_text("utf-8"))
    bench = load_bench("bench.toml")
    np.testing.assert_allclose(bench.moduli.fold_steps / 2, thresholds)
    assert max(thresholds) <= 0.5
    assert bench.input_limit >= 5
