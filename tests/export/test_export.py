"""`sradc.export`: calibrations, refusals that say what would work, and its files."""

import re

import numpy as np
import pytest

import sradc
from hil.export.files import FILES

CODES = {"bits": 12, "volts_per_code": 2e-4}
THREE_PAIRS = {
    "scale": 0.1,
    "sample_rate": 1e5,
    "pair": [
        {"modulus": modulus, "inputs": [f"I{n}", f"Q{n}"]}
        for n, modulus in enumerate(["4+5i", "4-5i", "7"])
    ],
}


def channels(*thresholds, **keys):
    adcs = [{"input": f"CH{n}", "threshold": each} for n, each in enumerate(thresholds, 1)]
    return {"adc": adcs, "sample_rate": 1e5, **keys}


def flawed(bench, **flaws):
    source = {"kind": "sim", "stimulus": "noise", "noise": 3e-4, "flaws": flaws}
    return bench | {"source": source | {"realtime": False}}


def refusal(bench, **options):
    with pytest.raises(sradc.InputError) as refused:
        sradc.export(bench, **CODES | options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("bench", "reason"),
    [
        (channels(0.141, 0.160, max_input=1.0), "ratio of small whole numbers"),
        (channels(0.15, 0.2, 0.3, max_input=0.5), "no common factor"),
        (channels(0.18, 0.24, max_input=1.5), "beyond the 720 mV"),
    ],
)
def test_a_refusal_names_thresholds_that_do_work(bench, reason):
    message = refusal(bench)
    assert reason in message
    nearest = [float(each) / 1e3 for each in re.findall(r"±([\d.]+) mV", message)]
    assert nearest == pytest.approx([adc["threshold"] for adc in bench["adc"]], rel=0.25)
    made = sradc.export(channels(*nearest, max_input=bench["max_input"]), **CODES)
    assert made.noise_margin > 2e-4


@pytest.mark.parametrize(
    ("bench", "options", "reason"),
    [
        (channels(0.2, max_input=1.0), {}, "needs a second channel"),
        (channels(0.18, 0.24), {"bits": 8}, "less than the fold step"),
        (channels(0.18, 0.24), {"volts_per_code": 0.05}, "no more than one code"),
        (channels(0.18, 0.24), {"volts_per_code": float("nan")}, "positive number"),
        (channels(0.18, 0.24), {"bits": 25}, "bits must be"),
        (THREE_PAIRS | {"max_input": 20}, {}, "A scale of 139"),
    ],
)
def test_what_it_cannot_serve_is_refused_and_nothing_is_written(tmp_path, bench, options, reason):
    assert reason in refusal(bench, output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("bench", [channels(0.18, 0.24), THREE_PAIRS])
def test_a_calibrations_offsets_go_into_the_constants(tmp_path, bench):
    adcs = 2 if "adc" in bench else 6
    bench = flawed(bench, offset=np.linspace(-0.016, 0.016, adcs).tolist())
    capture = sradc.simulate(bench, 20_000)
    sradc.calibrate(capture, bench, output=tmp_path / "c.json")
    codes = np.rint(capture.volts / 2e-4).astype(int)
    before = sradc.export(bench, **CODES).decoder
    after = sradc.export(bench, calibration=tmp_path / "c.json", **CODES).decoder
    assert np.std(after.volts(codes) - capture.truth) < 1e-3
    assert not after.decode(codes)[1].any()
    assert before.decode(codes)[1].mean() > 0.01
    live = sradc.decode(capture, bench | {"track": False}, calibration=tmp_path / "c.json")
    assert np.abs(after.volts(codes) - live.values).max() < 1e-3


def test_fold_steps_that_no_constant_can_correct_are_refused(tmp_path):
    bench = flawed(channels(0.35, 0.4), fold_step_error=[0.011, -0.011])
    sradc.calibrate(sradc.simulate(bench, 20_000), bench, output=tmp_path / "c.json")
    message = refusal(bench, calibration=tmp_path / "c.json", volts_per_code=3e-4)
    assert "depart from exact moduli" in message
    smaller = re.search(r"max_input of (.*)", message)[1]
    made = sradc.export(
        bench | {"max_input": smaller, "source": {"kind": "sim"}},
        calibration=tmp_path / "c.json",
        bits=12,
        volts_per_code=3e-4,
    )
    assert 0.01 < made.noise_margin < 0.025


def test_it_says_what_is_left_out_and_when_noise_is_too_large():
    bench = channels(0.18, 0.24, self_calibrate=True)
    assert "cannot calibrate itself" in (text := str(sradc.export(bench, **CODES)))
    assert "tracking in time, tables of levels, and p_wrong" in text
    assert "expect wrong samples" not in text
    bench = {"adc": [adc | {"sigma": 0.015} for adc in bench["adc"]]}
    assert "expect wrong samples" in str(sradc.export(bench, **CODES))


def test_files_are_replaced_only_with_force(tmp_path):
    (tmp_path / "sradc_decoder.v").write_text("mine")
    assert "sradc_decoder.v" in refusal(channels(0.18, 0.24), output=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert "is a file" in refusal(channels(0.18, 0.24), output=tmp_path / "sradc_decoder.v")
    sradc.export(channels(0.18, 0.24), output=tmp_path, force=True, **CODES)
    assert sorted(file.name for file in tmp_path.iterdir()) == sorted(FILES)


def test_an_inputs_name_cannot_end_a_comment(tmp_path):
    bench = channels(0.18, 0.24)
    bench["adc"][0]["input"] = 'µ */ boom(); """ `define'
    for file in sradc.export(bench, output=tmp_path, **CODES).files:
        assert not re.search(r'\*/ boom|""" |`define', file.read_text("ascii"))
