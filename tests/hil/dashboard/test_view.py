"""`sradc view`, and the store behind it."""

import json
import re
import urllib.error
import urllib.request
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

import sradc
from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import sradc_process, wait_for
from hil.dashboard import store as store_module
from hil.dashboard.store import SampleStore
from hil.stream.results import ResultBlock
from tests.hil.dashboard.screen import coloured_pixels, labels


def ask(view, path):
    with urllib.request.urlopen(f"{view.url}/api/{path}") as answer:
        return json.load(answer)


@pytest.fixture
def stored(monkeypatch):
    """A store of 9,000 numbers with a gap, and its values and flags, NaN and 0 in the gap."""
    monkeypatch.setattr(store_module, "_MOST_READ", 2048)
    values, flags = np.random.default_rng(0).normal(size=9000), np.zeros(9000, np.uint8)
    values[3000:4024], flags[[0, 255, 256, 257, 4024, 8999]], flags[700] = np.nan, 1, 32
    with closing(SampleStore()) as store:
        for start, stop in ((0, 1000), (1000, 3000), (4024, 9000)):
            part, doubt = values[start:stop], np.zeros(stop - start, np.float32)
            block = ResultBlock(part + 0j, doubt, flags[start:stop], 10**12 + start, 1.0, 0.0)
            store.add(block, -part[None])
        store.finish()
        yield store, values.astype(np.float32), flags


@pytest.mark.parametrize(
    ("first", "width", "columns"), [(0, 1, 300), (2990, 7, 200), (0, 256, 11), (3100, 1, 5)]
)
def test_a_window_has_the_extremes_and_flags_of_each_column(stored, first, width, columns):
    store, values, flags = stored
    found, span = store.window(first, width, columns), slice(first, first + width * columns)
    table = values[span].reshape(columns, width)
    np.testing.assert_array_equal(found["low"][0], np.fmin.reduce(table, axis=1))
    np.testing.assert_array_equal(found["low"][3], -np.fmax.reduce(table, axis=1))
    assert found["flags"] == np.bitwise_or.reduce(flags[span].reshape(columns, width), 1).tolist()


def test_the_whole_at_any_width_hides_no_peak_and_no_flag(stored):
    store, values, _ = stored
    found = store.window(0, 333, 30)
    assert np.nanmax(found["high"][0]) == np.nanmax(values)
    assert found["flags"][0] & 1
    assert found["flags"][27] & 1
    assert np.isnan(found["low"][0][28])


def test_the_next_suspect_is_the_start_of_the_next_stretch_and_wraps_round(stored):
    places = [stored[0].next_suspect(after) for after in (-1, 0, 255, 3500, 4024, 8999)]
    assert places == [0, 255, 4024, 4024, 8999, 0]


def test_a_file_is_shown_from_all_of_it_down_to_the_suspect_sample(page, tmp_path):
    bench = write_bench(tmp_path, sample_rate=48e3, reference=["R1", "R2"])
    volts = sradc.simulate(bench, 700_000).volts
    volts[0, 612_345] = np.nan
    np.save(tmp_path / "scope.npy", volts.T)
    with sradc_process("view", tmp_path / "scope.npy", "--bench", bench, "--port", 0) as viewer:
        while not (url := re.search(r"http://\S+", line := viewer.stdout.readline())):
            assert line, viewer.stderr.read()
        page.goto(url[0])
        expect(page.locator("#capture-state")).to_have_text(
            "700,000 samples at 48 kS/s, 1 suspect."
        )
        wait_for(lambda: {"0 s", "10 s"} <= set(labels(page, "folded")))
        assert min(coloured_pixels(page, "capture"), coloured_pixels(page, "folded")) > 100
        expect(page.locator("#capture-reference-key")).to_be_visible()
        expect(page.locator("#take")).to_be_hidden()

        page.click("#next-suspect")
        cells = page.locator("#cursors tr").nth(1).locator("td")
        expect(cells.nth(0)).to_have_text("612,345")
        expect(cells.nth(4)).to_have_text("suspect, missing")
        page.focus("#capture")
        for key in "+" * 7 + ".":
            page.keyboard.press(key)
        expect(cells.nth(5)).to_contain_text(f"{1000 * volts[1, 612_346]:.4g} mV")
        assert any(text.startswith("12.7572") for text in labels(page, "capture"))
        viewer.terminate()
        assert viewer.wait(30) == 0
    page.keyboard.press("0")
    expect(page.locator("#banner")).to_contain_text("has stopped")


def test_both_halves_of_a_recording_open_and_bad_requests_are_refused(tmp_path):
    bench = make_bench()
    capture = sradc.simulate(bench, 3000, output=tmp_path / "run-raw.sigmf-meta")
    result = sradc.decode(capture, bench, output=tmp_path / "only-results.sigmf-meta")
    for name, rows in (("run", 9), ("only", 3), ("only-results.sigmf-meta", 3)):
        with sradc.view(tmp_path / name, port=0) as view:
            assert ask(view, "state")["file"]["count"] == 3000
            assert ask(view, "suspect?after=-1") is None
            low = ask(view, "window?first=2000&width=1&columns=10")["low"]
            assert (len(low), low[1]) == (rows, pytest.approx(result.values.imag[2000:2010]))
            with pytest.raises(urllib.error.HTTPError, match="400") as refusal:
                ask(view, "window?first=0&width=1&columns=99999999")
            refusal.value.close()
    (tmp_path / "only-results.flags").unlink()
    with pytest.raises(sradc.InputError, match=r"without only-results\.flags"):
        sradc.view(tmp_path / "only", port=0)
    with pytest.raises(sradc.InputError, match="does not exist"):
        sradc.view(tmp_path / "absent.csv", port=0)
