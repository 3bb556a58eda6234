"""Upsampling a stream of results, with each new sample as doubtful as those it is made from."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from core import Flag
from core.analysis.interpolation import REACH, between
from core.arrays import Array
from hil.stream.neighbours import with_neighbours
from hil.stream.results import ResultBlock


def upsample(blocks: Iterable[ResultBlock], factor: int) -> Iterator[ResultBlock]:
    """Put `factor` − 1 band-limited samples after each one. The originals are not changed."""
    for held, span in with_neighbours(blocks, REACH):
        block = held[span]
        values = np.repeat(block.values[:, None], factor, axis=1)
        p_wrong = np.repeat(block.p_wrong[:, None], factor, axis=1)
        flags = np.repeat(block.flags[:, None], factor, axis=1)
        if block.count and factor > 1:
            p_wrong[:, 1:] = _worst_nearby(held.p_wrong)[span, None]
            inherited = sum(_worst_nearby(held.flags & flag.value) for flag in ~Flag.RESUMED)
            flags[:, 1:] = np.asarray(inherited)[span, None]
            place = np.arange(held.count)[span]
            flags[(place < REACH) | (place >= held.count - REACH), 1:] |= Flag.EDGE.value
            padded = np.pad(np.nan_to_num(held.values), REACH, "reflect", reflect_type="odd")
            padded = padded[span.start : span.stop + 2 * REACH]
            for phase in range(1, factor):
                values[:, phase] = between(padded, phase / factor)
            values[flags & Flag.MISSING.value != 0] = complex(np.nan, np.nan)
        yield replace(
            block,
            values=values.ravel(),
            p_wrong=p_wrong.ravel(),
            flags=flags.ravel(),
            reference=None if block.reference is None else _spaced(block.reference, factor),
            first_sample=block.first_sample * factor,
            sample_rate=block.sample_rate * factor,
            gaps=tuple(replace(gap, count=gap.count and gap.count * factor) for gap in block.gaps),
        )


def _spaced(readings: Array, factor: int) -> Array:
    """The readings in their places, with NaN between."""
    spaced = np.full((len(readings), readings.shape[1] * factor), np.nan)
    spaced[:, ::factor] = readings
    return spaced


def _worst_nearby(array: Array) -> Array:
    worst: Array = maximum_filter1d(array, 2 * REACH + 1, mode="nearest")
    return worst
