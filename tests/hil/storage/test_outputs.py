"""No job writes over its own input, or over what another is writing."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench, write_bench
from core import InputError
from firmware_interface import FileDevice
from hil.cli import clients
from hil.cli.captures import simulate
from hil.cli.experiments import sweep
from hil.storage.outputs import claimed
from tests.support import posix_only


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(clients, "outlive_the_terminal", lambda: None)  # pytest owns the streams
    Path("sub").mkdir()
    sradc.simulate(make_bench(), 2000, output="x-raw.sigmf-meta")
    write_bench(Path(), "file.toml", source={"kind": "file", "path": "x"})
    np.arange(2000, dtype="<i2").tofile("iq.cs16")
    write_bench(Path(), "sim.toml", source={"kind": "sim", "stimulus": "iq.cs16"})
    for name, link in (("file.toml", "bench.csv"), ("x-raw.flags", "flags.png")):
        os.link(name, link)
    os.link("file.toml", "r.p_wrong")


JOBS = [
    ("source", lambda: sradc.Publication("file.toml", record="x", force=True)),
    ("source", lambda: sradc.Publication("file.toml", record="sub/../x", force=True)),
    ("source", lambda: sradc.Publication("sim.toml", FileDevice("x"), record="x", force=True)),
    ("bench file", lambda: sradc.decode("x", "file.toml", output="bench.csv", force=True)),
    ("bench file", lambda: sradc.calibrate("x", "file.toml", output="file.toml", force=True)),
    ("bench file", lambda: sradc.simulate("sim.toml", truth="sim.toml", force=True)),
    (
        "bench file",
        lambda: simulate(Path("sim.toml"), Path("c.npy"), truth=Path("sim.toml"), force=True),
    ),
    ("bench file", lambda: sweep(Path("file.toml"), output=Path("bench.csv"), force=True)),
    ("bench file", lambda: clients.record("file.toml", output=Path("r"), force=True)),
    ("capture", lambda: sradc.decode("x", plot="flags.png", force=True)),
    ("capture", lambda: sradc.calibrate("x", output="x-raw.sigmf-data", force=True)),
    ("stimulus", lambda: sradc.simulate("sim.toml", truth="iq.cs16", force=True)),
]


@pytest.mark.parametrize(("role", "job"), JOBS)
def test_no_job_writes_over_its_input(role, job):
    before = contents()
    with pytest.raises(InputError, match=f"is the {role} itself"):
        job()
    assert contents() == before


def test_a_dataset_under_another_name_is_an_input():
    document = json.loads(Path("x-raw.sigmf-meta").read_text())
    document["global"]["core:dataset"] = "data.npy"
    Path("x-raw.sigmf-meta").write_text(json.dumps(document))
    Path("x-raw.sigmf-data").rename("data.npy")
    with pytest.raises(InputError, match="is the capture itself"):
        sradc.decode("x", output="data.npy", force=True)


def test_a_calibration_is_an_input_except_of_the_next_calibration():
    write_bench(Path(), "cal.toml", calibration="cal.json")
    capture = sradc.simulate(make_bench(source={"kind": "sim", "frequency": 37.0}), 20_000)
    for _ in range(2):
        report = sradc.calibrate(capture, "cal.toml", output="cal.json", force=True)
    os.link("cal.json", "cal.npy")
    with pytest.raises(InputError, match="is the calibration itself"):
        sradc.decode(capture, "cal.toml", output="cal.npy", force=True)
    with pytest.raises(InputError, match="is the bench file itself"):
        report.save("cal.toml", force=True)


@posix_only
def test_two_outputs_may_not_be_one_file():
    Path("here").symlink_to(".")
    with pytest.raises(InputError, match="are one file"):
        sradc.simulate("sim.toml", output="a.npy", truth="here/a.npy")


@pytest.mark.parametrize("force", [False, True])
def test_a_name_is_claimed_from_the_start_and_let_go_at_the_end(embedded, force):
    bench, before = make_bench(mqtt={"url": embedded.url}), contents()
    with sradc.Publication(bench, record="run", start=False):
        with pytest.raises(InputError, match="another sradc is writing"):
            clients.record(url=embedded.url, output=Path("run-results"), force=force, duration=5)
        with pytest.raises(InputError, match="another sradc is writing"):
            sradc.decode("x", output="run-raw.sigmf-meta", force=force)
    with claimed([Path("run-raw.sigmf-meta")], {}, force=False):
        pass
    assert contents() == before
