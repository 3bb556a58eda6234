"""inspect, decode and simulate, as commands."""

import json

import numpy as np
import pytest
import sigmf

from benchmarks.benches import write_bench
from core import Flag
from firmware_interface import Cause, Gap
from hil.stream.results import ResultBlock
from hil.stream.upsampling import upsample
from tests.support import sradc


@pytest.fixture
def simulated(tmp_path):
    """A folder with bench.toml, capture.csv and truth.npy."""
    write_bench(tmp_path, inputs=["=A1", "b,c", "CH3", "CH4", "CH5", "CH6"])
    arguments = ["-o", "capture.csv", "--truth", "truth.npy", "--samples", 3000]
    assert sradc("simulate", "bench.toml", *arguments, cwd=tmp_path).returncode == 0
    return tmp_path


def decode(folder, *arguments, capture="capture.csv"):
    return sradc("decode", capture, "--bench", "bench.toml", *arguments, cwd=folder)


@pytest.mark.parametrize("name", ["a.npy", "a.sigmf-meta"])
def test_a_simulated_capture_decodes_to_its_truth(tmp_path, name):
    write_bench(tmp_path, inputs=["CH3", "CH4", "CH1", "CH2", "CH5", "CH6"])
    sradc("simulate", "bench.toml", "-o", name, "--truth", "truth.npy", cwd=tmp_path)
    assert decode(tmp_path, "-o", "out.npy", capture=name).returncode == 0
    values = np.load(tmp_path / "out.npy")
    assert (values.shape, values.dtype) == ((100_000,), np.complex128)
    np.testing.assert_allclose(values, np.load(tmp_path / "truth.npy"), rtol=0, atol=0.01)


def test_csv_and_sigmf_keep_gaps_and_flags_and_the_plot_is_drawn(simulated):
    lines = (simulated / "capture.csv").read_text().splitlines()
    assert lines[0].startswith("""Time (s),'=A1 (V),"b,c (V)",""")
    lines[11] = lines[11].rsplit(",", 1)[0] + ","
    del lines[101:106]
    (simulated / "capture.csv").write_text("\n".join(lines))
    result = decode(simulated, "-o", "out.csv", "--plot", "plot.png")
    assert "5 capture" in result.stdout
    assert (simulated / "plot.png").read_bytes().startswith(b"\x89PNG")

    table = np.genfromtxt(simulated / "out.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "real", "imaginary", "p_wrong", "flags")
    truth = np.load(simulated / "truth.npy")[np.rint(table["time"] * 1e5).astype(int)]
    truth[10] = np.nan
    np.testing.assert_allclose(table["real"] + 1j * table["imaginary"], truth, atol=0.01)
    assert table["flags"][[10, 100]].tolist() == [Flag.SUSPECT | Flag.MISSING, Flag.RESUMED]

    decode(simulated, "-o", "out.sigmf-meta")
    recording = sigmf.fromfile(str(simulated / "out.sigmf-meta"))
    recording.validate()
    assert [c["core:global_index"] for c in recording.get_captures()] == [0, 105]
    np.testing.assert_array_equal(recording[:].real, table["real"])
    assert np.array_equal(np.fromfile(simulated / "out.flags", "u1"), table["flags"])


def test_nothing_is_replaced_unasked_or_left_half_written(simulated):
    (simulated / "out.npy").write_text("precious")
    assert "--force" in decode(simulated, "-o", "out.npy").stderr
    assert "capture itself" in decode(simulated, "-o", "capture.csv", "--force").stderr
    np.save(simulated / "cut.npy", np.zeros((100_000, 6)))
    with (simulated / "cut.npy").open("r+b") as file:
        file.truncate(4_000_000)
    before = sorted(simulated.iterdir())
    assert decode(simulated, "-o", "out.npy", "--force", capture="cut.npy").returncode == 1
    assert sorted(simulated.iterdir()) == before
    assert (simulated / "out.npy").read_text() == "precious"


def test_inspect_shows_a_unit_that_decode_refuses(shared, tmp_path):
    path = shared / "exports/labview/multi_x.lvm"
    report = json.loads(sradc("inspect", path, "--json").stdout)
    expected = json.loads((shared / "exports/expected.json").read_text())["files"]
    for key in ("channels", "units", "rows", "sample_interval_s", "first", "last"):
        assert report[key] == pytest.approx(expected["labview/multi_x.lvm"][key])
    write_bench(tmp_path, moduli=[3, 4], real=True, inputs=["voltage", "acceleration"])
    assert "is in g, not a voltage" in decode(tmp_path, capture=path).stderr


def test_a_file_is_a_source_like_any_other(simulated):
    bench = (simulated / "bench.toml").read_text().replace('"sim"', '"file"\npath = "capture.csv"')
    (simulated / "bench.toml").write_text(bench)
    result = sradc("run", simulated / "bench.toml", "--broker-port", 0)
    assert (result.returncode, "3,000 at" in result.stdout) == (0, True)


def test_upsampling_gives_the_waveform_between_the_samples():
    def signal(times):
        return np.exp(2j * np.pi * 0.47 * times) + np.exp(-2j * np.pi * 0.1 * times)

    def block(first, count, gaps=()):
        values = signal(np.arange(first, first + count))
        return ResultBlock(
            values, np.zeros(count, "f4"), np.zeros(count, "u1"), first, 1.0, 0.0, gaps=gaps
        )

    blocks = [
        block(0, 10),
        block(10, 700),
        block(710, 290),
        block(1005, 500, (Gap(Cause.LINK, 5),)),
    ]
    blocks[1].p_wrong[400], blocks[1].flags[400] = 0.5, Flag.SUSPECT
    results = list(upsample(blocks, 4))
    whole = ResultBlock.join(results)
    times = np.concatenate([np.arange(r.first_sample, r.next_sample) for r in results]) / 4
    inner = whole.flags & Flag.EDGE == 0
    assert (whole.count, np.count_nonzero(~inner)) == (6000, 4 * 64 * 3)
    assert np.array_equal(whole.values[::4], ResultBlock.join(blocks).values)
    np.testing.assert_allclose(whole.values[inner], signal(times[inner]), rtol=0, atol=1e-4)
    assert np.count_nonzero(whole.flags & Flag.SUSPECT) == 129 * 3 + 1 == np.sum(whole.p_wrong > 0)
