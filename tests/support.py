"""Helpers that the tests share: bench files, the command line, brokers and a plain subscriber."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import pytest

from hil.bench import parse_bench
from hil.devices import make_device
from hil.mqtt.endpoint import run_async
from hil.service import Service

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
THREE = ("4+5i", "4-5i", "7")
EIGHT = ("1+4i", "1-4i", "3+4i", "3-4i", "2+7i", "2-7i", "3", "7")


def toml_lines(table):
    return "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items() if v is not None)


def bench_text(moduli=THREE, sigma=0.002, inputs=None, real=False, **keys):
    """A bench file. A dict becomes a table, and None leaves a key out."""
    keys = {"name": "bench1", "sample_rate": 1e5, "scale": 0.1, "source": {"kind": "sim"}} | keys
    tables = {name: keys.pop(name) for name in list(keys) if isinstance(keys[name], dict)}
    each = 1 if real else 2
    inputs = inputs or [f"CH{n + 1}" for n in range(each * len(moduli))]
    text = toml_lines(keys)
    for i, modulus in enumerate(moduli):
        pair = {"modulus": modulus, "inputs": inputs[each * i : each * i + each], "sigma": sigma}
        text += f"[[pair]]\n{toml_lines(pair)}"
    return text + "".join(f"[{name}]\n{toml_lines(table)}" for name, table in tables.items())


def make_bench(**keys):
    return parse_bench(bench_text(**keys))


def write_bench(folder, file_name="bench.toml", **keys):
    (folder / file_name).write_text(bench_text(**keys), encoding="utf-8")
    return folder / file_name


def uniform_square(rng, count, bound):
    return rng.uniform(-bound, bound, (count, 2)) @ [1, 1j]


def complex_noise(rng, sigma, count):
    sigma = np.asarray(sigma)
    return sigma[:, None] * (rng.normal(size=(len(sigma), count, 2)) @ [1, 1j])


def sradc(*arguments, **options):
    """Run the command to its end. No outcome may be a traceback."""
    with sradc_process(*arguments, **options) as process:
        output, errors = process.communicate(timeout=100)
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


@contextmanager
def sradc_process(*arguments, env=None, stdout=subprocess.PIPE, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "COLUMNS": "160", "PYTHONUTF8": "1"}
    with subprocess.Popen(
        [sys.executable, "-m", "hil", *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        env=environment | (env or {}),
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def running_service(bench, url, device=None, **options):
    """Run a service in a thread. Leaving the block stops it and raises what it raised."""
    service = Service(bench, device or make_device(bench), bench.endpoint(url), **options)
    failures = []

    def run():
        try:
            run_async(service.run())
        except Exception as error:
            failures.append(error)

    service.thread = threading.Thread(target=run)
    service.thread.start()
    try:
        yield service
    finally:
        service.stop()
        service.thread.join()
    if failures:
        raise failures[0]


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def require_program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        (pytest.fail if os.getenv("CI") else pytest.skip)(f"{name} is not installed")
    return path


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A Mosquitto of our own on a free loopback port. It can be killed and started again."""

    def __init__(self, program, folder):
        self._program, self._config = program, folder / "mosquitto.conf"
        self.port, self.process = free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, settings="allow_anonymous true"):
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.DEVNULL
        )
        wait_for(lambda: is_listening(self.port))
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Subscriber:
    """A plain paho client, which shares no code with ours."""

    def __init__(self, port, topic_filter="sradc/#", qos=1):
        self.messages = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.on_connect = lambda client, *_: client.subscribe(topic_filter, qos)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(10)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
        # paho closes its wake-up sockets only when the client is freed.
        self.client.on_message = self.client.on_connect = None
        del self.client

    def payloads(self, topic):
        return [m.payload for m in list(self.messages) if m.topic.endswith(f"/{topic}")]

    def json(self, topic):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return [json.loads(payload, parse_constant=refuse) for payload in self.payloads(topic)]

    def ask(self, command, retain=False, name="bench1"):
        """Send a command, as bytes or as keys, and return the next reply."""
        before = len(self.payloads("reply"))
        payload = command if isinstance(command, bytes) else json.dumps(command)
        self.client.publish(f"sradc/{name}/command", payload, qos=1, retain=retain)
        return wait_for(lambda: self.json("reply")[before:])[0]

    def wait_for_state(self, state):
        wait_for(lambda: state in [status["state"] for status in self.json("status")])
