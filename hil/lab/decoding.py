"""Decoding runs of readings that are in memory, for the lab's own use."""

from collections.abc import Sequence

import numpy as np

from core import Calibration
from core.arrays import Array, Floats
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.pipeline import Pipeline
from hil.pipeline.samples import Samples
from hil.stream.events import EventLog


def decode_runs(
    bench: Bench, runs: Sequence[Floats], adcs: Calibration | None, events: EventLog | None = None
) -> list[Samples]:
    """Decode the ADCs' rows of each run as they are stated or calibrated. Nothing is learned."""
    bench = bench.model_copy(update={"self_calibrate": False, "reference": [], "method": "mle"})
    blocks = (RawBlock(run[: len(bench.inputs)], new_burst=True, ends_burst=True) for run in runs)
    return list(Pipeline(bench, bench.sample_rate or 1.0, adcs, events).run(blocks))


def values_of(blocks: Sequence[Samples]) -> Array:
    """Volts, whether trusted or not."""
    return np.concatenate([block.values for block in blocks])
