"""`import sradc`, as a user meets it. docs/library.md runs as a test too."""

import asyncio
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.figure import Figure

import sradc
from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import ROOT
from core.arrays import pair_up
from hil.stream import reader
from tests.support import sradc as command

BENCH = make_bench()
CAPTURE = sradc.simulate(BENCH, 3000)


class Card:
    """A driver that fills one buffer again and again, as real ones do."""

    def __init__(self, blocks=30, live=False, spoil=lambda block, number: block):
        self._blocks, self._live, self._spoil = blocks, live, spoil
        self.opened = self.closed = self._number = 0

    def open(self):
        self.opened += 1
        return sradc.DeviceInfo("card", 1e5, self._live)

    def blocks(self, stop):
        buffer = np.empty((6, 100), np.float32)
        while self._number < self._blocks:
            buffer[:] = CAPTURE.volts[:, self._number % 30 * 100 :][:, :100]
            self._number += 1
            yield self._spoil(sradc.RawBlock(buffer), self._number)

    def close(self):
        self.closed += 1


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )


def test_every_form_of_capture_and_bench_gives_what_the_command_gives(tmp_path):
    path, file = write_bench(tmp_path), tmp_path / "capture.npy"
    assert np.array_equal(sradc.simulate(path, 3000, output=file).volts, CAPTURE.volts)
    command("decode", file, "--bench", path, "-o", tmp_path / "out.npy")
    volts = CAPTURE.volts
    for capture in (file, str(file), [file], CAPTURE, volts, volts.tolist(), pair_up(volts, 3)):
        for bench in (path, str(path), BENCH, BENCH.model_dump(exclude_unset=True)):
            assert np.array_equal(
                sradc.decode(capture, bench).values, np.load(tmp_path / "out.npy")
            )


def test_a_result_has_times_gaps_a_summary_and_a_plot():
    def spoil(block, number):
        gaps = (sradc.Gap(sradc.Cause.LINK, 7),) if number == 3 else ()
        return sradc.RawBlock(block.volts, gaps=gaps, new_burst=number == 5)

    result = sradc.decode(Card(spoil=spoil), BENCH)
    assert result.times[[0, 199, 200]] == pytest.approx([0, 199e-5, 207e-5])
    assert result.gaps == [(200, sradc.Gap(sradc.Cause.LINK, 7))]
    assert result.bursts[[399, 400]].tolist() == [0, 1]
    assert (len(result), result.summary.samples, result.summary.lost) == (3000, 3000, 7)
    assert "7 samples lost (link)" in str(result)
    figure = result.plot()
    assert (isinstance(figure, Figure), figure._repr_png_()[:4]) == (True, b"\x89PNG")


def test_upsampling_and_a_masked_reading():
    volts = np.ma.array(CAPTURE.volts)
    volts[1, 1000] = np.ma.masked
    assert np.flatnonzero(sradc.decode(volts, BENCH).suspect).tolist() == [1000]
    result = sradc.decode(CAPTURE, BENCH, upsample=4)
    assert (len(result), result.sample_rate, result.times[4]) == (12_000, 4e5, 1e-5)


