"""The command and Mosquitto as child processes on loopback, for the benchmarks and the tests."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]


def find_program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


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


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A Mosquitto of our own on a free loopback port. It can be killed and started again."""

    def __init__(self, folder):
        self._program, self._config = find_program("mosquitto"), folder / "mosquitto.conf"
        if self._program is None:
            raise SystemExit("mosquitto is not installed")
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
