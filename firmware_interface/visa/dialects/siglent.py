"""Siglent scopes with the command set of the SDS2000X Plus and HD."""

import struct

import numpy as np

from firmware_interface.visa.dialect import Dialect, Preamble, State

_STATES = {"STOP": State.STOPPED, "FSTOP": State.STOPPED, "READY": State.READY}
_PREAMBLE, _DATA = ":WAVeform:PREamble?", ":WAVeform:DATA?"
_SHORTEST_DESCRIPTOR, _LONGEST_DESCRIPTOR = 346, 1 << 16
_PROBE_POINTS = 100


class Siglent(Dialect):
    """Signed words above 8 bits and bytes otherwise, in pieces whose size the scope chooses."""

    makers = ("SIGLENT",)
    models = r"SDS\d+X(?:HD|PLUS|\+)|SDS[567]\d{3}"
    stale_stop_s = 1.0
    _bytes_per_stated_unit: int | None = None

    def prepare(self, channels: list[int]) -> None:
        self.link.write(":TRIGger:STOP", *(f":CHANnel{n}:SWITch ON" for n in channels))
        self.refuse_peak_detect(":ACQuire:TYPE?")

    def arm(self) -> None:
        self.link.write(":TRIGger:MODE SINGle")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIGger:STATus?").upper(), State.BUSY)

    def select(self, channel: int) -> Preamble:
        self.link.write(f":WAVeform:SOURce C{channel}", ":WAVeform:INTerval 1")
        self.link.write(":WAVeform:STARt 0", ":WAVeform:POINt 0")
        # Settings are read back, since a bad one may be changed without an error.
        if (source := self.link.query(":WAVeform:SOURce?")).upper() != f"C{channel}":
            raise self.link.failure(":WAVeform:SOURce?", f"it is {source!r}, not C{channel}")
        descriptor = self._descriptor("WORD")
        if struct.unpack_from("<h", descriptor, 172)[0] <= 8:  # the converter's bits
            descriptor = self._descriptor("BYTE")
        words, big_endian = struct.unpack_from("<2h", descriptor, 32)
        points, stride = struct.unpack_from("<i16xi", descriptor, 116)
        per_division, offset, codes, interval = struct.unpack_from("<3f8xf", descriptor, 156)
        (probe,) = struct.unpack_from("<f", descriptor, 328)
        if stride != 1 or not codes > 0:
            raise self.link.failure(_PREAMBLE, "it describes a thinned or empty record")
        if not words and codes > 0xFF:  # Some count a division in words at either width.
            codes /= 256
        dtype = f"{'>' if big_endian else '<'}i2" if words else "i1"
        clip = 0x7F00 if words else 0x7F
        # The shortest decimal that gives this float32, so that 1 µs is exactly 1 MHz.
        interval = float(str(np.float32(interval)))
        gain = per_division / codes * probe
        return Preamble(points, interval, dtype, gain, -offset * probe, (-clip, clip))

    def read(self, preamble: Preamble, start: int) -> bytes:
        unit = self._stated_unit(preamble.points) if preamble.width == 2 else 1
        self.link.write(f":WAVeform:STARt {start}")
        most = (preamble.points - start) * preamble.width
        return self.link.block(_DATA, most, line_feeds=2, to_bytes=lambda stated: stated * unit)

    def _descriptor(self, width: str) -> bytes:
        self.link.write(f":WAVeform:WIDTh {width}")
        descriptor = self.link.block(_PREAMBLE, _LONGEST_DESCRIPTOR)
        if len(descriptor) < _SHORTEST_DESCRIPTOR:
            raise self.link.failure(_PREAMBLE, f"it has only {len(descriptor)} bytes")
        return descriptor

    def _stated_unit(self, points: int) -> int:
        """Some firmware states a block's length in words. A read of known length shows which."""
        if self._bytes_per_stated_unit is None:
            count = min(points, _PROBE_POINTS)

            def measure(stated: int) -> int:
                self._bytes_per_stated_unit = 2 if stated == count else 1
                return stated * self._bytes_per_stated_unit

            self.link.write(f":WAVeform:POINt {count}")
            self.link.block(_DATA, 2 * count, line_feeds=2, to_bytes=measure)
            self.link.write(":WAVeform:POINt 0")
        return self._bytes_per_stated_unit or 1
