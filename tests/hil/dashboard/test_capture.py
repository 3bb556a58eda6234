"""The server's half of a single capture, and of the history."""

import asyncio
import http.client
import json
import threading
from contextlib import ExitStack, closing
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from firmware_interface import Cause, Gap
from hil.bench.devices import simulator_for
from hil.dashboard.capture import RECORD, Request, SingleCapture
from hil.dashboard.history import HealthHistory
from hil.dashboard.readings import GatheredReadings
from hil.dashboard.server import MOST_CAPTURES, Dashboard
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.endpoint import Endpoint
from hil.mqtt.listener import Received
from hil.mqtt.messages import Reply, Telemetry
from hil.mqtt.readings import WaitingReadings
from hil.mqtt.samples import pack_samples
from hil.stream.results import ResultBlock
from tests.support import Subscriber, running_service


def counting(count, suspect=()):
    flags = np.isin(np.arange(count), suspect).astype(np.uint8)
    return ResultBlock(np.arange(count) + 0j, np.zeros(count, np.float32), flags, 0, 1.0, 0.0)


@given(st.integers(2, 60), st.integers(0, 200), st.lists(st.integers(0, 300), max_size=30))
def test_half_comes_from_before_the_suspect_sample_however_the_blocks_fall(size, place, cuts):
    capture, stream = (
        SingleCapture(Request(samples=size, trigger="suspect")),
        counting(300, [place, 250]),
    )
    edges = [0, *sorted(cuts), 300]
    for start, stop in pairwise(edges):
        capture.add(stream[start:stop])
    first = max(place - size // 2, 0)
    assert (capture.end, capture.first_sample, capture.trigger) == ("", first, place - first)
    np.testing.assert_array_equal(capture.records["value"], np.arange(first, first + size))


def test_a_capture_never_reaches_across_a_gap():
    capture, gap = SingleCapture(Request(samples=100, trigger="suspect")), (Gap(Cause.LINK, 5),)
    stream = counting(300, [40])
    for block in (stream[:30], stream[35:60].after(gap), stream[65:].after(gap)):
        capture.add(block)
    assert (capture.first_sample, capture.filled, capture.end) == (35, 25, "a gap follows")


def ask(dashboard, body, origin=None):
    connection = http.client.HTTPConnection(dashboard.url.removeprefix("http://"), timeout=60)
    headers = {"Content-Type": "application/json", "Origin": origin or dashboard.url}
    connection.request("POST", "/api/capture?bench=bench1", json.dumps(body), headers)
    return closing(connection)


def answer_to(dashboard, body, **options):
    with ask(dashboard, body, **options) as connection:
        response = connection.getresponse()
        return response.status, response.read()


def frames_of(content, readings=None):
    while content:
        start = 4 + int.from_bytes(content[:4], "little")
        keys = json.loads(content[4:start])
        yield keys, np.frombuffer(content, RECORD, keys["count"], start)
        if length := keys.get("length", 0):
            readings[keys["row"], keys["start"] :][:length] = np.frombuffer(
                content, "<f4", length, start
            )
        content = content[start + RECORD.itemsize * keys["count"] + 4 * length :]


def test_it_costs_nothing_until_asked_and_is_bounded_in_size_and_number():
    bench, now = make_bench(source={"kind": "sim", "realtime": False}), {"trigger": "now"}
    with (
        EmbeddedBroker(0, "sradc/bench1/samples") as broker,
        (dashboard := Dashboard(Endpoint.parse(broker.url), port=0)).running(),
        running_service(bench, broker.url, start=broker.has_subscriber) as service,
    ):
        wait_for(lambda: "bench1" in dashboard._directory.benches)
        assert answer_to(dashboard, now | {"samples": 9}, origin="http://elsewhere")[0] == 403
        status, refusal = answer_to(dashboard, now | {"samples": 1_000_001})
        assert (status, b"1000000" in refusal) == (400, True)
        assert not broker.has_subscriber.wait(0.3)

        *parts, (last, _) = frames_of(answer_to(dashboard, now | {"samples": 1_000_000})[1])
        values = np.concatenate([records["value"] for _, records in parts])
        assert (len(values), last["end"]) == (1_000_000, "")
        assert np.abs(values - simulator_for(bench).take(1_000_000).truth).max() < 0.02

        never = {"samples": 1000, "trigger": "suspect"}
        with ExitStack() as stack:
            for _ in range(MOST_CAPTURES):
                response = stack.enter_context(ask(dashboard, never)).getresponse()
                stack.callback(response.close)
                assert response.status == 200
            assert answer_to(dashboard, never)[0] == 429
        wait_for(lambda: dashboard._captures == 0)  # their viewers have gone

        threading.Timer(0.5, service.stop).start()
        *_, (last, _) = frames_of(answer_to(dashboard, never)[1])
        assert last["end"] == "the bench has stopped"


def report(stream, samples, **keys):
    counts = dict.fromkeys(("suspect", "missing", "clipped", "misfit", "repaired", "degraded"), 0)
    rest = {"lost": 0, "gaps": 0, "gaps_unknown": 0, "peak_v": 1, "headroom_db": 6, "p_wrong": 0}
    return Telemetry(stream=stream, samples=samples, rate=100, **counts | rest | keys)


def test_history_keeps_the_worst_of_each_slot_for_an_hour_and_across_runs():
    history = HealthHistory()
    history.add(report("a", 10_000, suspect=5000, lost=70), now=0)
    history.add(report("a", 10_100, suspect=5010, lost=70, noise_2_v=0.5, headroom_db=1), now=0.5)
    history.add(report("a", 10_200, suspect=5010, lost=73, noise_2_v=0.1), now=1)
    history.add(report("b", 50, suspect=50, drift=0.01), now=100)
    shown = history.columns(now=100)
    assert (shown["time_s"], shown["suspect"], shown["lost"]) == ([-100, 0], [0.05, 1], [3, 0])
    assert (shown["headroom_db"], shown["drift"]) == ([1, 6], [None, 0.01])
    assert shown["noise_v"] == [[None, None], [0.5, None]]
    assert history.columns(now=3650)["time_s"] == [pytest.approx(-3550)]


def test_readings_are_sent_only_when_asked_for_and_need_no_control(mosquitto, dashboard):
    bench = make_bench(reference=["R1", "R2"])
    with Subscriber(mosquitto.port) as subscriber, running_service(bench, mosquitto.url):
        wait_for(lambda: len(subscriber.json("inputs")) > 2)
        assert not subscriber.json("readings")
        content = answer_to(dashboard, {"samples": 50_000, "trigger": "now", "readings": True})[1]
    found = np.empty((8, 50_000), np.float32)
    first = max(keys.get("first_sample", 0) for keys, _ in frames_of(content, found))
    expected = simulator_for(bench).take(first + 50_000).volts[:, first:]
    np.testing.assert_array_equal(found, expected.astype(np.float32))


def test_readings_that_never_come_are_not_waited_for_and_a_hole_stays_a_hole():
    gathered, waiting = GatheredReadings(100), WaitingReadings("stream")
    assert asyncio.run(gathered.of(0, 100)).shape == (0, 100)
    for first in (0, 500):
        waiting.add(first, np.arange(first, first + 450.0)[None])
    while waiting:
        payload = waiting.take(0).model_dump_json().encode()
        assert len(payload) <= 800
        gathered.take(Received("bench1", "readings", payload, False), 420, is_waiting=False)
    expected = np.r_[420:450, [np.nan] * 50, 500:520]
    np.testing.assert_array_equal(asyncio.run(gathered.of(420, 100)), [expected])


def test_samples_that_were_on_their_way_before_the_reply_are_left_out():
    capture = SingleCapture(Request(samples=100, trigger="now"))
    reply = Reply(stream="s", id="1", ok=True, message="", next_sample=70)
    for sequence, start in enumerate(range(0, 300, 50)):
        payload = pack_samples(counting(300)[start : start + 50], "s", sequence, "complex64")
        capture.take(Received("bench1", "samples", bytes(payload), False), reply)
    np.testing.assert_array_equal(capture.records["value"], np.arange(70, 170))