def test_a_calibration_may_be_a_report_a_file_or_a_model(tmp_path):
    bench = make_bench(source={"kind": "sim", "mismatch": 0.01, "realtime": False})
    report = sradc.calibrate(bench=bench, samples=20_000, output=tmp_path / "board.json")
    capture = sradc.simulate(bench, 2000)
    forms = (report, tmp_path / "board.json", report.calibration)
    first, *others = (sradc.decode(capture, bench, calibration=form) for form in forms)
    assert first.summary.true_wrong == 0
    assert all(np.array_equal(first.values, other.values) for other in others)
    assert ("CH6" in str(report), isinstance(report.plot(), Figure)) == (True, True)
    with pytest.raises(sradc.InputError, match="the calibration is for 6 ADCs"):
        sradc.decode(np.zeros((2, 9)), make_bench(moduli=[3, 4], real=True), calibration=forms[2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sradc.decode(CAPTURE.volts.T, BENCH), r"shape \(6, n\).*transpose it"),
        (lambda: sradc.decode([[1, 2], [3]], BENCH), "same length"),
        (lambda: sradc.decode({"CH1": []}, BENCH), "numbers of volts, not dict"),
        (lambda: sradc.decode(np.zeros((6, 0)), BENCH), "holds no samples"),
        (lambda: sradc.decode(CAPTURE.volts), "give the bench too"),
        (lambda: sradc.decode(CAPTURE, {"scale": 1}), "describe the ADCs"),
        (lambda: sradc.decode(CAPTURE, 3), "bench must be a path"),
        (lambda: sradc.decode(CAPTURE, BENCH, calibration=3), "calibration must be a path"),
        (lambda: sradc.decode(CAPTURE, BENCH, upsample=1.5), "whole number from 1 to 64"),
        (lambda: sradc.decode(CAPTURE, BENCH, options=sradc.ReadOptions(unit="mV")), "no file"),
        (lambda: sradc.decode(Card(live=True), BENCH), "use `stream`"),
        (lambda: sradc.simulate(BENCH, 0), "at least 1"),
        (lambda: sradc.stream(BENCH, duration=-1), "positive number of seconds"),
        (lambda: list(sradc.stream(BENCH, Card(spoil=lambda b, _: b.volts))), "be a RawBlock"),
        (lambda: list(sradc.stream(make_bench(moduli=[3, 4]), Card())), r"Card.*\(4, n\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sradc.InputError, match=message):
        call()


def test_a_stream_copies_a_drivers_buffer_and_closes_the_device():
    card = Card()
    values = np.concatenate([block.values for block in sradc.stream(BENCH, card)])
    np.testing.assert_allclose(values, CAPTURE.truth, rtol=0, atol=0.01)
    assert (card.opened, card.closed) == (1, 1)

    endless = Card(blocks=np.inf)
    for _ in sradc.stream(BENCH, endless):
        break
    assert endless.closed == 1


def test_a_failing_link_is_a_gap_and_any_other_error_comes_after_the_samples_before_it():
    def spoil(block, number):
        if number in (5, 20):
            raise sradc.DeviceError("unplugged") if number == 5 else KeyError("a bug")
        return block

    blocks, card = [], Card(spoil=spoil)
    stream = sradc.stream(BENCH, card)
    with pytest.raises(KeyError, match="a bug"):
        blocks.extend(stream)
    assert (sum(block.count for block in blocks), card.opened) == (1800, 2)
    assert [gap.count for block in blocks for gap in block.gaps] == [None]
    assert "device_offline" in [event.kind for event in stream.events]


def test_a_slow_loop_loses_counted_samples_of_a_live_device(monkeypatch):
    monkeypatch.setattr(reader, "LIVE_BUFFER_BYTES", 20_000)
    with sradc.stream(BENCH, Card(blocks=300, live=True)) as stream:
        received = sum(time.sleep(0.02) or block.count for block in stream)
    assert received + stream.summary.lost == 30_000 > received


def test_it_works_inside_a_running_event_loop_and_publishes_a_users_device():
    async def notebook_cell():
        streamed = sum(block.count for block in sradc.stream(BENCH, Card()))
        with (
            sradc.Publication(BENCH, Card(), broker_port=0, wait_for_client=True) as running,
            sradc.Client("bench1", running.url, timeout=30) as client,
        ):
            values = np.concatenate([block.values for block in client])
        np.testing.assert_allclose(values, CAPTURE.truth, rtol=0, atol=0.01)
        return (
            streamed,
            running.summary.samples,
            sradc.publish(BENCH, Card(), broker_port=0).samples,
        )

    assert asyncio.run(notebook_cell()) == (3000, 3000, 3000)


def complaints(result):
    return [line for line in result.stderr.splitlines() if not line.startswith("Compiling for")]


def test_the_example_device_runs(tmp_path):
    result = python(ROOT / "examples/own_device.py", cwd=tmp_path)
    assert (complaints(result), "peak 0.60 V" in result.stdout) == ([], True)


def test_a_script_can_end_in_the_middle_of_a_stream(tmp_path):
    script = "import sradc; blocks = sradc.stream('bench.toml'); print(next(blocks).first_sample)"
    write_bench(tmp_path)
    result = python("-c", script, cwd=tmp_path)
    assert (result.returncode, result.stdout, complaints(result)) == (0, "0\n", [])


@pytest.mark.parametrize("name", ["core.py", "hil/__init__.py"])
def test_a_users_file_that_shadows_a_package_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    (tmp_path / "sim_backend").mkdir()  # a folder that is no package does no harm
    errors = python("-c", "import sradc", cwd=tmp_path).stderr
    assert f"{tmp_path / name.split('/')[0]} hides a part of sradc" in errors
    (tmp_path / name).unlink()
    assert python("-c", "import sradc", cwd=tmp_path).returncode == 0
