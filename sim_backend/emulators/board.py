"""The simulated bench as a board, on a pseudo-terminal, on a TCP port or over UDP."""

import io
import select
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Literal, Protocol, Self

import numpy as np

from core.arrays import Array
from firmware_interface.columns import Columns
from firmware_interface.pacing import block_size_for
from firmware_interface.serial.frames import Deframer, Hello, Kind, encode_data
from sim_backend.device import SimulatedDevice
from sim_backend.emulators.faults import Faults
from sim_backend.emulators.tcp import HOST, TcpPort
from sim_backend.emulators.udp import Datagrams

Mode = Literal["framed", "text", "raw"]

_HELLO_EVERY_S = 0.5
_FRAME_BYTES = 1024
_HEADROOM = 1.25  # full scale over the largest fold step, for unipolar outputs and glitches


class _Link(Protocol):
    def fileno(self) -> int: ...
    def recv(self, size: int, /) -> bytes: ...
    def sendall(self, data: bytes, /) -> None: ...


class BoardEmulator:
    """Sends signed 16-bit codes while entered.

    Its sample clock starts with the first host. From then on a paced simulator's samples are lost
    while nobody listens, as a real board's are.

    Args:
        simulator: The bench.
        inputs: The names of the simulator's rows.
        mode: The protocol.
        port: A TCP port, 0 for any free one, or None for a pseudo-terminal.
        udp: Whether to send datagrams to that port instead, unasked.
        talk_only: Whether to ignore commands, and send samples and hellos unasked.
        faults: Each spoils the next samples that are sent.
        first_counter: Where the sample counter starts.

    Attributes:
        address: The `port` for a bench file.
        datagrams: With `udp`, the link.
        columns: The order and scaling of the codes.
    """

    def __init__(
        self,
        simulator: SimulatedDevice,
        inputs: Sequence[str],
        *,
        mode: Mode = "framed",
        port: int | None = 0,
        udp: bool = False,
        talk_only: bool = False,
        faults: Faults | None = None,
        first_counter: int = 0,
    ) -> None:
        self._simulator, self._mode, self._port = simulator, mode, port
        self._talk_only = talk_only or udp or mode != "framed"
        self.datagrams = Datagrams(self._serve, port or 0) if udp else None
        self._faults = faults or Faults()
        largest = _HEADROOM * float(simulator.adcs.fold_steps.max())
        if reference := simulator.reference:
            largest = max(largest, abs(reference.offset) + 0.55 * reference.width)
        step = float(f"{largest / 2**15:.2e}")
        self.columns = Columns(inputs, volts_per_code=step)
        self._hello = Hello(
            f"sradc board emulator playing {simulator.stimulus.name}",
            bits=16,
            signed=True,
            sample_rate=simulator.sample_rate,
            volts_per_code=(step,) * len(inputs),
            offset=(0.0,) * len(inputs),
        )
        self._block_size = block_size_for(simulator.sample_rate, simulator.realtime)
        self._run, self._counter, self._taken = 1, first_counter, 0
        self._clock_start: float | None = None
        self._one_host = threading.Lock()
        self._resetting, self._closing = threading.Event(), threading.Event()

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        if self.datagrams:
            self.address = str(self._stack.enter_context(self.datagrams).port)
        elif self._port is None:
            from sim_backend.emulators.terminal import Terminal

            self.address = str(self._stack.enter_context(Terminal(self._serve)).path)
        else:
            listening = self._stack.enter_context(TcpPort(self._serve, self._port))
            self.address = f"socket://{HOST}:{listening.port}"
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._stack.close()

    def reset(self) -> None:
        """Reboot: the counter starts again, in a new run."""
        self._resetting.set()

    def _serve(self, link: _Link) -> None:
        with self._one_host:
            commands, sending, greeted = Deframer(), False, 0.0
            while not self._closing.is_set():
                wanted = sending or self._talk_only
                if select.select([link], [], [], self._until_due() if sending else 0.01)[0]:
                    if not (data := link.recv(4096)):
                        return
                    for frame in () if self._talk_only else commands.feed(data):
                        wanted, greeted = frame[1] == Kind.START, 0.0
                if wanted and not sending:
                    self._catch_up()
                if self._resetting.is_set():
                    self._resetting.clear()
                    self._run, self._counter, greeted = (self._run + 1) % 2**16, 0, 0.0
                if not (sending := wanted):
                    continue
                if self._mode == "framed" and time.monotonic() - greeted > _HELLO_EVERY_S:
                    link.sendall(b"\0" + self._hello.encode())
                    greeted = time.monotonic()
                if self._until_due() == 0:
                    self._send_block(link)

    def _until_due(self) -> float:
        if not self._simulator.realtime or self._clock_start is None:
            return 0.0
        due = self._clock_start + (self._taken + self._block_size) / self._simulator.sample_rate
        return min(0.1, max(0.0, due - time.monotonic()))

    def _catch_up(self) -> None:
        """Lose the samples that were taken while nobody listened."""
        if self._clock_start is None:
            self._clock_start = time.monotonic()
        now = time.monotonic()
        missed = int((now - self._clock_start) * self._simulator.sample_rate) - self._taken
        if self._simulator.realtime and missed > self._block_size:
            self._simulator.skip(missed)
            self._taken, self._counter = self._taken + missed, self._counter + missed

    def _send_block(self, link: _Link) -> None:
        volts = self._simulator.take(self._block_size).volts
        codes = np.empty(volts.shape[::-1], "<i2")
        scaled = np.nan_to_num(volts.T / self.columns.volts_per_code[0])
        codes[:, self.columns.places] = np.clip(np.rint(scaled), -(2**15), 2**15 - 1)
        data = self._encode(codes)
        self._taken, self._counter = self._taken + self._block_size, self._counter + len(codes)
        if data:
            self._faults.send(data, link.sendall)
        else:
            self._closing.wait(0.05)  # the stimulus has ended

    def _encode(self, codes: Array) -> bytes:
        if self._mode == "raw":
            return codes.tobytes()
        if self._mode == "text":
            text = io.BytesIO()
            np.savetxt(text, codes, "%d", ",", "\r\n")
            return text.getvalue()
        rows = _FRAME_BYTES // (codes.shape[1] * codes.itemsize)
        return b"".join(
            encode_data(self._run, self._counter + start, codes[start : start + rows].tobytes())
            for start in range(0, len(codes), rows)
        )
