"""Where many samples misfit, distrust the others too: they fit only by chance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from core import Flag
from core.trust.misfit import UNMODELLED
from hil.pipeline.samples import Samples
from hil.pipeline.stage import WINDOW, Stage

_NEIGHBOURHOOD = 17  # samples
_CROWD = 4  # misfits among them


class DoubtCrowds(Stage):
    """Looks within each window only, so it needs no neighbours."""

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block = block[span]
        if not block.flags.any():
            yield block
            return
        misfits = block.flags & Flag.MISFIT.value != 0
        windows = np.pad(misfits, (0, -block.count % WINDOW)).reshape(-1, WINDOW).astype(np.uint8)
        nearby = convolve1d(windows, np.ones(_NEIGHBOURHOOD), axis=1).ravel()[: block.count]
        crowded = (nearby >= _CROWD) & (block.flags & Flag.REPAIRED.value == 0)
        yield replace(
            block,
            flags=np.where(crowded, block.flags | Flag.MISFIT.value, block.flags),
            p_wrong=np.where(crowded, np.maximum(block.p_wrong, UNMODELLED), block.p_wrong),
        )
