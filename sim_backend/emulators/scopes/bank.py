"""Emulated scopes on one trigger, fed by the simulator."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from threading import Event, Lock
from typing import Self

import numpy as np

from core import InputError
from firmware_interface.visa.channels import locate_inputs
from sim_backend.device import SimulatedDevice
from sim_backend.emulators.faults import Faults
from sim_backend.emulators.scopes.keysight import EmulatedKeysightScope
from sim_backend.emulators.scopes.rigol import EmulatedRigolScope
from sim_backend.emulators.scopes.scope import Scope, Vertical
from sim_backend.emulators.scopes.scpi import matches
from sim_backend.emulators.scopes.siglent import EmulatedSiglentScope
from sim_backend.emulators.scopes.tektronix import EmulatedTektronixScope
from sim_backend.emulators.tcp import HOST, TcpPort

FAMILIES: dict[str, type[Scope]] = {
    "keysight": EmulatedKeysightScope,
    "rigol": EmulatedRigolScope,
    "tektronix": EmulatedTektronixScope,
    "siglent": EmulatedSiglentScope,
}
_MAX_LINE = 4096


class ScopeBank:
    """Serves scopes on loopback while entered. Each trigger takes the simulator's next record.

    The first scope triggers the others, and one that is not waiting misses it. A single scope has
    as many channels as the inputs need.

    Args:
        family: One of `FAMILIES`.
        simulator: The bench.
        inputs: The channel for each of the simulator's rows, named as for the driver.
        port: The first of consecutive TCP ports, or 0 for any free ones.
        faults: Each spoils the next waveform that is sent.
        model: What `*IDN?` says, which selects that model's quirks.

    Attributes:
        resources: The scopes' VISA names.
    """

    def __init__(
        self,
        family: str,
        simulator: SimulatedDevice,
        inputs: Sequence[str],
        *,
        scopes: int = 1,
        channels_per_scope: int = 4,
        port: int = 0,
        record_length: int = 10_000,
        faults: Faults | None = None,
        model: str | None = None,
    ) -> None:
        if port + scopes > 1 << 16:
            raise InputError(
                f"{scopes} scopes need consecutive ports from {port}, which go above 65535; "
                "choose a lower port"
            )
        self._simulator, self._port, self._faults = simulator, port, faults or Faults()
        self._places = locate_inputs(inputs, scopes, channels_per_scope)
        self._lock, self._closing = Lock(), Event()
        middles, widths = simulator.outputs()
        verticals: list[dict[int, Vertical]] = [{1: Vertical()} for _ in range(scopes)]
        for row, (number, channel) in enumerate(self._places):
            # No two channels alike, so that a client that reuses a preamble is found out.
            step, own = widths[row], row % 8
            vertical = Vertical(middles[row] + 0.01 * own * step, step * (1.4 + 0.05 * own))
            verticals[number][channel] = vertical
        interval = 1 / simulator.sample_rate
        self.scopes = [FAMILIES[family](each, interval, record_length, model) for each in verticals]
        self.scopes[0].on_poll = self._trigger_if_due

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            ports = [
                stack.enter_context(
                    TcpPort(partial(self._serve, scope), self._port and self._port + n)
                )
                for n, scope in enumerate(self.scopes)
            ]
            self._stack = stack.pop_all()
        self.resources = [f"TCPIP::{HOST}::{each.port}::SOCKET" for each in ports]
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._stack.close()

    def _trigger_if_due(self) -> None:
        leader = self.scopes[0]
        seconds = leader.length * leader.interval * self._simulator.realtime
        if leader.state != "waiting" or time.monotonic() - (leader.armed_at or 0) < seconds:
            return
        volts = self._simulator.take(leader.length).volts
        if not volts.shape[1]:
            return  # the stimulus has ended
        for number, scope in enumerate(self.scopes):
            if scope.state == "waiting":
                rows = {ch: volts[row] for row, (n, ch) in enumerate(self._places) if n == number}
                unconnected, scope.length = (
                    np.zeros(volts.shape[1]),
                    min(scope.length, volts.shape[1]),
                )
                scope.trigger({ch: rows.get(ch, unconnected)[: scope.length] for ch in scope.shown})

    def execute(self, scope: Scope, line: bytes, write: Callable[[bytes], object]) -> None:
        """Carry out a line of commands, whichever bus brought it, and `write` the replies."""
        for command in filter(str.strip, line.decode("latin-1").split(";")):
            with self._lock:
                reply = scope.answer(command)
            if isinstance(reply, str):
                write(reply.encode() + b"\n")
            elif reply and matches(scope.data_query, command.strip().lstrip(":")):
                self._faults.send(reply + scope.trailer, write)
            elif reply:
                write(reply + b"\n")

    def _serve(self, scope: Scope, connection: socket.socket) -> None:
        self._closing.wait(scope.wake_s)
        with connection.makefile("rb") as lines:
            while line := lines.readline(_MAX_LINE):
                self.execute(scope, line, connection.sendall)
