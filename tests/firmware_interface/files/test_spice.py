"""SPICE's raw files and uneven text exports, and resampling them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sradc
from core import InputError
from firmware_interface.files import spice
from tests.firmware_interface.files.reading import read

RATE = 1e5
NAMES = ["V(a)", "V(b)"]
FORMS = ["ascii", "ngspice", "ltspice", "ltspice double", "ltspice fastaccess", "text"]
BENCH = {
    "scale": 0.1,
    "sample_rate": RATE,
    "pair": [{"modulus": 5, "inputs": "V(a)"}, {"modulus": 7, "inputs": "V(b)"}],
}
TIMES = np.r_[0, np.cumsum(np.random.default_rng(2).uniform(0.2e-6, 3e-6, 4000))]


def signal(times):
    return 1.5 * np.sin(2 * np.pi * 2130 * times)


def folded(times):
    return sradc.Bench(**BENCH).moduli.fold(signal(times))


def simulation(form, times, values, analysis="Transient Analysis", axis="time"):
    """The bytes of a file as a simulator writes it."""
    points = np.c_[times, values.T]
    if form == "text":
        lines = ["\t".join(f"{x:.15e}" for x in point) for point in points]
        return "\n".join(["\t".join(["time", *NAMES]), *lines, ""]).encode()
    header = (
        f"Title: fold\nDate: today\nPlotname: {analysis}\nFlags: real {form.partition(' ')[2]}\n"
        f"No. Variables: 3\nNo. Points: {len(times)}\nVariables:\n\t0\t{axis}\t{axis}\n"
        f"\t1\t{NAMES[0]}\tvoltage\n\t2\t{NAMES[1]}\tvoltage\n"
    )
    if form == "ascii":
        lines = (f"{n}" + "".join(f"\t{x:.15e}\n" for x in p) for n, p in enumerate(points))
        return f"{header}Values:\n{''.join(lines)}".encode()
    header = f"{header}Binary:\n".encode("utf-8" if form == "ngspice" else "utf-16-le")
    if form == "ltspice fastaccess":
        return header + times.tobytes() + values.astype("<f4").tobytes()
    if form == "ltspice":
        records = np.empty(len(times), [("time", "<f8"), ("values", "<f4", 2)])
        records["time"], records["values"] = times * (-1) ** np.arange(len(times)), values.T
        return header + records.tobytes()
    return header + points.tobytes()


@pytest.fixture
def save(tmp_path):
    def save(form, times=TIMES, values=None, edit=lambda data: data):
        path = tmp_path / ("board.txt" if form == "text" else "board.raw")
        path.write_bytes(edit(simulation(form, times, folded(times) if values is None else values)))
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_uneven_steps_are_shown_as_they_are_and_resampled_for_decoding(save, form):
    path = save(form)
    found = read(path)
    assert (found.names, found.uneven, found.interval, found.gaps) == (NAMES, True, None, [])
    assert_allclose(found.volts, folded(TIMES), atol=1e-7)
    bench = sradc.Bench(**BENCH)
    result = sradc.decode(path, bench, options=sradc.ReadOptions(resample=True))
    np.testing.assert_array_equal(sradc.decode(path, bench).values, result.values)
    truth = signal(np.arange(int(TIMES[-1] * RATE) + 1) / RATE)
    known = np.isfinite(result.values)
    assert_allclose(result.values[known], truth[known], atol=2e-3)
    assert known.mean() > 0.98
    assert any("contains a fold" in event.message for event in result.events)


def test_the_samples_do_not_depend_on_the_size_of_the_pieces(save, monkeypatch):
    path = save("ngspice", TIMES[:400])
    whole = read(path, NAMES, 10 * RATE, resample=True)
    monkeypatch.setattr(spice, "_CHUNK_BYTES", 24 * 67)
    pieces = read(path, NAMES, 10 * RATE, resample=True)
    assert_allclose(pieces.volts, whole.volts)
    assert pieces.notes == whole.notes


def test_a_reset_of_several_steps_gives_missing_samples(save):
    times = np.r_[0:20, 19.5, 19.75, 20.25, 20.5, 21:40] / RATE
    ramp = np.r_[np.arange(20) / 20, 0.975, 0.7, 0.3, 0.025, np.arange(1, 20) / 20]
    found = read(save("ascii", times, np.array([ramp, ramp])), NAMES, RATE, resample=True)
    assert_allclose(found.volts[0], np.r_[np.arange(20) / 20, np.nan, np.arange(1, 20) / 20])
    assert "1 samples of board.raw lie in a jump" in found.notes


@pytest.mark.parametrize("form", ["ascii", "ltspice", "text"])
def test_each_run_of_a_stepped_analysis_is_a_burst(save, form):
    def mark_runs(data):
        return data.replace(b"\n0.000000000000000e+00", b"\nStep Information: R=1K  (Run: 1/2)\n0")

    path = save(form, np.tile(TIMES[:99], 2), edit=mark_runs if form == "text" else bytes)
    assert (read(path).names, read(path).bursts) == (NAMES, 2)
    found = read(path, NAMES, RATE, resample=True)
    assert found.bursts == 2
    assert_allclose(*np.split(found.volts, 2, axis=1))


def test_a_simulation_that_turns_uneven_late_has_no_gaps(save):
    found = read(save("text", np.r_[0:12_000, 12_000:12_100:2] * 1e-6))
    assert (found.uneven, found.gaps) == (True, [])


@pytest.mark.parametrize("header", ["", "Time (s),A,B\n"])
def test_uneven_steps_without_a_simulators_names(tmp_path, header):
    np.savetxt(path := tmp_path / "a.csv", np.c_[TIMES, folded(TIMES).T], delimiter=",")
    path.write_text(header + path.read_text())
    found = read(path)
    assert (len(found.names), found.uneven, found.gaps) == (2, True, [])


def test_uneven_steps_in_arrays_are_resampled_and_lost_samples_are_not(save, tmp_path):
    path, channels = tmp_path / "a.npz", dict(zip(NAMES, folded(TIMES), strict=True))
    np.savez(path, time=TIMES, **channels)
    assert (read(path).uneven, read(path).gaps) == (True, [])
    found, expected = (read(each, NAMES, RATE, resample=True) for each in (path, save("ngspice")))
    assert_allclose(found.volts, expected.volts)

    np.savez(path, time=np.cumsum(np.resize([1, 1, 3], len(TIMES))) / RATE, **channels)
    assert set(read(path, NAMES).gaps) == {2}
    with pytest.raises(InputError, match="would fill in"):
        read(path, NAMES, RATE, resample=True)


def test_jitter_and_a_gap_in_an_array_of_times_are_not_uneven_steps(tmp_path):
    times = np.r_[0:500, 600:4000] + np.random.default_rng(0).uniform(-0.2, 0.2, 3900)
    np.savez(tmp_path / "a.npz", time=times / RATE, a=np.zeros(3900))
    assert read(tmp_path / "a.npz", ["a"]).gaps == [100]


@pytest.mark.parametrize("form", ["ascii", "ngspice"])
def test_the_transient_is_found_among_other_analyses(save, form):
    sweep = simulation(form, np.arange(3.0), np.ones((2, 3)), "DC transfer", "voltage")
    found = read(save(form, TIMES[:50], edit=lambda data: sweep + data + data))
    assert_allclose(found.volts, folded(TIMES[:50]))
    assert "only the first transient" in found.notes
    with pytest.raises(InputError, match="'DC transfer', with no transient"):
        read(save(form, edit=lambda _: sweep))


def test_a_cut_file_says_so(save):
    assert "states 4,001 points, but holds 3,999" in read(save("ngspice", edit=_cut)).notes


def _cut(data):
    return data[:-30]


def test_without_a_rate_it_is_the_mean_rate_of_the_points(save):
    found = read(save("ngspice"), NAMES)
    assert 1 / found.interval == pytest.approx(len(TIMES) / np.ptp(TIMES), rel=0.05)


def test_uneven_steps_that_may_be_no_simulation_need_the_flag(save):
    path = save("text", edit=lambda data: data.replace(b"V(a)", b"A").replace(b"V(b)", b"B"))
    with pytest.raises(InputError, match=r"uneven time steps.*--resample"):
        read(path, read(path).names)


def test_refusals_to_resample(save):
    with pytest.raises(InputError, match="limit of 1,000 samples a point"):
        read(save("ngspice"), NAMES, 1e300, resample=True)
    path = save("text", np.r_[0:20, 25:40] * 1e-6, edit=lambda data: data.replace(b"V(", b"CH("))
    with pytest.raises(InputError, match="samples missing"):
        read(path, None, RATE, resample=True)


def test_resample_is_a_key_of_a_file_source(save):
    source = {"kind": "file", "path": str(save("ngspice")), "resample": True}
    bench = sradc.Bench(**BENCH, source=source)
    assert bench.source.make_device(bench).open().sample_rate == RATE
