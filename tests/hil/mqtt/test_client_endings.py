"""How the client and `record` end when the run's own `stopped` message does not reach them."""

import itertools
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from core import InputError
from firmware_interface import Cause, DeviceInfo, Gap
from hil import BrokerError, Client, ResultBlock
from hil.bench.run_settings import RunSettings
from hil.cli import clients
from hil.mqtt import client as client_module
from hil.mqtt.messages import Status
from hil.mqtt.samples import pack_samples
from tests.support import Subscriber

UNKNOWN = (Gap(Cause.TRANSPORT, None),)


@pytest.fixture(autouse=True)
def _ask_soon(monkeypatch):
    monkeypatch.setattr(client_module, "_ASK_S", 0.1)
    monkeypatch.setattr(clients, "outlive_the_terminal", lambda: None)  # pytest owns the streams


class Run:
    """Publishes what a service would, one message at a time."""

    def __init__(self, subscriber, stream="s"):
        self._subscriber, self._stream = subscriber, stream

    def samples(self, sequence):
        arrays = np.zeros(10, complex), np.zeros(10, "f4"), np.zeros(10, "u1")
        block = ResultBlock(*arrays, 10 * sequence, 1, 0)
        self._send("samples", pack_samples(block, self._stream, sequence, "complex64"))

    def status(self, state, next_sample=None):
        online = state not in ("stopped", "offline")
        status = Status(stream=self._stream, state=state, online=online, next_sample=next_sample)
        self._send("status", status.model_dump_json())

    def meta(self):
        settings = RunSettings(make_bench(), DeviceInfo("board", 1.0, live=True), 1.0)
        self._send("meta", settings.meta(self._stream).model_dump_json())

    def _send(self, topic, payload):
        retain = topic != "samples"
        self._subscriber.client.publish(f"sradc/b/{topic}", payload, 1, retain).wait_for_publish()


@contextmanager
def run_on(broker):
    with Subscriber(broker.port, "unused") as subscriber:
        yield Run(subscriber)


