"""A board that sends UDP datagrams, as a `Device`."""

import socket
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter

from core import InputError
from firmware_interface.device import DeviceError, DeviceInfo, RawBlock
from firmware_interface.serial.framed import FramedReader
from firmware_interface.serial.frames import (
    DATA_OVERHEAD,
    VERSION,
    Hello,
    Kind,
    sound_frames,
)
from firmware_interface.serial.polled import PolledBoard
from firmware_interface.serial.rate import RateMeter
from firmware_interface.udp.order import Order
from firmware_interface.udp.port import Address, UdpPort

_DATA, _HELLO = bytes([VERSION, Kind.DATA]), bytes([VERSION, Kind.HELLO])
_GONE_S = 2.0  # two hellos missed; after a restart, a board may send from another port
_WARN_EVERY_S = 10.0
_OVERFLOW_ADVICE = "send larger frames or fewer samples, or raise net.core.rmem_max"


class UdpBoard(PolledBoard):
    """Receives the framed protocol. It never sends, so the board must repeat its hello.

    Args:
        host, port: The address of this computer to bind to.
        reader: For the frames.
        sender: The board's host. By default, the first that sends a hello that fits the bench.
        timeout: Seconds without samples after which the board has failed.

    Attributes:
        ignored: How many datagrams were "from other senders", "malformed" or "late or repeated".
    """

    def __init__(
        self,
        host: str,
        port: int,
        reader: FramedReader,
        *,
        sender: str | None = None,
        timeout: float = 5.0,
    ) -> None:
        super().__init__(timeout, RateMeter())
        self._address, self._reader = (host, port), reader
        self._name = f"udp://{f'[{host}]' if ':' in host else host}:{port}"
        self._stated_sender, self._hosts = sender, set[str]()
        self._sender: Address | None = None
        self._port: UdpPort | None = None
        self._heard, self._overflows = 0.0, 0
        self._warned, self._next_warning = "", 0.0
        self.ignored = Counter[str]()
        self.on_warning: Callable[[str], None] = lambda _: None

    def gap_advice(self) -> str:
        """What to do about gaps."""
        if self._overflows:
            return f"The socket's buffer overflowed: {_OVERFLOW_ADVICE}"
        return "Check the network, and that the board sends every frame"

    def open(self) -> DeviceInfo:
        """Bind, and wait for the board's hello."""
        self._reader.restart()
        self._order, self._meter, self._mismatch = Order(), RateMeter(), ""
        if self._stated_sender:
            with self._doing(f"looking up the sender {self._stated_sender}"):
                self._hosts = {str(x[4][0]) for x in socket.getaddrinfo(self._stated_sender, None)}
        with self._doing("binding", "; host must be this computer's address, and the port free"):
            self._port = UdpPort(*self._address)
        self._expect_data()
        while not (info := self._reader.info(self._name)):
            self._early += self._read()
        return info

    def close(self) -> None:
        """Release the port."""
        if self._port is not None:
            self._warn()
            self._port.close()
        self._port, self._early = None, []

    def _read(self) -> list[RawBlock]:
        assert self._port is not None
        with self._doing("receiving"):
            batch = self._port.receive()
        now, blocks = time.monotonic(), []
        for sender, datagrams in groupby(batch, itemgetter(1)):
            blocks += self._take(sender, [data for data, _ in datagrams], now)
        self._meter.add(now, sum(block.spanned for block in blocks))
        if now > self._next_warning:
            self._warn()
        self._unread += len(batch)
        if blocks:
            self._expect_data()
        elif now > self._deadline:
            raise self._silence()
        return blocks

    def _take(self, sender: Address, datagrams: list[bytes], now: float) -> list[RawBlock]:
        pieces = [data.strip(b"\0") for data in datagrams]
        if len(frames := sound_frames(pieces)) < len(pieces):  # some may hold several frames
            pieces = list(filter(None, b"\0".join(pieces).split(b"\0")))
            frames = sound_frames(pieces)
        if sender != self._sender and not self._adopts(sender, frames, now):
            if self._hosts and (self._sender or sender[0] not in self._hosts):
                self.ignored["from other senders"] += len(datagrams)
            return []
        self._heard, blocks = now, []
        self.ignored["malformed"] += len(pieces) - len(frames)
        for kind, group in groupby(frames, itemgetter(slice(2))):
            if kind == _DATA:
                blocks += self._take_data(list(group))
                continue
            for frame in group:
                if kind == _HELLO and self._is_hello(frame):
                    self._greet(frame)
                elif kind == _HELLO or kind[0] != VERSION:
                    self.ignored["malformed"] += 1
        return blocks

    def _adopts(self, sender: Address, frames: list[bytes], now: float) -> bool:
        """Take this sender for the board, if it may be that and says a hello that fits."""
        if self._hosts and sender[0] not in self._hosts:
            return False
        if self._sender and now - self._heard < _GONE_S:
            return False
        hellos = (frame for frame in frames if frame[1] == Kind.HELLO)
        if not any(map(self._greet, hellos)):
            return False
        self._reader.restart()  # the stream begins at that hello, not at the frames before it
        self._sender, self._hosts = sender, {sender[0]}
        return True

    @staticmethod
    def _is_hello(frame: bytes) -> bool:
        try:
            Hello.parse(frame[:-4])
        except InputError:
            return False
        return True

    def _greet(self, hello: bytes) -> bool:
        """Take a hello. After one that does not fit the bench, no codes have a meaning."""
        try:
            self._reader.take([hello])
        except InputError as error:
            self._reader.restart()
            self._mismatch = str(error)
        else:
            self._mismatch = ""
        return not self._mismatch

    def _take_data(self, frames: list[bytes]) -> list[RawBlock]:
        if not (info := self._reader.info(self._name)):
            return []
        row_size, new = self._reader.row_size, []
        for length, group in groupby(frames, len):
            alike = list(group)
            if length <= DATA_OVERHEAD or (length - DATA_OVERHEAD) % row_size:
                self.ignored["malformed"] += len(alike)
                continue
            admitted = self._order.admit(alike, row_size, info.sample_rate or 0.0)
            self.ignored["late or repeated"] += len(alike) - len(admitted)
            new += admitted
        return self._reader.take(new)

    def _warn(self) -> None:
        """Give the totals, if they have changed."""
        assert self._port is not None
        counts = ", ".join(f"{count:,} {kind}" for kind, count in (+self.ignored).items())
        parts = [f"datagrams ignored so far: {counts}"] if counts else []
        self._overflows = self._port.overflows()
        if self._overflows:
            parts.append(
                f"the socket's buffer had no room for {self._overflows:,} datagrams: "
                + _OVERFLOW_ADVICE
            )
        if (text := "; ".join(parts)) and text != self._warned:
            self._warned, self._next_warning = text, time.monotonic() + _WARN_EVERY_S
            self.on_warning(f"{self._name}: {text}")

    def _silence(self) -> Exception:
        if self._mismatch:
            kind = DeviceError if self._sender else InputError
            return kind(f"{self._name}: {self._mismatch}")
        seen = (
            f"{self._unread:,} other datagrams came; the board must repeat its hello each second"
            if self._unread
            else "nothing came; check that the board sends to this address, and the firewall"
        )
        if self._unread and self._hosts:
            seen += f", from {min(self._hosts)}"
        if not self._unread and self._address[0] == "127.0.0.1":
            seen += ". Only this computer can reach 127.0.0.1: for a board, set host"
        return DeviceError(
            f"{self._name}: no {self._reader.awaited} within {self._timeout:g} s; {seen}"
        )

    @contextmanager
    def _doing(self, action: str, advice: str = "") -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DeviceError(f"{self._name}: {action} failed: {reason}{advice}") from None
