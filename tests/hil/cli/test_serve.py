import os
import re
import signal
import socket

import numpy as np
import pytest

from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import is_listening, sradc_process, wait_for
from hil import Client
from tests.support import Subscriber, posix_only, running_service, sradc


def broker_port_of(process):
    while not (found := re.search(r"mqtt://127.0.0.1:(\d+)", line := process.stdout.readline())):
        assert line, process.stderr.read()
    return int(found[1])


def test_init_writes_a_bench_that_runs_and_replaces_nothing(tmp_path):
    assert sradc("init", cwd=tmp_path).returncode == 0
    again = sradc("init", cwd=tmp_path)
    assert (again.returncode, "--force" in again.stderr) == (1, True)
    result = sradc("run", "bench.toml", "--duration", 0.05, "--broker-port", 0, cwd=tmp_path)
    assert re.search(r"true error .* 0 wrong samples", result.stdout)


def test_a_taken_port_gets_advice(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = sradc("run", write_bench(tmp_path, broker={"port": taken.getsockname()[1]}))
    assert result.returncode == 1
    assert "--broker-port" in result.stderr
    assert "[mqtt] url" in result.stderr


def test_a_short_file_waits_for_its_client(tmp_path):
    np.arange(2000, dtype="<i2").tofile(tmp_path / "short.cs16")
    bench = write_bench(tmp_path, source={"kind": "sim", "stimulus": "short.cs16"})
    with sradc_process("run", bench, "--broker-port", 0, "--wait-for-client") as process:
        with Client("bench1", f"127.0.0.1:{broker_port_of(process)}", timeout=30) as client:
            assert sum(block.count for block in client) == 1000
        assert process.wait(30) == 0


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_to_the_group_drains_and_closes_everything(tmp_path, name):
    bench = write_bench(tmp_path, broker={"port": 0})
    with sradc_process("run", bench, "--wait-for-client", start_new_session=True) as process:
        port, received = broker_port_of(process), 0
        with Client("bench1", f"127.0.0.1:{port}", timeout=30) as client:
            for block in client:
                if not received:
                    os.killpg(process.pid, getattr(signal, name))
                received += block.count
        output, errors = process.communicate(timeout=30)
    assert (process.returncode, errors, client.lost) == (0, "", 0)
    assert re.search(rf"samples +{received:,} ", output)
    assert not is_listening(port)


def test_a_killed_service_leaves_its_will(broker, tmp_path):
    with Subscriber(broker.port) as subscriber:
        with sradc_process("run", write_bench(tmp_path, mqtt={"url": broker.url})):
            subscriber.wait_for_state("running")
        subscriber.wait_for_state("offline")
    assert subscriber.json("status")[-1]["online"] is False


def test_a_killed_service_takes_its_broker_with_it(tmp_path):
    with sradc_process("run", write_bench(tmp_path, broker={"port": 0})) as process:
        port = broker_port_of(process)
        assert is_listening(port)
    wait_for(lambda: not is_listening(port))


def test_watch_shows_a_running_bench(embedded):
    with running_service(make_bench(), embedded.url) as service:
        wait_for(lambda: service.telemetry)
        result = sradc("watch", "--url", embedded.url, "--duration", 2)
    assert re.search(r"bench1 +simulator playing tone +running", result.stdout)
    assert "headroom" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "does not exist"),
        (["run", "."], "error: ."),
        (["run", "bench.toml", "--duration", "0"], "greater than 0"),
        (["run", "bench.toml", "--broker-port", "0"], "no [source]"),
    ],
)
def test_bad_input_gets_a_message_and_a_failing_status(tmp_path, arguments, message):
    write_bench(tmp_path, source=None)
    result = sradc(*arguments, cwd=tmp_path)
    assert result.returncode != 0
    assert message in result.stderr
