"""A plan's file, and the waveforms that its stimuli become."""

import numpy as np
import pytest

from benchmarks.boards import bench_of
from benchmarks.processes import ROOT
from core import InputError
from hil.lab.plan import Plan, Step, load_plan
from hil.lab.signals import Signal
from sim_backend.stimuli import BUILT_IN

TONE = '[[step]]\npeak = 1.0\nfrequency = "1 kHz"\n'


def plan_of(text, folder):
    (folder / "daily.toml").write_text(text, "utf-8")
    return load_plan(folder / "daily.toml")


def test_a_step_runs_every_combination_with_the_plans_settings_beneath_its_own(tmp_path):
    plan = plan_of(
        'samples = 1000\nlimits = { wrong = { max = 0 }, dc_v = { max = "5 mV" } }\n[[step]]\n'
        'peak = ["500 mV", "80%"]\nfrequency = [7e3, "-2 kHz", "1%"]\nsettle = "20 ms"\n'
        "limits = { wrong = { max = 3 } }\n" + TONE,
        tmp_path,
    )
    *first, last = plan.points()
    signals = [(point.peak.of(10), point.frequency.of(1e6)) for point in first]
    assert signals == [(peak, hertz) for peak in (0.5, 8) for hertz in (7e3, -2e3, 1e4)]
    assert (plan.name, last.number, last.step) == ("daily", 7, "step 2")
    assert [(p.samples, p.settle, p.limits["wrong"].max) for p in (first[0], last)] == [
        (1000, 0.02, 3),
        (1000, 0.1, 0),
    ]
    assert first[0].limits["dc_v"].max == 0.005


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "step: this key is required"),
        ("[step]\npeak = 1", r"written \[\[step\]\]"),
        ("version = 2\n" + TONE, "plans up to version 1, not 2"),
        (TONE + "peek = 2", r"step\[1\]: unknown key 'peek' \(did you mean 'peak'"),
        (TONE + "limits = { sinad = { min = 4 } }", "no figure 'sinad' .did you mean 'sinad_db'"),
        (TONE + "limits = { sinad_db = 45 }", "write sinad_db = { min"),
        (TONE + "limits = { enob = { min = 9, max = 8 } }", "min, 9, is above max, 8"),
        (TONE + "limits = { enob = {} }", "give min, max or both"),
        (TONE + "limits = { enob = { min = nan } }", "finite"),
        (TONE + "bandwidth = 5", "bandwidth has no meaning for tone"),
        (TONE.replace("1.0", "2 V"), 'in quotes: peak = "2 V"'),
        (TONE.replace("1.0", '"8,5%"'), "with a decimal point"),
        (TONE.replace("1.0", "[]"), r"step\[1\].peak"),
        (TONE.replace("1.0", "-1"), "greater than 0"),
        (TONE.replace("1.0", "inf"), "finite"),
        (TONE.replace('"1 kHz"', "0"), 'use stimulus = "dc"'),
        ("[[step]]\npeak = 1", "frequency: tone needs this key"),
        ('[[step]]\npeak = 1\nstimulus = "sine"', "must be one of dc, tone"),
        (f"[[step]]\npeak = {[1] * 101}\nfrequency = {[1] * 101}", "the limit is 10,000"),
    ],
)
def test_an_error_names_the_file_the_key_and_what_to_write(text, message, tmp_path):
    with pytest.raises(InputError, match=message) as raised:
        plan_of(text, tmp_path)
    assert "daily.toml" in str(raised.value)


def test_the_manual_names_every_key():
    page = (ROOT / "docs/verifying.md").read_text("utf-8")
    keys = {*Plan.model_fields, *Step.model_fields} - {"step"}
    assert {key for key in keys if f"`{key}`" not in page} == set()


@pytest.mark.parametrize("board", ["complex", "two channels"])
@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"tone"}))
def test_an_upload_has_its_peak_and_joins_up_within_its_band(name, board):
    bench = bench_of(board)
    signal = Signal(name, 0.7, 1e3 / 1.7 if name == "two_tones" else None, 1e3)
    played = signal.waveform(bench, 1e5)
    power = np.abs(np.fft.fft(played.samples)) ** 2
    hertz = np.abs(np.fft.fftfreq(len(power), 1 / played.sample_rate))
    assert 0.695 < played.largest <= 0.7 + 1e-12
    assert np.iscomplexobj(played.samples) != bench.is_real
    assert power[hertz > 1001].sum() < 1e-20 * power.sum()
    assert power[hertz > 500].sum() > 0.1 * power.sum()
