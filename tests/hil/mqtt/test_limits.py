"""The service behind a broker that caps or denies its messages, and behind a slow link."""

import signal
import socket
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from benchmarks.proxy import ThrottlingProxy
from firmware_interface import Cause
from hil import BrokerError, unpack_samples
from hil.bench.devices import make_device
from hil.mqtt import publisher, uplink
from tests.support import Subscriber, posix_only, running_service

RATE = 100_000
FILE = make_bench(source={"kind": "sim", "realtime": False, "block_size": 1 << 16})
OPEN = "allow_anonymous true\n"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(uplink, "ECHO_S", 0.1)


class WithoutVersion5(ThrottlingProxy):
    """Makes a broker an older one, by refusing a CONNECT of protocol level 5 as those do."""

    def _serve(self, near):
        if b"MQTT\5" not in near.recv(16, socket.MSG_PEEK):
            return super()._serve(near)
        with near:
            near.recv(4096)
            return near.sendall(b"\x20\2\0\1")


@contextmanager
def speaking(version, broker):
    """Yield a URL at which the broker offers that version of MQTT at most."""
    with (WithoutVersion5 if version == 3 else ThrottlingProxy)(broker.port) as proxy:
        yield proxy.url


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


def assert_whole(subscriber, service, samples, may_hang_up=False):
    values = np.concatenate([block.values for block in received(subscriber)])
    np.testing.assert_allclose(values, make_device(FILE).take(samples).truth, atol=0.02)
    for report in (subscriber.json("telemetry")[-1], service.telemetry.model_dump()):
        assert (report["samples"], report["published"], report["lost"]) == (samples, samples, 0)
    status = subscriber.json("status")[-1]
    assert (status["next_sample"], status["published"], status["lost"]) == (samples, samples, {})
    assert may_hang_up or "offline" not in [status["state"] for status in subscriber.json("status")]


def with_acl(tmp_path, rules):
    (tmp_path / "acl").write_text(rules + "\n")
    return f"{OPEN}acl_file {tmp_path / 'acl'}"


@pytest.mark.parametrize("version", [3, 5])
@pytest.mark.parametrize("setting", ["max_packet_size", "message_size_limit"])
@pytest.mark.parametrize(("size", "samples"), [(131_072, 150_000), (2000, 20_000)])
def test_a_cap_on_size_is_found_and_nothing_is_lost(
    mosquitto, monkeypatch, version, setting, size, samples
):
    monkeypatch.setattr(publisher, "_GRACE_S", 0)
    mosquitto.start(f"{OPEN}{setting} {size}")
    hangs_up = (version, setting) == (3, "max_packet_size")  # it has no other way to say so
    with Subscriber(mosquitto.port) as subscriber, speaking(version, mosquitto) as url:
        service = run_to_the_end(url, samples)
        assert_whole(subscriber, service, samples, hangs_up)
    assert max(map(len, subscriber.payloads("samples"))) > size / 2.5
    assert kinds(service).count("broker_limit") == 1
    assert ("broker_offline" in kinds(service)) == hangs_up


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


@pytest.mark.parametrize(
    ("version", "cap"),
    [(5, ""), (5, "message_size_limit 20000"), (5, "max_packet_size 20000"), (3, "")],
)
def test_a_user_who_may_only_write_still_publishes(mosquitto, tmp_path, version, cap):
    rules = "topic write sradc/#\nuser reader\ntopic read sradc/#"
    mosquitto.start(f"{with_acl(tmp_path, rules)}\n{cap}")
    with (
        Subscriber(mosquitto.port, user="reader") as subscriber,
        speaking(version, mosquitto) as url,
    ):
        service = run_to_the_end(url, 10_000)
        assert_whole(subscriber, service, 10_000)
    levels = [event.level for event in service.events.recent if event.kind == "broker_unconfirmed"]
    assert levels == ["warning"] * (version == 3)


@pytest.mark.parametrize("version", [3, 5])
def test_a_broker_that_allows_a_user_one_connection_gets_everything(mosquitto, version):
    bench = make_bench(source=FILE.source.model_dump(exclude_unset=True), mqtt={"username": "lab"})
    mosquitto.start(f"{OPEN}use_username_as_clientid true")
    with (
        Subscriber(mosquitto.port, user="reader") as subscriber,
        speaking(version, mosquitto) as url,
    ):
        with running_service(bench, url, duration=6000 / RATE) as service:
            service.thread.join()
        assert_whole(subscriber, service, 6000)
    assert {event.level for event in service.events.recent} <= {"info"}


def test_a_refused_subscription_is_named(mosquitto):
    class Refusing(WithoutVersion5):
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
@pytest.mark.parametrize("version", [3, 5])
def test_a_denial_in_mid_run_is_outlived_and_reported(mosquitto, tmp_path, monkeypatch, version):
    def rule(rules):
        with_acl(tmp_path, rules)
        mosquitto.process.send_signal(signal.SIGHUP)

    def run():
        with speaking(version, mosquitto) as url, running_service(make_bench(), url) as service:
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
    with Subscriber(mosquitto.port) as subscriber:
        if version == 3:
            with pytest.raises(BrokerError, match="may have discarded the last"):
                run()
        else:  # each refusal is known, so those samples go again
            run()
            assert not any(block.gaps for block in received(subscriber))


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
