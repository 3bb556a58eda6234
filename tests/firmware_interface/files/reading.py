"""Reading a file to its end, as `inspect` does or with `inputs` as `decode` does."""

from types import SimpleNamespace

import numpy as np

from firmware_interface import FileDevice, ReadOptions


def read(path, inputs=None, rate=None, **options):
    device = FileDevice(path, inputs, ReadOptions(**options), sample_rate=rate)
    info = device.open()
    blocks = list(device.blocks())
    return SimpleNamespace(
        names=[channel.name for channel in device.channels],
        units=[channel.unit for channel in device.channels],
        volts=np.hstack([block.volts for block in blocks]) if blocks else np.empty((0, 0)),
        interval=info.sample_rate and 1 / info.sample_rate,
        gaps=[gap.count for block in blocks for gap in block.gaps],
        bursts=1 + sum(block.new_burst for block in blocks),
        uneven=device.uneven,
        notes="\n".join(device.notes),
    )
