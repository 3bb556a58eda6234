"""The dashboard in headless Chromium."""

import http.client
import re
from dataclasses import replace
from types import SimpleNamespace

from playwright.sync_api import expect

from benchmarks.benches import make_bench
from benchmarks.processes import sradc_process, wait_for
from hil.bench.devices import make_device
from hil.cli.demo import demo_bench
from hil.mqtt.messages import Status
from hil.pipeline.compiling import compile_kernels
from sim_backend.emulators.tcp import TcpPort
from tests.hil.dashboard.screen import coloured_pixels, labels
from tests.support import Subscriber, running_service

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


def test_the_demo_draws_every_plot_and_its_sliders_reach_the_limit(page):
    compile_kernels(demo_bench("complex"))  # or the slider would have to wait for that
    with sradc_process("demo", "--port", 0, "--broker-port", 0) as demo:
        page.goto(re.search(r"http://\S+", demo.stdout.readline())[0])
        expect(page.locator("#state")).to_have_text("running")
        expect(page.locator("#peak")).to_contain_text(" V")
        for name in ("waveform", "overview", "plane", "inputs", "spectrum"):
            assert coloured_pixels(page, name) > 100, name
        both = {"-20.4 Hz, 15.6 dBV", "12 Hz, 15.6 dBV"}
        wait_for(lambda: both <= set(labels(page, "spectrum")), 60)
        expect(page.locator("#suspect")).to_have_text("0")
        page.locator("#set-noise").fill("0.025")
        expect(page.locator("#chance")).to_have_class("bad")
        page.click("text=Stop acquiring")
        expect(page.locator("#banner")).to_contain_text("stopped acquiring, for every viewer")
        demo.terminate()
        assert demo.wait(30) == 0
        expect(page.locator("#state")).to_have_text("no server")


def test_it_follows_benches_through_a_broker_restart_and_shows_text_as_text(
    page, mosquitto, dashboard
):
    bench = make_bench(name="lab 2", inputs=[MARKUP, *"BCDEF"], control={"enabled": True})
    simulator = make_device(bench)
    info = replace(simulator.open(), identity=MARKUP, notes=(MARKUP,))
    device = SimpleNamespace(open=lambda: info, blocks=simulator.blocks, close=simulator.close)
    state = page.locator("#state")
    page.goto(dashboard.url)
    expect(state).to_have_text("no bench")
    with running_service(bench, mosquitto.url, device):
        expect(state).to_have_text("running")
        expect(page.locator("#device")).to_have_text(MARKUP)
        expect(page.locator("#events")).to_contain_text(MARKUP)
        assert (page.locator("img").count(), page.title()) == (0, "lab 2 · sradc")

        mosquitto.stop()
        expect(state).to_have_text("no broker")
        expect(page.locator("main")).to_have_class("stale")
        mosquitto.start()
        expect(state).to_have_text("running")
        expect(page.locator("#banner")).to_be_hidden()

        with Subscriber(mosquitto.port) as other:
            silent = Status(state="running", online=True).model_dump_json()
            other.client.publish("sradc/silent/status", silent, 1).wait_for_publish()
        page.select_option("#bench", "silent")
        expect(state).to_have_text("stale")
        page.select_option("#bench", "lab 2")
    expect(page.locator("#banner")).to_contain_text("lab 2 is offline")


def test_another_origin_cannot_send_a_command(page, mosquitto, dashboard):
    def other_site(connection):
        connection.recv(65536)
        connection.sendall(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<p>elsewhere")

    attempt = """async ([url, options]) => {
        const body = '{"command": "pause"}';
        await fetch(url, { method: "POST", body, ...options }).catch(() => {});
    }"""
    target, as_json = (
        f"{dashboard.url}/api/command?bench=bench1",
        {"Content-Type": "application/json"},
    )
    with (
        TcpPort(other_site) as site,
        Subscriber(mosquitto.port, "sradc/+/command") as subscriber,
        running_service(make_bench(control={"enabled": True}), mosquitto.url) as service,
    ):
        wait_for(lambda: service.telemetry)
        page.goto(f"http://127.0.0.1:{site.port}")
        for options in ({"mode": "no-cors"}, {"headers": as_json}):
            page.evaluate(attempt, [target, options])
        page.goto(dashboard.url)
        assert subscriber.messages == []
        page.evaluate(attempt, [target, {"headers": as_json}])
        assert service.state == "paused"


def test_a_foreign_host_name_is_refused(dashboard):
    connection = http.client.HTTPConnection(dashboard.url.removeprefix("http://"))
    connection.request("GET", "/api/state", headers={"Host": "elsewhere.example"})
    assert connection.getresponse().status == 403
    connection.close()
