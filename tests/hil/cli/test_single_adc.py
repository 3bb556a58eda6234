"""The commands, for a board with one ADC."""

import json

import numpy as np
import pytest

import sradc
from benchmarks.following import ONE, band_noise, following
from hil.bench import load_bench
from hil.cli import app
from sim_backend import AdcModel


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return app(line.split(), standalone_mode=False) or 0


def test_init_and_decode_recover_a_capture(capsys):
    bench = following(ONE, 4.0, 8)
    signal = band_noise(bench, 6000, 0)
    folded = AdcModel(bench.moduli, 0.003, real=True).convert(signal)[0]
    table = np.column_stack([np.arange(6000) / 48e3, signal / 2, folded])
    np.savetxt("scope.csv", table, "%.9g", ",", header="Time (s),CH1 (V),CH2 (V)", comments="")
    assert run("init scope.csv") == 0
    proposed = load_bench("bench.toml")
    assert (proposed.inputs, proposed.reference) == (["CH2"], ["CH1"])
    assert run("check bench.toml scope.csv") == 0
    assert run("decode scope.csv --bench bench.toml -o signal.csv --plot signal.png") == 0
    result = np.genfromtxt("signal.csv", delimiter=",", names=True)
    assert np.abs(result["real"] - signal).max() < 0.06
    assert not result["flags"].any()
    assert "followed" in capsys.readouterr().out


def test_design_saves_channels_and_sweep_bears_it_out(capsys):
    demands = "design --thresholds --full-scale 1 --bits 12 --noise 1mV --peak 20"
    run(f"{demands} --json")
    assert len(json.loads(capsys.readouterr().out)["thresholds_v"]) > 1
    run(f"{demands} --oversampling 8 -o bench.toml")
    assert len(load_bench("bench.toml").adc) == 1
    run("sweep bench.toml --over oversampling --values 1.2,8 --trials 20000 -o sweep.csv")
    rows = np.genfromtxt("sweep.csv", delimiter=",", names=True, dtype=None, encoding="utf-8-sig")
    assert rows["oversampling"].tolist() == [1.2, 8]
    assert (rows["wrong"][0] > 10_000, rows["suspect_rate"][0], rows["wrong"][1]) == (True, 1, 0)


def test_init_does_not_take_a_plain_sine_for_one_adc():
    np.savetxt("sine.csv", np.sin(np.arange(6000) / 17), header="CH1 (V)", comments="")
    with pytest.raises(sradc.InputError, match="no board was found"):
        run("init sine.csv")


def test_a_runs_recording_decodes_as_it_did_live():
    run("init --thresholds 0.5 --max-input 5")
    summary = sradc.publish("bench.toml", duration=0.3, record="run", broker_port=0)
    again = sradc.decode("run")
    np.testing.assert_array_equal(again.values, np.fromfile("run-results.sigmf-data", "<c16"))
    assert summary.peak_v > 2
    assert summary.suspect == again.summary.suspect == 0
