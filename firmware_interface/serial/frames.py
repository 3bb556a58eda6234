"""The framed protocol's bytes. docs/serial.md is its specification."""

import math
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from zlib import crc32

import numpy as np
from cobs import cobs

from core import InputError

VERSION = 1
MAX_BODY = 8192
"""Bytes in a frame before its CRC and COBS."""

DATA_HEADER = struct.Struct("<BBHI")  # version, kind, run, counter
DATA_OVERHEAD = DATA_HEADER.size + 4  # with the CRC
WRAP = 1 << 32  # of the counter
_HELLO_HEADER = struct.Struct("<BBBBBf")  # version, kind, ADCs, bits, signed, rate
_MAX_ENCODED = cobs.max_encoded_length(MAX_BODY + 4)
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own CRC-32


class Kind(IntEnum):
    """A frame's second byte."""

    HELLO = 1
    DATA = 2
    START = 3
    STOP = 4


@dataclass(frozen=True, slots=True)
class Hello:
    """What a board says of itself. Volts are code·`volts_per_code` + `offset`, for each ADC."""

    identity: str
    bits: int
    signed: bool
    sample_rate: float
    volts_per_code: tuple[float, ...]
    offset: tuple[float, ...]

    @property
    def dtype(self) -> np.dtype:
        """How each code is sent."""
        size = 1 if self.bits <= 8 else 2 if self.bits <= 16 else 4
        return np.dtype(f"<{'i' if self.signed else 'u'}{size}")

    def encode(self) -> bytes:
        """The hello frame."""
        head = _HELLO_HEADER.pack(
            VERSION, Kind.HELLO, len(self.offset), self.bits, self.signed, self.sample_rate
        )
        scaling = np.array([self.volts_per_code, self.offset], "<f4").T.tobytes()
        return encode_frame(head + scaling + self.identity.encode())

    @classmethod
    def parse(cls, body: bytes) -> "Hello":
        """Read a hello's body, whose CRC was right: so any fault is the firmware's."""
        try:
            _, _, adcs, bits, signed, rate = _HELLO_HEADER.unpack_from(body)
            scaling = struct.unpack_from(f"<{2 * adcs}f", body, _HELLO_HEADER.size)
        except struct.error:
            raise InputError("its hello frame is too short for its number of ADCs") from None
        sound = all(map(math.isfinite, scaling)) and all(scaling[::2])
        if not (1 <= bits <= 32 and 0 < rate < math.inf and sound):
            raise InputError(
                f"its hello frame gives {bits} bits, {rate:g} Hz and {scaling[::2]} volts per "
                "code; bits must be 1 to 32, and the others finite and not zero"
            )
        identity = body[_HELLO_HEADER.size + 8 * adcs :][:200].decode(errors="replace")
        return cls(identity, bits, bool(signed), rate, scaling[::2], scaling[1::2])


def encode_frame(body: bytes) -> bytes:
    """Add the CRC, apply COBS, and end with the zero byte."""
    encoded: bytes = cobs.encode(body + crc32(body).to_bytes(4, "little"))
    return encoded + b"\0"


def encode_data(run: int, counter: int, codes: bytes) -> bytes:
    """A data frame whose first sample has the number `counter`."""
    return encode_frame(DATA_HEADER.pack(VERSION, Kind.DATA, run, counter % WRAP) + codes)


def encode_command(kind: Kind) -> bytes:
    """A start or stop frame, after a zero that ends whatever noise came before."""
    return b"\0" + encode_frame(bytes([VERSION, kind]))


class Deframer:
    """Finds the sound frames in a byte stream, and holds at most one frame's worth of it."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Return the frames that `data` completes, each a body and then its four CRC bytes."""
        *pieces, tail = (self._tail + data).split(b"\0")
        self._tail = tail[: _MAX_ENCODED + 1]  # if it is longer, it is noise either way
        return sound_frames(pieces)


def sound_frames(pieces: Iterable[bytes]) -> list[bytes]:
    """Those of the pieces between zeros that are frames, each as its body and its CRC."""
    frames: list[bytes] = []
    decoded = map(cobs.decode, pieces)
    while True:
        with suppress(cobs.DecodeError):  # `map` goes on after the piece that failed
            frames.extend(decoded)
            break
    return [f for f in frames if crc32(f) == _CRC_RESIDUE and 6 <= len(f) <= MAX_BODY + 4]
