"""What a pass means, and that every format and the exit status agree on it."""

import re
import signal
import socket
import threading
from dataclasses import replace

import numpy as np
import pytest

import sradc
from firmware_interface import Cause, Gap, RawBlock
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from hil.cli import app
from sim_backend.generator import SimulatedGenerator
from tests.hil.lab.test_closed_loop import emulated, write
from tests.hil.lab.test_verify import board, files_in
from tests.support import posix_only

STEPS = {
    "tone": {"peak": 0.28, "frequency": 1030.0},
    "dc": {"stimulus": "dc", "peak": 0.28},
    "two tones": {"stimulus": "two_tones", "peak": 0.28, "frequency": 1030.0},
    "noise": {"stimulus": "noise", "peak": 0.28},
}
NONE_WRONG = {"wrong": {"max": 0}, "suspect": {"max": 0}}
every_step = pytest.mark.parametrize("step", STEPS)
both_kinds = pytest.mark.parametrize("name", ["two channels", "complex"])


class Wired:
    """A simulated board behind a cable of its own, which the bench file knows nothing of."""

    def __init__(self, name, gain=1.0, clock=1.0, spoil=lambda blocks: blocks):
        self.bench = check_bench(board(name, {"generator": {"max_output": 12.0}}), "bench")
        self.simulator, self.spoil = simulator_for(self.bench), spoil
        self.open, self.close = self.simulator.open, self.simulator.close
        self.generator = SimulatedGenerator(self.simulator, gain)
        apply = self.generator.apply
        self.generator.apply = lambda waveform: apply(faster(waveform, clock))

    def blocks(self, stop):
        return self.spoil(self.simulator.blocks(stop))

    def point(self, step, limits=None):
        plan = {"samples": 4096, "settle": 0, "limits": limits or {}, "step": [step]}
        return sradc.verify(plan, self.bench, device=self, generator=self.generator).points[0]


def faster(waveform, ratio):
    if isinstance(waveform, sradc.Sine):
        return replace(waveform, frequency=ratio * waveform.frequency)
    if isinstance(waveform, sradc.Arbitrary):
        return replace(waveform, sample_rate=ratio * waveform.sample_rate)
    return waveform


@both_kinds
@every_step
@pytest.mark.parametrize("gain", [0.0, 0.5, 2.0])
def test_a_cable_that_is_off_or_a_wrong_gain_never_passes(name, step, gain):
    point = Wired(name, gain).point(STEPS[step])
    assert point.status == "fail"
    assert point.failures[0].startswith("the stimulus was not found")


@both_kinds
@every_step
@pytest.mark.parametrize("gain", [0.97, 1.03])
def test_a_small_error_of_gain_passes(name, step, gain):
    point = Wired(name, gain).point(STEPS[step], NONE_WRONG)
    assert point.status == "pass", point


@pytest.mark.parametrize("step", ["dc", "noise"])
def test_an_inverted_signal_fails(step):
    assert Wired("two channels", -1.0).point(STEPS[step]).status == "fail"


@every_step
@pytest.mark.parametrize("gain", [0.0, 2.0])
def test_the_tolerance_for_a_wrong_sample_does_not_grow_with_the_error(step, gain):
    assert Wired("two channels", gain).point(STEPS[step]).figures["wrong"] > 200


@pytest.mark.parametrize(("clock", "status"), [(1.015, "pass"), (1.05, "fail"), (0.96, "fail")])
def test_a_frequency_may_be_two_percent_off(clock, status):
    point = Wired("two channels", clock=clock).point({"peak": 0.5, "frequency": 200.0})
    assert point.status == status
    assert status == "pass" or f"the frequency is {clock - 1:+.1%} off" in point.failures[0]


@pytest.mark.parametrize(("name", "dead"), [("two channels", "CH2"), ("complex", "Q7")])
@every_step
@pytest.mark.parametrize("peak", ["10%", "80%"])
def test_a_dead_adc_fails_a_step_without_limits(name, dead, step, peak):
    plan = {"samples": 4096, "step": [STEPS[step] | {"peak": peak}]}
    assert sradc.verify(plan, board(name, dead=[dead])).result == "fail"


def test_lost_samples_fail_and_are_shown(tmp_path):
    def lossy(blocks):
        for block in blocks:
            for start in range(0, block.count - 500, 500):
                yield replace(block[start + 220 : start + 500], gaps=(Gap(Cause.DEVICE, 220),))

    wired, plan = Wired("two channels", spoil=lossy), {"settle": 0, "step": [STEPS["tone"]]}
    report = sradc.verify(
        plan, wired.bench, device=wired, generator=wired.generator, output=tmp_path
    )
    for text in (str(report), files_in(tmp_path)[3]):
        assert re.search(r"7,\d+ samples were lost, 4[34]% of all", text)


