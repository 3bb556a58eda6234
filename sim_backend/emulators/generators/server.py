"""An emulated generator on a TCP port, with cables to the simulated board."""

import math
import re
import socket
from collections import deque
from collections.abc import Sequence
from threading import Lock
from typing import Self

import numpy as np

from core import InputError
from sim_backend.device import SimulatedDevice
from sim_backend.emulators.faults import Faults
from sim_backend.emulators.generators.instrument import Instrument
from sim_backend.emulators.generators.keysight import EmulatedKeysightGenerator
from sim_backend.emulators.generators.messages import commands
from sim_backend.emulators.generators.rigol import EmulatedRigolGenerator
from sim_backend.emulators.generators.siglent import EmulatedSiglentGenerator
from sim_backend.emulators.generators.tektronix import EmulatedTektronixGenerator
from sim_backend.emulators.tcp import HOST, TcpPort
from sim_backend.generator import Voltage, connect

FAMILIES: dict[str, type[Instrument]] = {
    "keysight": EmulatedKeysightGenerator,
    "rigol": EmulatedRigolGenerator,
    "tektronix": EmulatedTektronixGenerator,
    "siglent": EmulatedSiglentGenerator,
}
_LOGGED_COMMANDS = 1000


class GeneratorEmulator:
    """Serves a generator on loopback while entered. Its output replaces the simulator's stimulus.

    Args:
        family: One of `FAMILIES`.
        simulator: The board.
        gain: Of an amplifier or attenuator between the two.
        channels: The one that is wired to the board, or those to its I and Q. Default: 1, and 2.
        load: The resistance that the outputs really drive, ohms.
        port: A TCP port, or 0 for any free one.
        model: What `*IDN?` says, which selects that model's quirks.
        outputs: How many channels it has.
        faults: Each spoils the next reply.

    Attributes:
        resource: Its VISA name.
        highest: The largest voltage that any output has been set to give while on.
        log: The latest commands.
        ignored: A regular expression. Commands that match it have no effect and no reply.
    """

    def __init__(
        self,
        family: str,
        simulator: SimulatedDevice,
        *,
        gain: float = 1.0,
        channels: Sequence[int] | None = None,
        load: float = math.inf,
        port: int = 0,
        model: str | None = None,
        outputs: int = 2,
        faults: Faults | None = None,
    ) -> None:
        if family not in FAMILIES:
            raise InputError(f"there is no generator {family!r}; choose {', '.join(FAMILIES)}")
        self.instrument = FAMILIES[family](model, outputs)
        self._simulator, self._gain, self._load = simulator, gain, load
        self._wired = channels or ((1,) if simulator.adcs.real else (1, 2))
        self._port = TcpPort(self._serve, port, "--generator-port")
        self._faults, self._lock = faults or Faults(), Lock()
        self.highest = 0.0
        self.log: deque[str] = deque(maxlen=_LOGGED_COMMANDS)
        self.ignored: str | None = None
        self._update_board()

    @property
    def is_on(self) -> bool:
        """Whether any output is on."""
        return any(channel.on for channel in self.instrument.channels.values())

    def __enter__(self) -> Self:
        self.resource = f"TCPIP::{HOST}::{self._port.__enter__().port}::SOCKET"
        return self

    def __exit__(self, *_: object) -> None:
        self._port.__exit__()

    def _serve(self, connection: socket.socket) -> None:
        for command, data in commands(connection):
            with self._lock:
                self.log.append(command[:200])
                if self.ignored and re.search(self.ignored, command):
                    continue
                if (reply := self.instrument.answer(command, data)) is None:
                    self._update_board()
            if isinstance(reply, str):
                self._faults.send(reply.encode("latin-1", "replace") + b"\n", connection.sendall)

    def _update_board(self) -> None:
        channels = self.instrument.channels
        sources = {n: each.sources(channels.get(3 - n)) for n, each in channels.items()}
        peaks = (sum(each.peak(self._load) for each in parts) for parts in sources.values())
        self.highest = max(self.highest, *peaks)
        voltages = [
            _sum([each.voltage(self._load, slips=n == 2) for each in sources.get(n, [])])
            for n in self._wired
        ]
        connect(self._simulator, voltages, self._gain)


def _sum(parts: Sequence[Voltage]) -> Voltage:
    return lambda times: sum((part(times) for part in parts), np.zeros(len(times)))
