import pytest
from playwright.sync_api import expect, sync_playwright

from hil.dashboard.server import Dashboard
from hil.mqtt.endpoint import Endpoint
from tests.hil.dashboard.screen import NOTE_LABELS
from tests.support import require_program

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    program = require_program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking", "--disable-quic"]
        )
        page, errors, hosts = browser.new_page(), [], set()
        page.add_init_script(NOTE_LABELS)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2].split(":")[0]))
        yield page
        browser.close()
    assert (errors, hosts) == ([], {"127.0.0.1"})


@pytest.fixture
def dashboard(mosquitto):
    dashboard = Dashboard(Endpoint.parse(mosquitto.start().url), port=0)
    with dashboard.running():
        yield dashboard
