"""The embedded broker, with one test for each defect that `hil.mqtt.amqtt_fixes` cures."""

import asyncio
import socket
import struct
import time
from unittest.mock import AsyncMock, Mock

import aiomqtt
import psutil
import pytest
from amqtt.adapters import StreamReaderAdapter

import sradc
from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from hil import unpack_samples
from hil.mqtt.amqtt_fixes import SUBSCRIBER_BYTES, FixedBroker, _Unprinted
from hil.mqtt.endpoint import Endpoint, run_async
from tests.support import Subscriber, running_service


def text(value):
    return struct.pack(">H", len(value)) + value


def connect_packet(keepalive=0, will=None):
    body = text(b"MQTT") + struct.pack(">BBH", 4, 0x06 if will else 0x02, keepalive)
    body += text(b"stalled") + (text(will) + text(b"gone") if will else b"")
    return bytes([0x10, len(body)]) + body


def stalled_client(port, keepalive=0, will=None):
    """Connect and subscribe to everything, then never read or write again."""
    subscribe = b"\0\1" + text(b"#") + b"\0"
    client = socket.create_connection(("127.0.0.1", port))
    client.sendall(connect_packet(keepalive, will))
    client.recv(4)
    client.sendall(bytes([0x82, len(subscribe)]) + subscribe)
    client.recv(5)
    return client


def test_it_listens_on_loopback_only(embedded):
    sockets = psutil.Process(embedded.process.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"]


def test_payloads_are_not_formatted_for_the_log():
    assert len(str({"data": _Unprinted(bytes(100_000))})) < 100


def test_a_stalled_subscriber_costs_bounded_memory_and_others_nothing(embedded):
    memory = psutil.Process(embedded.process.pid).memory_info
    with stalled_client(embedded.port), Subscriber(embedded.port, "big") as healthy:
        before = memory().rss
        for count in range(1, 201):
            healthy.client.publish("big", bytes(1_000_000), qos=1)
            wait_for(lambda: healthy.messages)
            assert len(healthy.messages.pop().payload) == 1_000_000, count
        assert memory().rss - before < 4 * SUBSCRIBER_BYTES


def test_a_silent_client_is_dropped_and_its_will_sent(embedded):
    with Subscriber(embedded.port, "a/will") as heir, stalled_client(embedded.port, 1, b"a/will"):
        assert wait_for(lambda: heir.payloads("will")) == [b"gone"]


def test_retained_messages_go_only_to_those_who_ask(embedded):
    with Subscriber(embedded.port, "a/kept") as first:
        first.client.publish("a/kept", b"1", qos=1, retain=True).wait_for_publish()
        with Subscriber(embedded.port, "b/#") as other, Subscriber(embedded.port, "a/#") as asker:
            wait_for(lambda: asker.messages)
            time.sleep(0.2)
    assert (len(other.messages), len(asker.messages)) == (0, 1)


def test_a_file_waits_for_a_slow_subscriber_but_not_for_a_stalled_one(embedded):
    bench = make_bench(source={"kind": "sim", "realtime": False, "block_size": 1 << 16})
    counts = []

    def slowly(_client, _data, message):
        counts.append(unpack_samples(message.payload)[0].count)
        time.sleep(0.05)

    with stalled_client(embedded.port), Subscriber(embedded.port, "sradc/+/samples") as slow:
        slow.client.on_message = slowly
        with running_service(bench, embedded.url, duration=80 * 65536 / 1e5) as service:
            service.thread.join()
        wait_for(lambda: sum(counts) == 80 * 65536, 10)
    assert 13 * sum(counts) > 2 * SUBSCRIBER_BYTES


@pytest.mark.parametrize(("goodbye", "wills"), [(b"\xe0\0", 0), (b"", 1)])
def test_a_goodbye_that_comes_with_the_end_of_the_stream_leaves_no_will(
    monkeypatch, goodbye, wills
):
    async def wait_without_a_pause(awaitable, timeout):  # as from Python 3.12
        async with asyncio.timeout(timeout):
            return await awaitable

    async def serve_one_client():
        listeners = {"default": {"type": "tcp", "bind": "127.0.0.1:0"}}
        broker = FixedBroker({"listeners": listeners, "plugins": {}}, lambda _: None, None)
        await broker.start()
        reader, writer = asyncio.StreamReader(), Mock(drain=AsyncMock(), close=AsyncMock())
        writer.get_peer_info.return_value, writer.get_ssl_info.return_value = ("here", 1), None
        reader.feed_data(connect_packet(will=b"a/will"))
        client = broker.external_connected(StreamReaderAdapter(reader), writer, "default")
        serving = asyncio.create_task(client)
        await asyncio.sleep(0.1)
        reader.feed_data(goodbye)
        reader.feed_eof()
        await serving
        await broker.shutdown()

    broadcast = AsyncMock()
    monkeypatch.setattr(asyncio, "wait_for", wait_without_a_pause)
    monkeypatch.setattr(FixedBroker, "_broadcast_message", broadcast)
    asyncio.run(serve_one_client())
    assert broadcast.await_count == wills


def test_a_restart_is_among_the_events_of_a_publication():
    events = []
    with sradc.Publication(make_bench(), broker_port=0, on_event=events.append) as publication:
        wait_for(lambda: publication.summary)
        (broker,) = (
            p for p in psutil.Process().children() if "hil.mqtt.broker_process" in p.cmdline()
        )
        broker.kill()
        wait_for(lambda: any(event.kind == "broker_online" for event in events))
    assert "broker_restarted" in [event.kind for event in events]


def test_a_dead_broker_is_restarted_on_its_port_and_the_stream_goes_on(embedded):
    port = embedded.port
    with running_service(make_bench(), embedded.url) as service:
        wait_for(lambda: service.telemetry)
        embedded.process.kill()
        (event,) = wait_for(lambda: embedded.events.recent)
        with Subscriber(port) as subscriber:
            wait_for(lambda: subscriber.payloads("samples"))
    assert (event.kind, embedded.port) == ("broker_restarted", port)
    assert service.telemetry.published == service.telemetry.samples


def test_mqtt_5_with_a_will_is_refused_at_once(embedded):
    async def connect():
        will = aiomqtt.Will("sradc/b/status", b"offline", 1, True)
        async with Endpoint.parse(embedded.url).client(
            protocol=aiomqtt.ProtocolVersion.V5, will=will
        ):
            pass

    with pytest.raises(aiomqtt.MqttError, match="Unsupported protocol version"):
        run_async(connect())
