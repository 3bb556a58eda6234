"""Set the flags that follow from the finished results."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core import Flag
from firmware_interface.device import missing_samples
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage


class SetFlags(Stage):
    """Sets `SUSPECT` from `p_wrong`, and `RESUMED` after a gap or at a new burst."""

    window = 1

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block = block[span]
        # SUSPECT is the lowest bit, so a truth value is that flag already.
        flags = block.flags | (block.p_wrong > self.settings.bench.suspect_above).view(np.uint8)
        starts_stream = block.first_sample == missing_samples(block.raw.gaps)
        if block.resumes and not starts_stream:
            flags[:1] |= Flag.RESUMED.value
        yield replace(block, flags=flags)
