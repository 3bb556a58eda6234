"""The service behind a broker that caps or denies its messages, and behind a slow link."""

import signal
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from benchmarks.proxy import ThrottlingProxy
from firmware_interface import Cause
from hil import BrokerError, unpack_samples
from hil.bench.devices import make_device
from hil.mqtt import publisher, trial, uplink
from hil.mqtt.trial import Trial, Verdict
from tests.support import Subscriber, posix_only, running_service

RATE = 100_000
FILE = make_bench(source={"kind": "sim", "realtime": False, "block_size": 1 << 16})
OPEN = "allow_anonymous true\n"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(trial, "ECHO_S", 0.1)


def run_to_the_end(url, samples):
    with running_service(FILE, url, duration=samples / RATE) as service:
        service.thread.join()
    return service


def kinds(service):
    return [event.kind for event in service.events.recent]


def received(subscriber):
    """The blocks, without duplicates, once it is checked that they leave no hole."""
    subscriber.wait_for_state("stopped")
    blocks, position = [], 0
    for header, block in map(unpack_samples, subscriber.payloads("samples")):
        if header.sequence >= len(blocks):
            assert header.sequence == len(blocks)
            assert block.first_sample == position + sum(gap.count for gap in block.gaps)
            blocks.append(block)
            position = block.next_sample
    return blocks


def assert_whole(subscriber, service, samples):
    values = np.concatenate([block.values for block in received(subscriber)])
    np.testing.assert_allclose(values, make_device(FILE).take(samples).truth, atol=0.02)
    for report in (subscriber.json("telemetry")[-1], service.telemetry.model_dump()):
        assert (report["samples"], report["published"], report["lost"]) == (samples, samples, 0)
    status = subscriber.json("status")[-1]
    assert (status["next_sample"], status["published"], status["lost"]) == (samples, samples, {})
    assert "offline" not in [status["state"] for status in subscriber.json("status")]


def with_acl(tmp_path, rules):
    (tmp_path / "acl").write_text(rules + "\n")
    return f"{OPEN}acl_file {tmp_path / 'acl'}"


@pytest.mark.parametrize("setting", ["max_packet_size", "message_size_limit"])
@pytest.mark.parametrize(("size", "samples"), [(131_072, 150_000), (2000, 20_000)])
def test_a_cap_on_size_is_found_and_nothing_is_lost(mosquitto, setting, size, samples):
    mosquitto.start(f"{OPEN}{setting} {size}")
    with Subscriber(mosquitto.port) as subscriber:
        service = run_to_the_end(mosquitto.url, samples)
        assert_whole(subscriber, service, samples)
    assert max(map(len, subscriber.payloads("samples"))) > size / 2.5
    assert kinds(service).count("broker_limit") == 1
    assert "broker_offline" not in kinds(service)


def test_a_cap_that_leaves_no_room_is_named(mosquitto):
    with pytest.raises(BrokerError, match="limit on a message's size"):
        run_to_the_end(mosquitto.start(f"{OPEN}max_packet_size 300").url, 1000)


def test_a_slow_uplink_gets_messages_that_take_about_a_second(mosquitto):
    with (
        ThrottlingProxy(mosquitto.start().port, 8000) as proxy,
        Subscriber(mosquitto.port) as subscriber,
    ):
        service = run_to_the_end(proxy.url, 1500)
        assert_whole(subscriber, service, 1500)
    assert max(map(len, subscriber.payloads("samples"))) < 10_000
    assert "broker_offline" not in kinds(service)


@pytest.mark.parametrize(
    ("rules", "topic"),
    [
        ("topic read sradc/#", "meta"),
        ("topic readwrite other/#", "meta"),
        ("topic deny sradc/+/samples\ntopic readwrite sradc/#", "samples"),
    ],
)
def test_an_acl_that_denies_publishing_is_named(mosquitto, tmp_path, rules, topic):
    with pytest.raises(BrokerError, match=f"denies publishing to sradc/bench1/{topic}.*ACL"):
        run_to_the_end(mosquitto.start(with_acl(tmp_path, rules)).url, 1000)


@pytest.mark.parametrize("cap", ["", "message_size_limit 20000", "max_packet_size 20000"])
def test_a_user_who_may_only_write_still_publishes(mosquitto, tmp_path, cap):
    rules = "topic write sradc/#\nuser reader\ntopic read sradc/#"
    mosquitto.start(f"{with_acl(tmp_path, rules)}\n{cap}")
    with Subscriber(mosquitto.port) as subscriber:
        subscriber.client.username_pw_set("reader")
        subscriber.client.on_subscribe = lambda *_: subscribed.append(True)
        subscribed = []
        subscriber.client.socket().shutdown(2)  # it comes back under that name
        wait_for(lambda: subscribed)
        assert_whole(subscriber, run_to_the_end(mosquitto.url, 10_000), 10_000)