@contextmanager
def relay(broker, edit):
    """Yield the URL of a relay that passes each of the broker's packets through `edit`."""

    def upward(near, far):
        with suppress(OSError):
            while data := near.recv(65536):
                far.sendall(data)
            far.shutdown(socket.SHUT_RDWR)

    def serve():
        with (
            suppress(OSError),
            server.accept()[0] as near,
            socket.create_connection(("127.0.0.1", broker.port)) as far,
            far.makefile("rb") as stream,
        ):
            threading.Thread(target=upward, args=(near, far), daemon=True).start()
            while len(head := stream.read(2)) == 2:
                while head[-1] & 0x80:
                    head += stream.read(1)
                size = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:]))
                near.sendall(edit(head + stream.read(size)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{server.getsockname()[1]}"


def without_live_status(packet):
    is_live_publish = packet[0] & 0xF1 == 0x30
    return b"" if is_live_publish and b"/status" in packet else packet


def shape(blocks):
    return [(block.first_sample, block.count, block.gaps) for block in blocks]


def test_a_dropped_stopped_message_is_learnt_from_the_retained_status(broker):
    with (
        relay(broker, without_live_status) as url,
        Client("b", url, timeout=30) as client,
        run_on(broker) as run,
    ):
        run.samples(0)
        run.status("stopped", 50)
        assert shape(client) == [(0, 10, ()), (50, 0, (Gap(Cause.TRANSPORT, 40),))]


def test_a_run_that_passed_unheard_is_a_gap_and_an_older_one_is_not(embedded, monkeypatch):
    monkeypatch.setattr(client_module, "_EXPLAIN_S", 0.4)
    events = []
    with Subscriber(embedded.port, "unused") as subscriber:
        Run(subscriber, "old").status("stopped", 99)
        with (
            relay(embedded, without_live_status) as url,
            Client("b", url, timeout=30, on_event=events.append) as client,
        ):
            assert "its state is stopped" in wait_for(lambda: events)[0].message
            Run(subscriber).status("stopped", 50)
            assert shape(client) == [(50, 0, (Gap(Cause.TRANSPORT, 50),))]


def test_the_head_of_a_run_that_began_unheard_is_a_gap(embedded):
    with (
        relay(embedded, without_live_status) as url,
        Client("b", url, timeout=30) as client,
        run_on(embedded) as run,
    ):
        wait_for(lambda: not client._follower.joining)
        run.meta()
        run.status("running", 0)
        wait_for(lambda: client.meta)
        run.samples(3)
        assert next(iter(client)).gaps == (Gap(Cause.TRANSPORT, 30),)


def test_patience_does_not_run_out_before_a_run_has_been_heard(embedded, monkeypatch):
    monkeypatch.setattr(client_module, "_EXPLAIN_S", 0.3)
    events = []
    with Subscriber(embedded.port, "unused") as subscriber:
        Run(subscriber, "killed").status("offline")
        with Client("b", embedded.url, timeout=30, patience=0.05, on_event=events.append) as client:
            assert wait_for(lambda: events)[0].kind == "waiting"
            Run(subscriber).samples(0)
            assert next(iter(client)).count == 10


def test_a_service_that_stays_offline_ends_in_a_gap_and_an_error(embedded, caplog):
    blocks = []
    with Client("b", embedded.url, timeout=30, patience=0.2) as client, run_on(embedded) as run:
        run.samples(0)
        run.status("offline")
        with pytest.raises(BrokerError, match="b is offline"):
            blocks.extend(client)
    assert shape(blocks) == [(0, 10, ()), (10, 0, UNKNOWN)]
    assert caplog.text.count("b is offline") == 1


def test_a_service_that_is_offline_for_a_moment_is_waited_for(embedded):
    events = []
    with (
        Client("b", embedded.url, timeout=30, on_event=events.append) as client,
        run_on(embedded) as run,
    ):
        run.samples(0)
        run.status("offline")
        wait_for(lambda: events)
        run.status("running", 10)
        run.samples(1)
        run.status("stopped", 20)
        assert shape(client) == [(0, 10, ()), (10, 10, ())]
    assert [event.kind for event in events[:2]] == ["service_offline", "service_online"]


@pytest.mark.parametrize("returns", [False, True])
def test_a_broker_that_vanishes_or_forgets_the_run_ends_it(mosquitto, returns):
    events = []
    url, patience = mosquitto.start().url, 1.5 if returns else 0.2
    with Client("b", url, timeout=30, patience=patience, on_event=events.append) as client:
        with run_on(mosquitto) as run:
            run.samples(0)
        blocks = iter(client)
        assert next(blocks).count == 10
        mosquitto.stop()
        if returns:
            mosquitto.start()
        assert next(blocks).gaps == UNKNOWN
        with pytest.raises(BrokerError, match="since the broker" if returns else "has gone"):
            next(blocks)
    assert events[0].kind == "broker_offline"


@pytest.mark.parametrize(("state", "gaps"), [("running", ()), ("offline", UNKNOWN)])
def test_stopping_leaves_a_gap_only_if_the_run_was_out_of_hearing(embedded, state, gaps):
    with (
        relay(embedded, without_live_status) as url,
        Client("b", url, timeout=30) as client,
        run_on(embedded) as run,
    ):
        run.samples(0)
        run.status(state)
        client.stop()
        assert list(client)[-1].gaps == gaps


@pytest.mark.parametrize("command", ["record", "watch", "dashboard"])
def test_a_refused_subscription_is_named(embedded, tmp_path, command):
    def refusing(packet):
        return packet[:-1] + b"\x80" if packet[0] == 0x90 else packet

    options = {"record": {"output": tmp_path / "r"}, "dashboard": {"port": 0}}.get(command, {})
    with (
        relay(embedded, refusing) as url,
        pytest.raises(BrokerError, match="refused the subscription to sradc/b/"),
    ):
        getattr(clients, command)("b", url=url, duration=30, **options)
    assert not list(tmp_path.iterdir())


def test_the_description_comes_before_the_first_block_of_a_run_under_way(embedded):
    joined = threading.Event()

    def send():
        for sequence in itertools.takewhile(lambda _: not joined.is_set(), itertools.count()):
            run.samples(sequence)

    with run_on(embedded) as run, ThreadPoolExecutor(1) as pool:
        run.meta()
        run.status("running")
        pool.submit(send)
        order = []
        try:
            with (
                relay(embedded, lambda packet: order.append(packet) or packet) as url,
                Client("b", url, timeout=30) as client,
            ):
                next(iter(client))
                assert client.meta.device == "board"
        finally:
            joined.set()
    assert next(p for p in order if b"/meta" in p or b"/samples" in p)[0] & 1  # retained


@pytest.mark.parametrize(
    ("state", "length", "error", "told"),
    [
        ("stopped", 50, InputError, "40 lost in 1 gap"),
        ("offline", None, BrokerError, "an unknown number lost"),
    ],
)
def test_record_does_not_mark_a_file_complete_whose_tail_is_lost(
    embedded, tmp_path, capsys, state, length, error, told
):
    def send():
        wait_for(lambda: "Recording from" in capsys.readouterr().out)
        run.samples(0)
        run.meta()  # late
        run.status(state, length)

    with run_on(embedded) as run, ThreadPoolExecutor(1) as pool:
        pool.submit(send)
        with pytest.raises(error, match="last samples"):
            clients.record("b", url=embedded.url, output=tmp_path / "r", patience=0.3, duration=30)
    assert told in capsys.readouterr().out
    document = json.loads((tmp_path / "r.sigmf-meta").read_text())
    assert document["global"]["sradc:complete"] is False
    assert document["global"]["sradc:meta"]["device"] == "board"
    assert document["captures"][-1]["sradc:gaps"] == [
        {"cause": "transport", "count": length and 40}
    ]
