"""The embedded broker's own process. `EmbeddedBroker` starts it.

It reads its settings as a line of JSON, answers in lines of JSON, and ends when its input
closes, so it never outlives the service.
"""

import asyncio
import json
import logging
import os
import signal
import socket
import sys
from typing import Any

from amqtt.errors import BrokerError

from hil.mqtt.amqtt_fixes import FixedBroker

_KEEPALIVE_GRACE_S = 3
_DRAIN_S = 5.0


def _say(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


async def _serve(host: str, port: int, awaited_topic: str, login: list[str] | None) -> None:
    heard = False

    def on_subscribe(topic_filter: str) -> None:
        nonlocal heard
        if not heard and broker._matches(awaited_topic, topic_filter):
            heard = True
            _say(subscribed=True)

    config = {
        "listeners": {
            "default": {
                "type": "tcp",
                "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
            }
        },
        "timeout_disconnect_delay": _KEEPALIVE_GRACE_S,
        "plugins": {},
    }
    broker = FixedBroker(config, on_subscribe, login)
    try:
        # amqtt asks to reuse the address, which on Windows would share a port that is taken.
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
        await broker.start()
    except (BrokerError, OSError) as error:
        _say(error=str(error.__cause__ or error).partition(" (while")[0])
        return
    _say(port=broker._servers["default"].instance.sockets[0].getsockname()[1])
    await asyncio.to_thread(sys.stdin.read)
    await broker.drain(_DRAIN_S)
    # amqtt's shutdown waits for each client to leave, and there is no state to save.
    os._exit(0)


if __name__ == "__main__":
    # A terminal or a service manager signals the whole group; the service still needs us to drain.
    for name in {"SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    logging.disable()
    asyncio.run(_serve(**json.loads(sys.stdin.readline())))
