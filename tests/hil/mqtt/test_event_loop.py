"""The event loop, with the selector that Windows has."""

import asyncio
import selectors
import socket

from hil.mqtt.endpoint import run_async


def test_a_socket_that_is_closed_while_registered_does_not_end_the_loop(monkeypatch):
    async def main():
        loop, (ours, theirs) = asyncio.get_running_loop(), socket.socketpair()
        with ours, theirs:
            with socket.socket() as dead:
                loop.add_writer(dead.fileno(), print)
            ours.setblocking(False)
            loop.call_later(0.01, theirs.send, b"alive")
            return await loop.sock_recv(ours, 5)

    monkeypatch.setattr(selectors, "DefaultSelector", selectors.SelectSelector)
    assert run_async(main()) == b"alive"
