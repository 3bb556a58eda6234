"""Previews, schemas, and what other programs make of the messages."""

import json
import re
import subprocess
import tomllib

import jsonschema
import numpy as np
import pytest

from benchmarks.benches import make_bench
from benchmarks.kernel import SETS
from benchmarks.processes import ROOT, wait_for
from core import Flag
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.mqtt.schemas import schemas
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.service.preview import Previewer
from hil.stream.events import EventLog
from tests.support import Subscriber, require_program, running_service


def pictures_of(bench, volts):
    previewer = Previewer("s", bench.sample_rate, bench)
    for step in Pipeline(bench, bench.sample_rate).run([RawBlock(volts)]):
        previewer.add(step)
    return previewer.take(None)


def test_a_preview_keeps_one_samples_peak_and_flag_and_does_not_alias():
    bench = make_bench()
    signal = np.exp(2j * np.pi * 0.4 * np.arange(200_000))
    signal[123_457] = 13 - 9j
    volts = simulator_for(bench).adcs.convert(signal)
    volts[0, 50_000] = np.nan
    preview = pictures_of(bench, volts)[0]
    assert max(preview.real_max) * preview.unit_v == pytest.approx(13, abs=0.03)
    assert min(preview.imag_min) * preview.unit_v == pytest.approx(-9, abs=0.03)
    assert [flags for flags in bytes.fromhex(preview.flags) if flags] == [
        Flag.SUSPECT | Flag.MISSING
    ]
    assert np.argmax(preview.spectrum_dbv) == int(0.9 * 256)
    assert max(preview.spectrum_dbv) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("level", [np.nan, -0.1])
@pytest.mark.parametrize("count", [1, 100_000])
def test_each_picture_fits_16_kib_whatever_it_shows(level, count):
    bench = make_bench(moduli=SETS[16].split(","))
    for picture in pictures_of(bench, np.full((32, count), level * np.pi / 3)):
        assert len(picture.model_dump_json()) <= 16 * 1024


def test_the_published_schemas_are_those_of_the_models():
    stored = {path.stem: path.read_text("utf-8") for path in ROOT.glob("docs/schemas/*.json")}
    assert stored == schemas(), "make them again with `sradc schema TOPIC`"


def test_what_mosquitto_sub_receives_fits_the_schemas(broker):
    command = [require_program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port)]
    with subprocess.Popen(
        [*command, "-t", "sradc/#", "-W", "60", "-F", "%t %x"], stdout=subprocess.PIPE, text=True
    ) as listener:
        bench, seen = make_bench(sample_rate=2e3, control={"enabled": True}), set()
        with Subscriber(broker.port) as subscriber, running_service(bench, broker.url):
            wait_for(lambda: subscriber.payloads("telemetry"))
            subscriber.ask({"command": "set_simulator", "peak": 14.3})
            subscriber.ask({"command": "send_readings"})
            while seen != set(schemas()):
                topic, _, payload = listener.stdout.readline().partition(" ")
                topic, payload = topic.removeprefix("sradc/bench1/"), bytes.fromhex(payload)
                if topic == "samples":
                    payload = payload[4 : 4 + int.from_bytes(payload[:4], "little")]
                jsonschema.validate(json.loads(payload), json.loads(schemas()[topic]))
                seen.add(topic)
        listener.kill()


def test_the_grafana_example_asks_only_for_what_telegraf_would_store():
    telegraf = tomllib.loads((ROOT / "examples/telegraf/telegraf.conf").read_text())
    panels = json.loads((ROOT / "examples/telegraf/grafana.json").read_text())["panels"]
    asked = {key for p in panels for key in re.findall(r'"(\w+)"', p["targets"][0]["query"])}
    asked.add(telegraf["inputs"]["mqtt_consumer"][0]["json_time_key"])
    assert {"rate"} < asked <= set(Monitor(make_bench(), EventLog()).summary().model_dump())
