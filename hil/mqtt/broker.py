"""The embedded broker. It runs in a child process, to keep it off the decoder's interpreter."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Self, cast

from hil.mqtt.endpoint import PASSWORD_VARIABLE, BrokerError, is_loopback, local_url
from hil.stream.events import EventLog

_EXIT_S = 10.0
_RETRY_S = 0.1  # before a restart; doubled after each failure
_MAX_RETRY_S = 5.0
_REPEAT_S = 30.0  # between reports that it cannot be restarted


class EmbeddedBroker:
    """A broker for as long as it is entered. Port 0 means any free port.

    With a `password`, clients must give it and `username`. Beyond loopback there must be one.
    If its process dies, another is started on the same port.

    Attributes:
        has_subscriber: Set once a client has subscribed to `awaited_topic`.
        events: Where a restart is reported. Replace it with the service's log.
        is_overdue: Once this returns true, slow subscribers are no longer waited for at the end.
    """

    def __init__(
        self,
        port: int,
        awaited_topic: str = "",
        *,
        host: str = "127.0.0.1",
        username: str = "",
        password: str | None = None,
    ) -> None:
        if not (password or is_loopback(host)):
            raise BrokerError(
                f"the embedded broker listens on {host} only with a password; "
                f"set password under [broker], or {PASSWORD_VARIABLE}"
            )
        self.host, self.port = host, port
        self._login = [username, password] if password else None
        self.has_subscriber = threading.Event()
        self.events = EventLog()
        self.is_overdue: Callable[[], bool] = lambda: False
        self._awaited_topic = awaited_topic
        self._closing = threading.Event()
        self._lock = threading.Lock()  # held while the process is started or ended

    @property
    def url(self) -> str:
        """Where clients on this computer find it."""
        return local_url(self.host, self.port)

    def __enter__(self) -> Self:
        if error := self._start():
            raise BrokerError(
                f"the embedded broker cannot listen on port {self.port}: {error}.\n"
                f'If a broker is already running there, use it: [mqtt] url = "{self.url}".\n'
                "Otherwise choose another port with --broker-port, or with port under [broker]."
            )
        self._closing.clear()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        with self._lock:
            self._end_process()
        self._watcher.join()
        self._output.close()

    def _start(self) -> str | None:
        """Start the process. Return why it cannot listen, if it cannot."""
        self.process = subprocess.Popen(
            [sys.executable, "-m", "hil.mqtt.broker_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # A user's own core.py in the working folder must not stand in for ours.
            cwd=Path(__file__).parents[2],
        )
        self._input, self._output = cast(
            tuple[IO[str], IO[str]], (self.process.stdin, self.process.stdout)
        )
        settings = {
            "host": self.host,
            "port": self.port,
            "awaited_topic": self._awaited_topic,
            "login": self._login,
        }
        with suppress(OSError):  # if it has died already, the missing answer says so
            print(json.dumps(settings), file=self._input, flush=True)
        answer = json.loads(self._output.readline() or '{"error": "its process ended"}')
        if "error" in answer:
            self._end_process()
            self._output.close()
            return str(answer["error"])
        self.port = answer["port"]
        return None

    def _end_process(self) -> None:
        with suppress(OSError):
            self._input.close()
        ends_at = time.monotonic() + _EXIT_S
        while self.process.poll() is None and time.monotonic() < ends_at and not self.is_overdue():
            time.sleep(0.005)
        self.process.kill()
        self.process.wait()

    def _watch(self) -> None:
        while not self._closing.is_set():
            for _ in self._output:
                self.has_subscriber.set()
            self._restart()

    def _restart(self) -> None:
        """Replace the process that has ended, unless the broker is closing."""
        with self._lock:
            self._end_process()
            self._output.close()
        died = f"the embedded broker died (exit code {self.process.returncode})"
        delay = _RETRY_S
        while not self._closing.wait(delay):
            with self._lock:
                if self._closing.is_set():
                    return
                try:
                    error = self._start()
                except OSError as failure:
                    error = str(failure)
            if error is None:
                text = f"{died}, and was restarted on port {self.port}"
                self.events.report("warning", "broker_restarted", text)
                return
            text = f"{died}, and cannot yet be restarted on port {self.port}: {error}"
            self.events.report("error", "broker_dead", text, every=_REPEAT_S)
            delay = min(2 * delay, _MAX_RETRY_S)
