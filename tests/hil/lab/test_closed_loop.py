"""One plan through every family of generators, with a serial board and a scope, over sockets."""

import json
import signal
from contextlib import contextmanager
from itertools import product

import pytest

import sradc
from benchmarks.benches import toml_lines
from benchmarks.processes import sradc_process, wait_for
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from hil.cli import app
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.generators import GeneratorEmulator
from sim_backend.emulators.scopes import ScopeBank
from tests.generators import COMPLEX
from tests.support import posix_only

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")

FAMILIES = ("keysight", "rigol", "siglent", "tektronix")
BOARD = {"scale": 0.1, "pair": COMPLEX}
PLAN = {
    "samples": 2000,
    "settle": 0,
    "limits": {"wrong": {"max": 0}},
    "step": [
        {"peak": [0.5, 1.5], "frequency": -700.0, "limits": {"sinad_db": {"min": 42}}},
        {"peak": 1.4, "stimulus": "qam"},
    ],
}


@contextmanager
def emulated(family, instrument, **source):
    """Yield a bench whose board and generator are emulators, and the generator's."""
    source = {"kind": "sim", "noise": 0.001, "realtime": instrument != "scope"} | source
    bench = check_bench(BOARD | {"sample_rate": 50e3, "source": source}, "the emulated board")
    simulator = simulator_for(bench)
    with GeneratorEmulator(family, simulator) as generator:
        tables = {"generator": {"resource": generator.resource, "max_output": 2.0}}
        if instrument != "scope":
            with BoardEmulator(simulator, bench.inputs, udp=instrument == "udp") as board:
                port = board.datagrams.port if board.datagrams else board.address
                yield BOARD | tables | {"source": {"kind": instrument, "port": port}}, generator
        else:
            with ScopeBank(family, simulator, bench.inputs, record_length=2000) as bank:
                yield (
                    BOARD | tables | {"source": {"kind": "visa", "resource": bank.resources}},
                    generator,
                )


def write(path, document):
    tables = {key: document[key] for key in ("source", "generator")}
    pairs = "".join(f"[[pair]]\n{toml_lines(pair)}" for pair in document["pair"])
    rest = "".join(f"[{name}]\n{toml_lines(table)}" for name, table in tables.items())
    path.write_text(f"scale = 0.1\n{pairs}{rest}", "utf-8")
    return str(path)


def test_the_plan_passes_on_the_simulator():
    bench = BOARD | {"sample_rate": 50e3, "source": {"kind": "sim", "noise": 0.001}}
    report = sradc.verify(PLAN, bench)
    assert (report.result, report.kind) == ("pass", "simulator")


@pytest.mark.parametrize(
    ("family", "instrument"), [*product(FAMILIES, ["serial", "scope"]), ("rigol", "udp")]
)
def test_the_same_plan_passes_on_emulators(family, instrument):
    with emulated(family, instrument) as (bench, generator):
        report = sradc.verify(PLAN, bench)
        assert not generator.is_on
    assert (report.result, report.kind) == ("pass", "emulator"), report
    assert [point.figures["amplitude_v"] for point in report.points[:2]] == pytest.approx(
        [0.5, 1.5], rel=0.005
    )
    assert generator.highest == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"dead": ["CH4"]}, "CH4"),
        ({"noise": 0.01}, "noise"),
        ({"flaws": {"distortion": 0.02}}, "distortion"),
        ({"iq_exchanged": True}, "I and Q are exchanged"),
    ],
)
def test_it_fails_a_bad_board_for_the_right_reason(source, cause):
    plan = PLAN | {"step": [PLAN["step"][0] | {"peak": 1.5, "limits": {"sinad_db": {"min": 55}}}]}
    with emulated("rigol", "scope", **source) as (bench, _):
        report = sradc.verify(plan, bench)
    assert report.result == "fail"
    assert cause in report.points[0].causes[0]


def test_check_and_calibrate_apply_their_own_tone(tmp_path, capsys):
    flaws = {"skew": [0, 0, 2, 2], "offset": [0.04, 0, -0.03, 0]}
    with emulated("keysight", "scope", flaws=flaws, mismatch=0.01) as (bench, generator):
        path, board = write(tmp_path / "bench.toml", bench), str(tmp_path / "board.json")
        app(["calibrate", "--bench", path, "-o", board, "--samples", "2000"], standalone_mode=False)
        checks = [
            app(["check", path, "--calibration", board, *flag], standalone_mode=False)
            for flag in ([], ["--no-generator"])
        ]
        assert not generator.is_on
    adcs = json.loads((tmp_path / "board.json").read_text("utf-8"))["adcs"]
    assert [round(adc.get("skew_samples", 0)) for adc in adcs] == [0, 0, 2, 2]
    assert "Applying a tone" in capsys.readouterr().out
    assert checks == [None, 3]  # without the tone, its inputs are flat


@posix_only
def test_sigterm_switches_off_keeps_the_points_and_is_no_pass(tmp_path):
    step = "[[step]]\npeak = 1\nfrequency = 700\nsamples = 1000\nsettle = {}\n"
    (tmp_path / "plan.toml").write_text(step.format(0) + step.format(60), "utf-8")
    with emulated("siglent", "scope") as (bench, generator):
        arguments = [
            "verify",
            "plan.toml",
            "--bench",
            write(tmp_path / "b.toml", bench),
            "-o",
            "run",
        ]
        with sradc_process(*arguments, cwd=tmp_path, env={"PYTHONUNBUFFERED": "1"}) as process:
            assert "pass" in process.stdout.readline()
            wait_for(lambda: generator.is_on)
            process.send_signal(signal.SIGTERM)
            errors = process.communicate(timeout=30)[1]
        assert (process.returncode, generator.is_on) == (1, False)
    report = json.loads((tmp_path / "run/report.json").read_text("utf-8"))
    assert [point["status"] for point in report["points"]] == ["pass", "not run"]
    assert "interrupted, with the generator off" in errors
