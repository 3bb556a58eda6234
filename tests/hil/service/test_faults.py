"""The service and the client when the broker, or another service, misbehaves."""

import time

import numpy as np
import pytest

from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import wait_for
from firmware_interface import Cause, Gap
from hil import BrokerError, Client, ResultBlock
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.messages import Status
from hil.mqtt.samples import pack_samples
from tests.support import Subscriber, running_service, sradc


def test_it_starts_before_its_broker_and_then_sends_everything_in_order(mosquitto, tmp_path):
    with running_service(make_bench(), mosquitto.url, record=tmp_path / "run") as service:
        wait_for(lambda: service.telemetry)
        assert (tmp_path / "run-raw.sigmf-data").stat().st_size > 0
        with Client("bench1", mosquitto.start().url, timeout=30) as client:
            blocks = []
            for block in client:
                blocks.append(block)
                if len(blocks) == 1:
                    service.stop()
    assert [block.first_sample for block in blocks] == [0] + [b.next_sample for b in blocks[:-1]]
    assert blocks[-1].next_sample == service.telemetry.samples > 40_000


def test_a_restarted_broker_gets_the_retained_state_and_overflow_is_counted(mosquitto):
    bench = make_bench(mqtt={"buffer_mb": 0.1})
    with (
        Client("bench1", mosquitto.start().url, timeout=30) as client,
        running_service(bench, mosquitto.url) as service,
    ):
        wait_for(lambda: service.telemetry)
        mosquitto.stop()
        wait_for(lambda: service.telemetry.lost)
        with Subscriber(mosquitto.start().port) as early:
            wait_for(lambda: early.payloads("samples"))
        with Subscriber(mosquitto.port) as late:
            retained = wait_for(
                lambda: len(kept := [m.topic for m in late.messages if m.retain]) > 1 and kept
            )
        service.stop()
        blocks = list(client)
    assert set(retained) == {"sradc/bench1/meta", "sradc/bench1/status"}
    overflowed = sum(g.count for block in blocks for g in block.gaps if g.cause is Cause.BROKER)
    assert overflowed == service.telemetry.lost_by_cause()["broker"] > 0
    assert sum(block.count for block in blocks) + client.lost == service.telemetry.samples


def test_a_broker_that_never_comes_is_an_error(mosquitto, tmp_path):
    result = sradc("run", write_bench(tmp_path, mqtt={"url": mosquitto.url}), "--duration", 0.1)
    assert (result.returncode, "never reached" in result.stderr) == (1, True)
    assert "10,000 broker" in result.stdout


def test_a_second_service_of_one_name_is_refused_and_the_first_is_told(broker, tmp_path):
    with Subscriber(broker.port) as subscriber, running_service(make_bench(), broker.url) as first:
        subscriber.wait_for_state("running")
        second = sradc("run", write_bench(tmp_path, mqtt={"url": broker.url}))
        wait_for(lambda: "name_conflict" in [event["kind"] for event in subscriber.json("events")])
        assert {status["stream"] for status in subscriber.json("status")} == {first.stream}
    assert (second.returncode, "another service is running as bench1" in second.stderr) == (1, True)


def test_a_stale_status_neither_blocks_a_start_nor_outlasts_the_truth(embedded):
    def retain(subscriber, state):
        status = Status(stream="old", state=state, online=state == "running").model_dump_json()
        subscriber.client.publish("sradc/bench1/status", status, 1, True).wait_for_publish()

    with Subscriber(embedded.port, "sradc/+/status") as subscriber:
        retain(subscriber, "running")
        with running_service(make_bench(), embedded.url) as service:
            wait_for(lambda: service.telemetry)
            retain(subscriber, "offline")
            subscriber.wait_for_state("offline")
            wait_for(lambda: subscriber.json("status")[-1]["state"] == "running")


def test_the_client_drops_duplicates_and_reports_what_never_came(embedded):
    def samples(sequence, gaps=()):
        arrays = np.zeros(10, complex), np.zeros(10, "f4"), np.zeros(10, "u1")
        first = 10 * sequence + (sequence >= 3) * 7
        return pack_samples(
            ResultBlock(*arrays, first, 1, 0, gaps=gaps), "s", sequence, "complex64"
        )

    stopped = Status(stream="s", state="stopped", online=False, next_sample=60).model_dump_json()
    with Client("b", embedded.url, timeout=30) as client, Subscriber(embedded.port) as other:
        for payload in (
            samples(0),
            samples(1),
            samples(0),
            b"junk",
            samples(3, (Gap(Cause.LINK, 7),)),
        ):
            other.client.publish("sradc/b/samples", payload, qos=1)
        other.client.publish("sradc/b/status", stopped, qos=1)
        seen = [(block.first_sample, block.count, block.gaps) for block in client]
    assert seen == [
        (0, 10, ()),
        (10, 10, ()),
        (37, 10, (Gap(Cause.TRANSPORT, 10), Gap(Cause.LINK, 7))),
        (60, 0, (Gap(Cause.TRANSPORT, 13),)),
    ]


def test_a_slow_reader_gets_a_gap_and_not_a_growing_queue(embedded):
    with (
        Client("bench1", embedded.url, timeout=30, buffer_mb=0.02) as client,
        running_service(make_bench(), embedded.url, duration=0.3) as service,
    ):
        service.thread.join()
        time.sleep(0.3)
        blocks = list(client)
    assert {gap.cause for block in blocks for gap in block.gaps} == {Cause.OVERRUN}
    assert sum(block.count for block in blocks) + client.lost == 30_000


def test_the_embedded_broker_leaves_loopback_only_with_a_password():
    with pytest.raises(BrokerError, match="only with a password"):
        EmbeddedBroker(0, host="0.0.0.0")
    with EmbeddedBroker(0, username="lab", password="s3cret") as broker:
        for wrong in ({}, {"username": "lab", "password": "guess"}):
            with pytest.raises(BrokerError, match="refused"), Client("a", broker.url, **wrong):
                pass
        bench = make_bench(broker={"username": "lab", "password": "s3cret"})
        with (
            Client("bench1", broker.url, username="lab", password="s3cret", timeout=30) as client,
            running_service(bench, broker.url, duration=0.01),
        ):
            assert sum(block.count for block in client) == 1000
