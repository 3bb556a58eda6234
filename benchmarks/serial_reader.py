"""The framed reader, from bytes to volts, against bare COBS decoding and CRC."""

import zlib

import numpy as np
from cobs import cobs

from benchmarks.timing import best_seconds, verdict
from firmware_interface.serial import FramedReader
from firmware_interface.serial.frames import Hello, encode_data

INPUTS = [f"CH{n}" for n in range(1, 7)]
SAMPLES, READ_BYTES, USB_2 = 1 << 19, 1 << 16, 40e6


def measure(per_frame: int) -> None:
    codes = np.random.default_rng(0).integers(-2048, 2048, (SAMPLES, len(INPUTS)), "<i2")
    data = Hello("benchmark", 12, True, 1e6, (1e-4,) * 6, (0.0,) * 6).encode() + b"".join(
        encode_data(1, at, codes[at : at + per_frame].tobytes())
        for at in range(0, SAMPLES, per_frame)
    )

    def read() -> None:
        reader, chunks = FramedReader(INPUTS), range(0, len(data), READ_BYTES)
        assert (
            sum(block.count for at in chunks for block in reader.feed(data[at : at + READ_BYTES]))
            == SAMPLES
        )

    seconds = best_seconds(
        5, read=read, bare=lambda: [zlib.crc32(cobs.decode(f)) for f in data.split(b"\0")]
    )
    ours, bare = len(data) / seconds["read"], len(data) / seconds["bare"]
    print(
        f"{per_frame} samples a frame: {ours / 1e6:.0f} MB/s, {ours / bare:.2f} of bare; "
        f"over the lesser of 40 MB/s and half of bare: {verdict(ours / min(USB_2, bare / 2), 1)}"
    )


if __name__ == "__main__":
    for size in (1, 4, 32, 256):
        measure(size)
