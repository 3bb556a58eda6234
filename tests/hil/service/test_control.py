import numpy as np
import pytest

from benchmarks.benches import make_bench
from benchmarks.processes import wait_for
from firmware_interface import Cause
from hil import Client
from tests.support import Subscriber, running_service, sradc


@pytest.fixture
def controlled(broker, tmp_path):
    """A running service that takes commands, and a plain client that has heard it."""
    control = {"enabled": True, "record_folder": str(tmp_path)}
    bench = make_bench(sigma=None, bandwidth=1e4, control=control, mqtt={"password": "hunter2"})
    with Subscriber(broker.port) as subscriber, running_service(bench, broker.url) as service:
        wait_for(lambda: subscriber.payloads("telemetry"))
        yield service, subscriber
    assert not any(b"hunter2" in message.payload for message in subscriber.messages)


def test_control_is_off_by_default(embedded):
    with Subscriber(embedded.port) as subscriber, running_service(make_bench(), embedded.url):
        subscriber.wait_for_state("running")
        reply = subscriber.ask({"id": "a", "command": "pause"})
    assert (reply["id"], reply["ok"], "control is off" in reply["message"]) == ("a", False, True)


def test_a_pause_is_a_counted_gap(controlled, broker):
    service, subscriber = controlled
    with Client("bench1", broker.url, timeout=30) as client:
        assert subscriber.ask({"command": "pause"})["ok"]
        subscriber.wait_for_state("paused")
        wait_for(lambda: service.telemetry.rate == 0)
        assert subscriber.ask({"command": "resume"})["ok"]
        (gap,) = next(block.gaps for block in client if block.gaps)
    assert (gap.cause, gap.count > 40_000) == (Cause.PAUSED, True)
    wait_for(lambda: service.telemetry.lost_by_cause() == {"paused": gap.count})


def test_the_simulator_can_be_changed(controlled):
    service, subscriber = controlled
    settings = {"stimulus": "chirp", "peak": 5, "noise": 0.006}
    assert subscriber.ask({"command": "set_simulator", **settings})["ok"]
    wait_for(lambda: subscriber.json("meta")[-1]["simulator"]["peak"] == 5)
    wait_for(lambda: service.telemetry.peak_v == pytest.approx(5, abs=0.05))
    wait_for(lambda: service.telemetry.noise_v(0) == pytest.approx(0.006, rel=0.15))


def test_a_recording_started_by_command_decodes_again_bit_for_bit(controlled, tmp_path):
    _, subscriber = controlled
    name = subscriber.ask({"command": "start_recording"})["message"].split()[-1]
    wait_for(lambda: subscriber.json("status")[-1]["recording"])
    assert "already" in subscriber.ask({"command": "start_recording"})["message"]
    wait_for(lambda: (tmp_path / f"{name}-results.flags").stat().st_size > 10_000)
    assert subscriber.ask({"command": "stop_recording"})["ok"]
    sradc("decode", name, "-o", "again.npy", cwd=tmp_path)
    recorded = np.fromfile(tmp_path / f"{name}-results.sigmf-data", complex)
    assert np.array_equal(np.load(tmp_path / "again.npy"), recorded)


def test_unfit_commands_are_refused_and_change_nothing(controlled):
    service, subscriber = controlled
    for command, message in [
        (b"\xff{", "Invalid JSON"),
        (b"[" * 4000, "Invalid JSON"),
        (b" " * 5000 + b'{"command": "pause"}', "at most 4096 bytes"),
        ({"command": "reboot"}, "does not match any"),
        ({"command": "start_recording", "path": "../x"}, "path: Extra inputs"),
        ({"command": "set_simulator", "stimulus": "secret.cf32"}, "stimulus: Input should be"),
        ({"command": "set_simulator", "noise": -1}, "noise: Input should be"),
        ({"command": "set_simulator", "peak": 1, "stuck": ["CH9"]}, "no input 'CH9'"),
    ]:
        reply = subscriber.ask(command)
        assert (reply["ok"], message in reply["message"]) == (False, True), reply
    assert "retained" in subscriber.ask({"command": "pause"}, retain=True)["message"]
    assert subscriber.ask({"command": "set_simulator"})["ok"]
    assert (service.state, service.meta.simulator.peak) == ("running", pytest.approx(11.48))


def test_a_command_retained_before_the_start_is_refused(broker):
    with Subscriber(broker.port) as subscriber:
        subscriber.client.publish("sradc/bench1/command", '{"command": "pause"}', 1, retain=True)
        wait_for(lambda: subscriber.messages)
        with running_service(make_bench(control={"enabled": True}), broker.url) as service:
            assert "retained" in wait_for(lambda: subscriber.json("reply"))[0]["message"]
            wait_for(lambda: service.state == "running")
