"""The dashboard's time base, spectrum, single capture and history, in headless Chromium."""

import re
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import sradc
from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from hil.bench.devices import simulator_for
from hil.cli.demo import demo_bench
from tests.hil.dashboard.screen import curve, label_boxes, labels, wait_for_frames
from tests.support import running_service

TONE = make_bench(sample_rate=2e4, source={"kind": "sim", "frequency": 1003, "peak": 10})


def cycles(heights):
    return np.count_nonzero(np.diff(np.sign(heights - heights.mean())) > 0)


def point_at(page, name, share):
    page.locator(f"#{name}").scroll_into_view_if_needed()
    box = page.locator(f"#{name}").bounding_box()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def cursor(page, row):
    return page.locator("#cursors tr").nth(row).locator("td")


def test_a_tone_stands_still_and_can_be_held_zoomed_and_measured(page, mosquitto, dashboard):
    with running_service(TONE, mosquitto.url) as service:
        page.goto(dashboard.url)
        expect(page.locator("#trigger-state")).to_contain_text("triggered")
        expect(page.locator("#time-base option:checked")).to_have_text("Auto, 500 µs/div")
        wait_for_frames(page, 3)
        rising = curve(page)
        wait_for_frames(page, 3)
        assert cycles(rising[2:-2]) in (4, 5)  # both ends lie on a crossing
        assert np.abs(curve(page) - rising).mean() < 2
        page.focus("#slope")
        page.keyboard.press("ArrowDown")
        assert np.corrcoef(curve(page), rising)[0, 1] < -0.95
        page.fill("#level", "11")
        expect(page.locator("#trigger-state")).to_contain_text("no edge")

        expect(page.locator("#time-base")).to_contain_text("50 ms/div")  # half a second has come
        page.focus("#hold")
        page.keyboard.press("Enter")
        page.wait_for_timeout(300)  # for any change of the layout
        held, samples = curve(page), service.telemetry.samples
        wait_for(lambda: service.telemetry.samples > samples + 5000)
        np.testing.assert_array_equal(curve(page), held)
        assert (service.state, service.telemetry.lost) == ("running", 0)
        point_at(page, "waveform", 0.5)
        expect(page.locator("#waveform-readout")).to_contain_text(" V, ")
        page.mouse.wheel(0, -350)
        expect(page.locator("#time-base option:checked")).to_have_text("500 µs/div, zoomed")
        assert {"-500 µs", "0 s", "500 µs"} <= set(labels(page, "waveform")) & set(
            labels(page, "inputs")
        )
        before = labels(page, "waveform")
        page.mouse.down()
        point_at(page, "waveform", 0.8)
        page.mouse.up()
        assert labels(page, "waveform") != before
        page.select_option("#time-base", label="20 ms/div")
        expect(page.locator("#trigger-state")).to_contain_text("envelope")
        page.click("#hold")

        # σ = 2 mV on each of three pairs, and two axes.
        expect(page.locator("#resolution")).to_have_text("1.41 Hz")  # it has all its samples
        sinad = float(page.locator("#sinad").inner_text().split()[0])
        assert sinad == pytest.approx(10 * np.log10(100 / (2 * 0.002**2 / 3)), abs=1)
        assert any(re.fullmatch(r"1.003\d* kHz, 20.0 dBV", t) for t in labels(page, "spectrum"))
        page.focus("#spectrum")
        for key in "+++++++":
            page.keyboard.press(key)
        assert {"1 kHz"} <= set(labels(page, "spectrum")) - {"0 Hz"}
        roughness = []
        for count in ("Off", "64"):
            page.select_option("#averaging", label=count)
            page.click("#whole-band")
            wait_for_frames(page, 25 if count == "64" else 2)
            roughness.append(np.median(np.abs(np.diff(curve(page, "spectrum")))))
        assert roughness[1] < roughness[0], roughness


def test_a_capture_needs_no_control_and_shows_and_saves_single_samples(
    page, mosquitto, dashboard, tmp_path
):
    source = {"kind": "sim", "stimulus": "qam", "flaws.glitch_rate": 1e-4}
    bench = make_bench(sample_rate=2e4, track=False, source=source)  # so that glitches are suspect
    with running_service(bench, mosquitto.url):
        page.goto(dashboard.url)
        expect(page.locator("#trigger-state")).to_contain_text("triggered")
        expect(page.locator("#sinad")).to_have_text("–")
        page.focus("[role=tab][aria-selected=true]")
        page.keyboard.press("ArrowRight")
        page.select_option("#capture-trigger", "suspect")
        page.click("#take")
        expect(page.locator("#capture-state")).to_contain_text("10,000 samples from bench1")
    expect(cursor(page, 1).nth(1)).to_have_text("0 s")
    expect(cursor(page, 1).nth(4)).to_contain_text("suspect")
    page.focus("#capture")
    for key in "+" * 11 + "b..":
        page.keyboard.press(key)
    expect(cursor(page, 3).nth(0)).to_have_text(re.compile("^[123]$"))
    for kind in ("csv", "png"):
        with page.expect_download() as saving:
            page.click(f"#save-{kind}")
        saving.value.save_as(tmp_path / f"saved.{kind}")
    assert imread(tmp_path / "saved.png")[..., :3].std() > 0.01

    table = np.genfromtxt(tmp_path / "saved.csv", delimiter=",", names=True)
    places = np.rint(table["time"] * 2e4).astype(int)
    assert (len(places), set(np.diff(places))) == (10_000, {1})
    again = sradc.decode(simulator_for(bench).take(places[-1] + 1000).volts, bench)
    np.testing.assert_allclose(
        table["real"] + 1j * table["imaginary"], again.values[places], atol=1e-5
    )
    np.testing.assert_array_equal(table["flags"], again.flags[places])
    np.testing.assert_allclose(table["p_wrong"], again.p_wrong[places], rtol=1e-5)
    volts = simulator_for(bench).take(places[-1] + 1).volts[:, places]
    np.testing.assert_allclose([table[f"input_CH{n}"] for n in range(1, 7)], volts, atol=1e-7)
    marked = int(cursor(page, 1).nth(0).inner_text().replace(",", ""))
    assert float(cursor(page, 1).nth(3).inner_text()) == pytest.approx(again.p_wrong[marked], 0.01)


