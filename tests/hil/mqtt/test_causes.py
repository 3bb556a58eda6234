"""A connection that fails is put down to its real cause."""

import subprocess

import pytest
import trustme

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from core import InputError
from hil import BrokerError, Client
from hil.mqtt import client as client_module
from hil.mqtt.endpoint import Endpoint
from tests.support import require_program, running_service

OPEN = "allow_anonymous true\n"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr("hil.service.service.DRAIN_S", 0.3)
    monkeypatch.setattr("hil.mqtt.publisher._MAX_RETRY_S", 0.1)


def run_briefly(url, /, **mqtt):
    with running_service(make_bench(mqtt=mqtt), url, duration=0.01) as service:
        service.thread.join()


def with_tls(folder):
    """Mosquitto's settings for a new authority, whose certificate is written to ca.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    server = folder / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    return f"{OPEN}cafile {folder / 'ca.pem'}\ncertfile {server}\nkeyfile {server}\n"


def with_password(folder, password):
    program = require_program("mosquitto_passwd")
    subprocess.run([program, "-c", "-b", folder / "users", "lab", password], check=True)
    return f"password_file {folder / 'users'}"


@pytest.mark.parametrize(
    ("setting", "cause"), [("retain_available false", "retained messages"), ("max_qos 0", "QoS 1")]
)
def test_what_a_broker_lacks_is_named(mosquitto, setting, cause):
    with pytest.raises(BrokerError, match=f"as it lacks {cause}"):
        run_briefly(mosquitto.start(OPEN + setting).url)


def test_a_broker_that_hangs_up_at_once_is_not_said_to_time_out(mosquitto, tmp_path):
    url = mosquitto.start(with_tls(tmp_path) + "require_certificate true").url
    with pytest.raises(BrokerError, match="closed the connection at once: it may expect TLS"):
        run_briefly(url)
    with pytest.raises(BrokerError, match="it may expect TLS"), Client("b", url):
        pass
    secure = url.replace("mqtt:", "mqtts:")
    with pytest.raises(BrokerError, match="at once: it may want a client certificate"):
        run_briefly(secure, url=secure, ca_file=str(tmp_path / "ca.pem"))


@pytest.mark.parametrize(
    ("changed", "cause"), [("password", "Not authorized"), ("certificate", "is not trusted")]
)
def test_credentials_that_change_in_mid_run_are_reported(mosquitto, tmp_path, changed, cause):
    def settings(password):
        return with_tls(tmp_path) if is_tls else with_password(tmp_path, password)

    def run():
        with (
            Client("bench1", bench.endpoint(url), on_event=heard.append),
            running_service(bench, url) as service,
        ):
            wait_for(lambda: service.telemetry and service.telemetry.published)
            mosquitto.stop()
            mosquitto.start(settings("another"))
            for events in (service.events.recent, heard):
                wait_for(lambda events=events: any(cause in each.message for each in list(events)))

    is_tls, heard = changed == "certificate", []
    url = mosquitto.start(settings("first")).url.replace("mqtt:", "mqtts:" if is_tls else "mqtt:")
    keys = (
        {"ca_file": str(tmp_path / "ca.pem")}
        if is_tls
        else {"username": "lab", "password": "first"}
    )
    bench = make_bench(mqtt={"url": url, **keys})
    with pytest.raises(BrokerError, match=cause):
        run()


@pytest.mark.parametrize("password", ["1234#x", "1234?x", "1234/x"])
def test_a_password_that_would_pass_for_a_port_is_refused_and_not_shown(password):
    with pytest.raises(InputError, match="%23") as refused:
        Endpoint.parse(f"mqtt://user:{password}@host")
    assert "1234" not in str(refused.value)
    assert Endpoint.parse("mqtt://user:1234%23x@host").password == "1234#x"


def test_a_client_outwaits_a_long_absence_and_says_so(mosquitto, monkeypatch):
    monkeypatch.setattr(client_module, "_REMIND_S", (0.1, 0.2))
    heard = []
    with (
        Client("bench1", mosquitto.start().url, timeout=30, on_event=heard.append) as client,
        running_service(make_bench(), mosquitto.url) as service,
    ):
        wait_for(lambda: service.telemetry and service.telemetry.published)
        mosquitto.stop()
        wait_for(lambda: client._absent_ticks)
        client._absent_ticks = 10**7  # days
        wait_for(lambda: sum("still waiting after" in each.message for each in list(heard)) > 2)
        mosquitto.start()
        wait_for(lambda: service.state == "running")
        monkeypatch.setattr("hil.service.service.DRAIN_S", 5.0)
        service.stop()
        received = sum(block.count for block in client)
    assert received + client.lost == service.telemetry.samples
