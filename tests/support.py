"""Helpers that the tests share: the command line, a service, and a plain subscriber."""

import importlib
import json
import os
import subprocess
import threading
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest

from benchmarks.processes import ROOT, find_program, sradc_process, wait_for
from hil.bench.devices import make_device
from hil.mqtt.endpoint import run_async
from hil.pipeline.compiling import compile_kernels
from hil.service.service import Service

SHARED = ROOT.parent / "shared"


def sradc(*arguments, **options):
    """Run the command to its end. No outcome may be a traceback."""
    with sradc_process(*arguments, **options) as process:
        output, errors = process.communicate(timeout=100)
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


@contextmanager
def running_service(bench, url, device=None, **options):
    """Run a service in a thread. Leaving the block stops it and raises what it raised."""
    compile_kernels(bench)  # or a test's timeout would have to cover that, on a busy machine too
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


def require_program(name):
    path = find_program(name)
    if path is None:
        (pytest.fail if os.getenv("CI") else pytest.skip)(f"{name} is not installed")
    return path


def require_module(name, extra):
    if os.getenv("CI"):
        return importlib.import_module(name)
    return pytest.importorskip(name, reason=f"{name} is absent; install [{extra}]")


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")


class Subscriber:
    """A plain paho client, which shares no code with ours."""

    def __init__(self, port, topic_filter="sradc/#", qos=1, user=None):
        self.messages = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(user)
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
