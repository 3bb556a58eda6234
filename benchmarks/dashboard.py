"""The dashboard's frames a second in headless Chromium. It also takes the manual's screenshot."""

import argparse
import re

from playwright.sync_api import expect, sync_playwright

from benchmarks.processes import find_program, sradc_process

SECONDS = 10
ONE_REDRAW = """async () => {
    const { redrawLive } = await import("./live.js"), start = performance.now();
    for (let frame = 0; frame < 30; frame++) {
        redrawLive();
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    }
    return (performance.now() - start) / 30;
}"""


def measure(page, board, screenshot):
    def frames():
        return int(page.locator("body").get_attribute("data-frames"))

    with sradc_process("demo", "--board", board, "--port", 0, "--broker-port", 0) as demo:
        page.goto(re.search(r"http://\S+", demo.stdout.readline())[0])
        expect(page.locator("#state")).to_have_text("running", timeout=60_000)
        page.wait_for_timeout(5000)
        before = frames()
        page.wait_for_timeout(1000 * SECONDS)
        rate = (frames() - before) / SECONDS
        if screenshot:
            page.screenshot(path=screenshot)
        print(f"{board}: {rate:.1f} frames a second; one takes {page.evaluate(ONE_REDRAW):.0f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshot", help="such as docs/images/dashboard.png")
    arguments = parser.parse_args()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_program("chromium"),
            args=["--disable-background-networking", "--disable-quic"],
        )
        tab = browser.new_page(viewport={"width": 1440, "height": 860})
        measure(tab, "complex", arguments.screenshot)
        measure(tab, "real", None)