def test_a_board_is_not_blamed_for_old_samples_in_a_queue():
    def behind_a_queue(blocks):
        yield RawBlock(np.zeros((2, 600)))
        yield from blocks

    assert (
        Wired("two channels", spoil=behind_a_queue).point(STEPS["tone"], NONE_WRONG).status
        == "pass"
    )


STEP = "[[step]]\npeak = 1\nfrequency = 700\nsamples = 1000\nsettle = 0\nlimits.enob.min = {}\n"
GOOD, BAD = STEP.format(5), STEP.format(30)


def after(points, action, monkeypatch):
    """Do that once the terminal has shown so many points."""
    monkeypatch.setattr("hil.cli.verify._show", lambda p, _: action() if p.number == points else 0)


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("steps", "ending", "result"),
    [
        (GOOD, "", "pass"),
        (BAD, "", "fail"),
        (GOOD, "stays on", "incomplete"),
        (BAD, "stays on", "fail"),
        (GOOD, "ctrl-c", "incomplete"),
        (GOOD + GOOD, "ctrl-c", "incomplete"),
        (BAD + GOOD, "ctrl-c", "fail"),
        (GOOD, "no generator", "incomplete"),
        (GOOD.replace("700", "30000"), "", "incomplete"),
        (GOOD.replace("enob", "imd_db"), "", "incomplete"),
    ],
    ids=lambda value: value if len(value) < 20 else "plan",
)
def test_every_format_and_the_exit_status_agree(
    steps, ending, result, tmp_path, monkeypatch, capsys
):
    folder, plan = tmp_path / "run", tmp_path / "plan.toml"
    folder.mkdir()
    for name in ("report.json", "points.csv", "junit.xml", "report.html"):
        (folder / name).write_text("an earlier PASS", "utf-8")
    plan.write_text(steps, "utf-8")
    with emulated("keysight", "scope") as (bench, generator):
        bench["generator"]["timeout"] = 0.5
        generator.ignored = "." if ending == "no generator" else None
        if ending in ("stays on", "ctrl-c"):
            stay_on = lambda: setattr(generator, "ignored", "OFF")  # noqa: E731
            after(1, ctrl_c if ending == "ctrl-c" else stay_on, monkeypatch)
        arguments = [plan, "--bench", write(tmp_path / "b.toml", bench), "-o", folder, "--force"]
        status = app(["verify", *map(str, arguments)], standalone_mode=False) or 0
    report, rows, suite, page = files_in(folder)
    counts = [len(suite.findall(f"testcase/{tag}")) for tag in ("failure", "error")]
    assert counts == [int(suite.get("failures")), int(suite.get("errors"))]
    assert {
        report["result"],
        {0: "pass", 3: "fail", 1: "incomplete"}[status],
        "fail" if counts[0] else "incomplete" if counts[1] else "pass",
        re.search(r'class="verdict (\w+)', page)[1],
        re.search("^(PASS|FAIL|INCOMPLETE)", capsys.readouterr().out, re.M)[1].lower(),
        *(row["run_result"] for row in rows),
    } == {result}


def test_a_refused_plan_withdraws_the_pass_that_it_was_to_replace(tmp_path):
    sradc.verify({"samples": 1000, "step": [STEPS["tone"]]}, board(), output=tmp_path)
    with pytest.raises(sradc.InputError, match="peak"):
        sradc.verify({"step": [{}]}, board(), output=tmp_path)
    assert len(list(tmp_path.iterdir())) == 4
    with pytest.raises(sradc.InputError, match="peak"):
        sradc.verify({"step": [{}]}, board(), output=tmp_path, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["report.json.old"]


@posix_only
def test_ctrl_c_before_the_generator_answers_does_not_say_that_it_is_off(tmp_path, capsys):
    def interrupt():
        with server.accept()[0] as connection:
            connection.recv(100)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            connection.recv(100)

    (plan := tmp_path / "plan.toml").write_text(GOOD, "utf-8")
    with emulated("rigol", "scope") as (bench, _), socket.create_server(("127.0.0.1", 0)) as server:
        bench["generator"]["resource"] = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        (thread := threading.Thread(target=interrupt)).start()
        arguments = ["verify", str(plan), "--bench", write(tmp_path / "b.toml", bench)]
        assert app(arguments, standalone_mode=False) == 1
        thread.join()
    assert "before the generator's outputs were read back" in capsys.readouterr().err
