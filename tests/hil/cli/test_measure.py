"""`sradc measure` and `sradc.measure`, from readings to figures and plots."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import sradc
from benchmarks.benches import make_bench, write_bench
from core import InputError
from firmware_interface import RawBlock
from hil.cli import app
from hil.pipeline import Pipeline
from hil.service.preview import Previewer
from tests.hil.lab.signals import COMPLEX, REAL, db, measured, noise, wave

SOURCE = {"kind": "sim", "frequency": 7012.0, "peak": 5.0, "realtime": False}


def run(*arguments):
    return CliRunner().invoke(app, ["measure", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_live_source_gains_over_a_conventional_adc_what_theory_says(tmp_path):
    source = SOURCE | {"bits": 6, "noise": 0.0}
    bench = write_bench(tmp_path, moduli=("5", "6", "7"), real=True, sigma=0.003, source=source)
    found = json.loads(run("--bench", bench, "--json", "--frequency", "7.012kHz", "--peak", "5V"))
    # Three quantisers are averaged, and each has 2⁶ codes over one fold step.
    error = np.linalg.norm([0.5, 0.6, 0.7]) / 3
    assert found["sinad_gain_db"] == pytest.approx(db(21 / error), abs=0.2)
    assert (found["samples"], found["wrong"], found["signal"]) == (100_000, 0, "tone")
    assert found["gain"] == pytest.approx(1, abs=1e-4)
    assert found["trusted"]["sinad_db"] == pytest.approx(found["sinad_db"], abs=0.1)


def test_a_recording_is_measured_and_drawn_and_never_overwritten(tmp_path):
    capture, plot = tmp_path / "run.sigmf-meta", tmp_path / "plot.png"
    sradc.simulate(make_bench(source=SOURCE), samples=6000, output=capture)
    text = run(capture, "--samples", 5000, "--plot", plot)
    assert all(part in text for part in ("7.012 kHz", "image rejection", "the first 5,000 samples"))
    assert plot.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="exists"):
        run(capture, "--plot", plot)


def test_wrong_samples_are_those_that_decode_counts():
    source = SOURCE | {"stimulus": "chirp", "noise": 0.014}
    bench = make_bench(sigma=0.014, track=False, reference=["RI", "RQ"], source=source)
    capture = sradc.simulate(bench, samples=6000)
    summary, found = sradc.decode(capture.volts, bench).summary, sradc.measure(capture.volts, bench)
    assert found.wrong == summary.true_wrong > 0
    assert found.suspect == summary.suspect
    assert found.error_v == pytest.approx(summary.true_error_v, rel=1e-3)


def test_with_no_time_base_there_is_no_frequency():
    bench = make_bench(sample_rate=None, source=None)
    volts = bench.moduli.fold(5 * wave(7012, 2000))
    found = sradc.measure(volts, bench)
    assert (found.frequency_hz, found.amplitude_v) == (None, pytest.approx(5))
    with pytest.raises(InputError, match="no time base"):
        sradc.measure(volts, bench, tones=[7012])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a capture"),
        (["x.csv", "--peak", "1"], "give its --frequency"),
        (["x.csv", "--level", "1"], "give its --peak"),
        (["x.csv", "--frequency", "1,2,3"], "one or two"),
        (["x.csv", "--frequency", "7 V"], "takes numbers"),
        (["x.csv", "--samples", "3"], "from 16 to 1,048,576"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_the_plot_names_an_aliased_harmonic_at_its_level():
    tone = wave(31_234.5, 4000)
    spectrum, by_time, by_level = (
        measured((tone + 0.01 * tone**3).real + noise(1e-4, 4000)).plot().axes
    )
    named = {text.get_text(): text.xy for text in spectrum.texts}
    assert named["f"] == pytest.approx((31_234.5, -3.01), abs=0.1)
    assert named["3f"] == pytest.approx((100_000 - 3 * 31_234.5, -43.01), abs=0.1)
    assert spectrum.lines[0].get_ydata().max() == pytest.approx(-3.01, abs=0.1)
    assert by_time.lines[0].get_ydata().std() == pytest.approx(0.01 / 2**0.5, rel=0.01)
    assert by_level.lines[0].get_xdata().max() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("count", [1024, 8192])
@pytest.mark.parametrize("bench", [REAL, COMPLEX], ids=["real", "complex"])
def test_the_spectra_of_decode_and_the_dashboard_show_rms_volts(bench, count):
    tone = 4 * wave(bench.sample_rate / 16, count)
    signal = tone.real if bench.is_real else tone
    volts = bench.moduli.fold(signal)
    volts = volts.real if bench.is_real else np.stack([volts.real, volts.imag], 1).reshape(6, -1)
    spectrum = sradc.decode(volts, bench).plot().axes[-1].lines[0].get_ydata()
    assert spectrum.max() == pytest.approx(db(signal.std()), abs=0.01)
    previewer = Previewer("s", bench.sample_rate, bench)
    for block in Pipeline(bench, bench.sample_rate).run([RawBlock(volts)]):
        previewer.add(block)
    assert max(previewer.take(None)[0].spectrum_dbv) == round(db(signal.std()))
