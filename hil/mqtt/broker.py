"""The embedded broker. It runs in a child process, to keep it off the decoder's interpreter."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Self, cast

from hil.mqtt.endpoint import PASSWORD_VARIABLE, BrokerError, is_loopback, local_url

_EXIT_S = 10.0


class EmbeddedBroker:
    """A broker for as long as it is entered. Port 0 means any free port.

    With a `password`, clients must give it and `username`. Beyond loopback there must be one.

    Attributes:
        has_subscriber: Set once a client has subscribed to `awaited_topic`.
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
        self._awaited_topic = awaited_topic

    @property
    def url(self) -> str:
        """Where clients on this computer find it."""
        return local_url(self.host, self.port)

    def __enter__(self) -> Self:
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
        print(json.dumps(settings), file=self._input, flush=True)
        answer = json.loads(self._output.readline() or '{"error": "its process ended"}')
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        if "error" in answer:
            self.__exit__()
            raise BrokerError(
                f"the embedded broker cannot listen on port {self.port}: {answer['error']}.\n"
                f'If a broker is already running there, use it: [mqtt] url = "{self.url}".\n'
                "Otherwise choose another port with --broker-port, or with port under [broker]."
            )
        self.port = answer["port"]
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._input.close()
        try:
            self.process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._watcher.join()
        self._output.close()

    def _watch(self) -> None:
        if self._output.readline():
            self.has_subscriber.set()