def test_bursts_with_a_dead_adc_are_shown_and_a_capture_ends_with_its_burst(
    page, mosquitto, dashboard
):
    bench = make_bench(track=False, source={"kind": "sim", "frequency": 3e3, "dead": ["CH6"]})
    simulator = simulator_for(bench)

    def blocks(stop):
        while not stop.wait(0.3):
            yield replace(simulator.take(3000), new_burst=True, ends_burst=True)

    device = SimpleNamespace(open=simulator.open, blocks=blocks, close=simulator.close)
    with running_service(bench, mosquitto.url, device):
        page.goto(dashboard.url)
        expect(page.locator("#events")).to_contain_text("CH6")
        expect(page.locator("#rate")).to_have_text("100 kS/s")
        page.select_option("#input-choice", label="CH5, CH6")
        assert {"200 mV", "-200 mV"} <= set(labels(page, "inputs"))
        page.click("text=Single capture")
        page.click("#take")
        state = page.locator("#capture-state")
        expect(state).to_contain_text("of 10,000 samples: the burst ended")
        page.click("text=History")
        expect(page.locator("#history-suspect-readout")).to_have_text("100%")
        assert "Needs a calibration, and a signal that folds" in labels(page, "history-drift")


def test_a_real_board_shows_its_reference_and_its_drift_and_fits_a_phone(
    page, mosquitto, dashboard
):
    page.set_viewport_size({"width": 360, "height": 700})
    with running_service(demo_bench("real"), mosquitto.url):
        page.goto(dashboard.url)
        expect(page.locator("#events")).to_contain_text("calibrated")
        expect(page.locator("#reference-key")).to_be_visible()
        expect(page.locator("#enob")).to_have_text(re.compile(r"10\.\d bits"))
        expect(page.locator("#plane")).to_be_hidden()
        troubles = page.locator("#events .warning, #events .error")
        assert troubles.filter(has_not_text="behind the source").count() == 0  # a busy computer
        assert page.locator("#waveform").bounding_box()["y"] < 250
        expect(page.locator("#repaired")).to_contain_text("before calibrating")
        expect(page.locator("#truth")).to_have_text(re.compile("^0 truly wrong in"))
        expect(page.locator("#suspect")).to_have_class("")
        page.click("text=Single capture")
        page.click("#take")
        expect(page.locator("#capture-state")).to_have_text("10,000 samples from demo, 0 suspect.")
        assert {"0 s", "100 ms"} <= set(labels(page, "folded"))  # round times at 48 kS/s
        page.click("text=History")
        expect(page.locator("#history-drift-readout")).to_have_text(re.compile(r"0\.0\d+%"))
        for tab in ("Live", "Single capture", "History"):
            page.click(f"[role=tab]:has-text('{tab}')")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            for canvas in page.locator("canvas:visible").all():
                boxes = label_boxes(page, canvas.get_attribute("id"))
                words = [box for box in boxes if box[0] not in "▼◀"]
                assert len(words) >= 3
                assert all(left >= 0 for _, left, *_ in words)
                for one, other in combinations(words, 2):
                    apart = one[2] <= other[1] or other[2] <= one[1]
                    assert apart or one[4] <= other[3] or other[4] <= one[3], (one, other)


def test_the_folded_inputs_stand_still_under_the_signal_on_a_small_laptop(
    page, mosquitto, dashboard
):
    page.set_viewport_size({"width": 1366, "height": 768})
    source = {"kind": "sim", "frequency": 103, "peak": 0.25}  # it does not fold
    pairs = [{"modulus": n, "inputs": f"CH{n}"} for n in (7, 9)]
    bench = sradc.load_bench({"sample_rate": 2e4, "scale": 0.1, "pair": pairs, "source": source})
    with running_service(bench, mosquitto.url):
        page.goto(dashboard.url)
        page.select_option("#input-choice", label="CH7")
        expect(page.locator("#trigger-state")).to_contain_text("triggered")
        wait_for_frames(page, 5)
        for slope in ("Rising", "Falling"):
            page.select_option("#slope", label=slope)
            page.click("#hold")
            assert np.corrcoef(curve(page), curve(page, "inputs"))[0, 1] > 0.99
            page.click("#hold")
        expect(page.locator("#banner")).to_be_hidden()  # compiling makes it lag for a while
        assert page.locator("#waveform").bounding_box()["height"] > 250
