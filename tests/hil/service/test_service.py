"""The service against real brokers, read by our client and by one that shares no code with it."""

import json
import subprocess
import time

import numpy as np
import pytest
import trustme

from benchmarks.benches import EIGHT, make_bench, write_bench
from firmware_interface import Cause
from hil import BrokerError, Client
from hil.bench.devices import make_device
from hil.mqtt.endpoint import PASSWORD_VARIABLE, USERNAME_VARIABLE
from hil.pipeline import Pipeline
from hil.stream import reader
from tests.support import Subscriber, require_program, running_service, sradc

UNPACED = {"kind": "sim", "realtime": False}


def read_payload(payload):
    """The wire format, as docs/mqtt.md states it."""
    start = 4 + int.from_bytes(payload[:4], "little")
    header = json.loads(payload[4:start])
    values = np.frombuffer(payload, header["dtype"], header["count"], start)
    assert start % 16 == 0
    assert len(payload) == start + values.nbytes + 5 * header["count"]
    return header, values


def receive(bench, url, duration=0.2, **client_options):
    with (
        Client(bench.name, url, timeout=30, **client_options) as client,
        running_service(bench, url, duration=duration) as running,
    ):
        blocks = list(client)
    return blocks, running


def test_the_real_recording_reaches_another_client_whole(shared, broker, tmp_path):
    recording = shared / "iq/nbiot_uplink_first500ms.sigmf-meta"
    source = {"kind": "sim", "stimulus": str(recording), "peak": 12.0}
    bench = write_bench(tmp_path, sample_rate=None, source=source, mqtt={"url": broker.url})
    with Subscriber(broker.port) as subscriber:
        result = sradc("run", bench)
        subscriber.wait_for_state("stopped")
    assert result.returncode == 0, result.stderr
    assert "320,000" in result.stdout
    assert " 0 wrong samples" in result.stdout

    headers, parts = zip(*map(read_payload, subscriber.payloads("samples")), strict=True)
    assert [header["sequence"] for header in headers] == list(range(len(headers)))
    assert [h["first_sample"] for h in headers] == [0, *np.cumsum([len(p) for p in parts])[:-1]]
    assert {(h["sample_rate"], h["dtype"]) for h in headers} == {(640e3, "complex64")}
    codes = np.fromfile(recording.with_suffix(".sigmf-data"), "<i2").astype(float)
    error = np.concatenate(parts) - (12 * codes / np.abs(codes).max()).view(complex)
    assert np.sqrt(np.mean(np.abs(error) ** 2)) == pytest.approx(0.002 * np.sqrt(2 / 3), rel=0.02)

    report = subscriber.json("telemetry")[-1]
    assert (report["samples"], report["lost"], report["suspect"]) == (320_000, 0, 0)
    assert not any(isinstance(value, list | dict) for value in report.values())
    with Subscriber(broker.port) as latecomer:
        latecomer.wait_for_state("stopped")
        time.sleep(0.1)
    assert sorted(m.topic for m in latecomer.messages) == [
        "sradc/bench1/meta",
        "sradc/bench1/status",
    ]


def test_a_wide_range_goes_in_double_precision(embedded):
    bench = make_bench(moduli=EIGHT, source=UNPACED)
    blocks, _ = receive(bench, embedded.url)
    values = np.concatenate([block.values for block in blocks])
    assert values.dtype == np.complex128
    np.testing.assert_allclose(values, make_device(bench).take(20_000).truth, rtol=0, atol=0.005)


@pytest.mark.parametrize("live", [True, False])
def test_a_slow_pipeline_loses_counted_samples_of_a_live_source_only(embedded, monkeypatch, live):
    run = Pipeline.run

    def slowly(self, blocks):
        for step in run(self, blocks):
            time.sleep(0.02)
            yield step

    monkeypatch.setattr(Pipeline, "run", slowly)
    monkeypatch.setattr(reader, "LIVE_BUFFER_BYTES", 50_000)
    bench = make_bench(source={"kind": "sim", "realtime": live, "block_size": 500})
    blocks, running = receive(bench, embedded.url, duration=0.3)
    truth = make_device(bench).take(30_000).truth
    for block in blocks:
        expected = truth[block.first_sample : block.next_sample]
        np.testing.assert_allclose(block.values, expected, atol=0.02)
    gaps = [gap for block in blocks for gap in block.gaps]
    lost = sum(gap.count for gap in gaps)
    assert {gap.cause for gap in gaps} == ({Cause.OVERRUN} if live else set())
    assert lost + sum(block.count for block in blocks) == blocks[-1].next_sample
    assert lost == running.telemetry.lost
    assert live or blocks[-1].next_sample == 30_000


def test_user_and_password_come_from_the_file_or_the_environment(mosquitto, tmp_path, monkeypatch):
    passwords = tmp_path / "passwords"
    subprocess.run(
        [require_program("mosquitto_passwd"), "-c", "-b", passwords, "lab", "s3cret"], check=True
    )
    mosquitto.start(f"password_file {passwords}")
    wrong = {"url": mosquitto.url, "username": "lab", "password": "guess"}
    result = sradc("run", write_bench(tmp_path, mqtt=wrong))
    assert result.returncode == 1
    assert "refused" in result.stderr
    assert "guess" not in result.stdout + result.stderr

    bench = make_bench(source=UNPACED, mqtt={"username": "lab", "password": "s3cret"})
    assert receive(bench, mosquitto.url, username="lab", password="s3cret")[0]
    monkeypatch.setenv(USERNAME_VARIABLE, "lab")
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret")
    assert receive(make_bench(source=UNPACED), mosquitto.url)[0]


def test_tls_checks_the_brokers_certificate(mosquitto, tmp_path):
    authority, ca_file, server_file = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server_file)
    mosquitto.start(f"allow_anonymous true\ncertfile {server_file}\nkeyfile {server_file}")
    url = f"mqtts://127.0.0.1:{mosquitto.port}"
    result = sradc("run", write_bench(tmp_path, mqtt={"url": url}))
    assert (result.returncode, "not trusted" in result.stderr) == (1, True)
    bench = make_bench(source=UNPACED, mqtt={"ca_file": str(ca_file)})
    assert sum(block.count for block in receive(bench, url, ca_file=str(ca_file))[0]) == 20_000


def test_the_client_says_when_there_is_no_broker_or_no_data(mosquitto):
    with pytest.raises(BrokerError, match="no broker answers"), Client("a", mosquitto.url):
        pass
    with Client("a", mosquitto.start().url, timeout=0.1) as client, pytest.raises(TimeoutError):
        list(client)
