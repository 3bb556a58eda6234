"""Emulated scopes that share a simulator and a trigger, each on its own TCP port."""

import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Self

from core import InputError
from firmware_interface.visa.naming import locate_inputs
from sim_backend.device import SimulatedDevice
from sim_backend.emulators.faults import Faults
from sim_backend.emulators.scopes.front_end import Channel, FrontEnd
from sim_backend.emulators.scopes.instrument import Instrument
from sim_backend.emulators.scopes.keysight import Keysight
from sim_backend.emulators.scopes.rigol import Rigol
from sim_backend.emulators.scopes.scpi import Waveform
from sim_backend.emulators.scopes.siglent import Siglent
from sim_backend.emulators.scopes.tektronix import Tektronix
from sim_backend.emulators.tcp import HOST, TcpPort

_INSTRUMENTS: dict[str, type[Instrument]] = {
    "keysight": Keysight,
    "rigol": Rigol,
    "tektronix": Tektronix,
    "siglent": Siglent,
}
FAMILIES = tuple(_INSTRUMENTS)
_LONGEST_LINE = 4096


class ScopeBank:
    """While entered, serves the simulated bench as scopes on loopback.

    Args:
        family: One of `FAMILIES`.
        simulator: Gives the next record at each trigger.
        inputs: The channel of each of the simulator's outputs, named as for the driver.
        scopes: How many. The first leads; another misses any trigger that it is not armed for.
        channels_per_scope: As for the driver. A scope has more if the inputs name more.
        port: The first of consecutive ports, or 0 for any free ones.
        record_length: Samples per trigger.
        faults: Spoil the replies that carry samples.
        model: One of the family's models. Default: its first.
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
        if family not in _INSTRUMENTS:
            raise InputError(f"{family!r} is not one of {', '.join(FAMILIES)}")
        kind = _INSTRUMENTS[family]
        if (model := model or next(iter(kind.identities))) not in kind.identities:
            raise InputError(f"{model!r} is not one of {', '.join(kind.identities)}")
        if len(inputs) != (outputs := len(simulator.adcs.fold_steps)):
            raise InputError(f"the simulator has {outputs} outputs, not {len(inputs)}")
        if record_length < 1:
            raise InputError("a record needs at least one sample")
        if not 0 <= port <= 2**16 - scopes:
            raise InputError(f"there are not {scopes} ports from {port} on")
        self._simulator, self._record_length = simulator, record_length
        self._faults, self._lock = faults or Faults(), threading.Lock()
        connectors = locate_inputs(inputs, scopes, channels_per_scope)
        self.instruments: list[Instrument] = []
        for index in range(scopes):
            rows = {at.channel: row for row, at in enumerate(connectors) if at.scope == index}
            count = max([channels_per_scope, *rows])
            channels = {n: self._channel(rows.get(n)) for n in range(1, count + 1)}
            front = FrontEnd(channels, 1 / simulator.sample_rate, record_length)
            self.instruments.append(kind(front, model))
        self.instruments[0].front.fire = self._fire
        self._ports = [
            TcpPort(partial(self._serve, instrument), port and port + index)
            for index, instrument in enumerate(self.instruments)
        ]

    @property
    def resources(self) -> list[str]:
        """The VISA address of each scope, once entered."""
        return [f"TCPIP::{HOST}::{each.port}::SOCKET" for each in self._ports]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for port in self._ports:
                stack.enter_context(port)
            self._serving = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._serving.close()

    def _channel(self, row: int | None) -> Channel:
        """Fit a channel to its ADC, each a little differently, so that a mix-up shows."""
        if row is None:
            return Channel()
        adcs = self._simulator.adcs
        fold_step = float(adcs.fold_steps[row])
        span = fold_step * (1.25 + 0.03 * (row % 8))
        code = span / 256  # A Rigol's offset is a whole number of codes.
        middle = 0 if adcs.centered else round(fold_step / 2 / code)
        return Channel(row, span, code * (middle + (-1) ** row * (1 + row % 8)))

    def _fire(self) -> None:
        if (record := self._simulator.take(self._record_length)).count:
            for follower in self.instruments[1:]:
                follower.front.catch_up()
            for instrument in self.instruments:
                instrument.front.capture(record.volts)

    def _serve(self, instrument: Instrument, connection: socket.socket) -> None:
        with connection.makefile("rb") as lines:
            while line := lines.readline(_LONGEST_LINE):
                for command in filter(str.strip, line.decode("ascii", "replace").split(";")):
                    with self._lock:
                        reply = instrument.execute(command)
                    if isinstance(reply, Waveform):
                        self._faults.send(reply.data, connection.sendall)
                    elif isinstance(reply, str):
                        connection.sendall(f"{reply}\n".encode())
                    elif reply is not None:
                        connection.sendall(reply)