def test_without_mqtt_5_a_silent_broker_is_an_error_too(mosquitto, tmp_path, monkeypatch):
    async def no_version_5(_):
        return Verdict.NOT_SENT

    monkeypatch.setattr(Trial, "by_reason_code", no_version_5)
    with pytest.raises(BrokerError, match=r"may be discarding them.*ACL"):
        run_to_the_end(mosquitto.start(with_acl(tmp_path, "topic read sradc/#")).url, 1000)


def test_a_broker_that_allows_one_connection_gets_a_warning(mosquitto, monkeypatch):
    async def refused(_, **__):
        return Verdict.NOT_SENT

    monkeypatch.setattr(Trial, "by_echo", refused)
    with Subscriber(mosquitto.start().port) as subscriber:
        service = run_to_the_end(mosquitto.url, 1000)
        assert_whole(subscriber, service, 1000)
    levels = [event.level for event in service.events.recent if event.kind == "broker_unconfirmed"]
    assert levels == ["warning"]


def test_a_refused_subscription_is_named(mosquitto):
    class Refusing(ThrottlingProxy):
        def _copy(self, source, sink, is_uplink):
            super()._copy(source if is_uplink else Rewritten(source), sink, is_uplink)

    class Rewritten:
        """Turns the answer to the service's three subscriptions into SUBACK 0x80."""

        def __init__(self, source):
            self.source, self.shutdown = source, source.shutdown

        def recv(self, size):
            return self.source.recv(size).replace(b"\x90\5\0\1\1\1\1", b"\x90\5\0\1\1\1\x80")

    with Refusing(mosquitto.start().port) as proxy:
        service = run_to_the_end(proxy.url, 1000)
    (event,) = [event for event in service.events.recent if event.kind == "subscription_refused"]
    assert "sradc/bench1/command" in event.message
    assert event.level == "error"


@posix_only
def test_a_denial_in_mid_run_is_outlived_and_reported(mosquitto, tmp_path, monkeypatch):
    def rule(rules):
        with_acl(tmp_path, rules)
        mosquitto.process.send_signal(signal.SIGHUP)

    def run():
        with running_service(make_bench(), mosquitto.url) as service:
            wait_for(lambda: service.telemetry and service.telemetry.published > 5000)
            rule("topic read sradc/#")
            wait_for(lambda: "broker_denied" in kinds(service))
            published = service.telemetry.samples
            rule("topic readwrite sradc/#")
            wait_for(lambda: service.telemetry.published > published + RATE)

    monkeypatch.setattr(uplink, "RECHECK_S", 0.5)
    monkeypatch.setattr(publisher, "_GRACE_S", 0)
    monkeypatch.setattr(publisher, "_MAX_RETRY_S", 0.1)
    mosquitto.start(with_acl(tmp_path, "topic readwrite sradc/#"))
    with pytest.raises(BrokerError, match="may have discarded the last"):
        run()


def test_a_denial_that_lasts_does_not_hold_up_the_end(mosquitto, tmp_path, monkeypatch):
    def run():
        with running_service(make_bench(), mosquitto.url) as service:
            services.append(service)
            wait_for(lambda: service.telemetry and service.telemetry.published)
            mosquitto.stop()
            mosquitto.start(with_acl(tmp_path, "topic deny sradc/+/samples\ntopic readwrite #"))
            wait_for(lambda: "broker_denied" in kinds(service))

    services = []
    monkeypatch.setattr("hil.service.service.DRAIN_S", 0.8)
    monkeypatch.setattr(publisher, "_GRACE_S", 0)
    monkeypatch.setattr(publisher, "_MAX_RETRY_S", 0.1)
    mosquitto.start()
    with pytest.raises(BrokerError, match="denies publishing to sradc/bench1/samples"):
        run()
    report = services[0].telemetry
    assert report.lost == report.samples - report.published > 0


def test_a_message_in_doubt_that_no_longer_fits_becomes_a_gap(mosquitto, monkeypatch):
    monkeypatch.setattr(publisher, "_GRACE_S", 0.5)
    bench = make_bench(source={"kind": "sim", "block_size": 4096})
    with (
        ThrottlingProxy(mosquitto.start().port) as proxy,
        running_service(bench, proxy.url) as service,
    ):
        wait_for(lambda: service.telemetry and service.telemetry.published > 40_000)
        proxy.rate = 1000
        wait_for(lambda: service.telemetry.buffered_bytes > 200_000)
        mosquitto.stop()
        mosquitto.start(f"{OPEN}max_packet_size 20000")
        with Subscriber(mosquitto.port) as subscriber:
            proxy.rate = None
            wait_for(lambda: service.telemetry.lost)
            service.stop()
            subscriber.wait_for_state("stopped")
    headers = [unpack_samples(payload)[0] for payload in subscriber.payloads("samples")]
    for before, header in pairwise(headers):
        missing = sum(gap.count for gap in header.gaps)
        assert header.sequence == before.sequence + 1
        assert header.first_sample == before.first_sample + before.count + missing
    lost = sum(gap.count for header in headers for gap in header.gaps if gap.cause is Cause.BROKER)
    status = subscriber.json("status")[-1]
    assert status["lost"] == {"broker": lost}
    assert status["published"] + lost == status["next_sample"]
