"""Choosing the samples for a fit in time: stretches whose fold counts are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Floats
from core.circuits import MOST_LEVELS
from core.counting.anchoring import Anchor
from core.counting.folds import held_over, runs_of
from core.counting.segments import count_folds, unfold_all
from core.decoding.box import Expectation
from core.errors import InputError

_FITTED = 1 << 17  # readings, of all ADCs together
_SURE = 0.01  # the doubt up to which samples are fitted


@dataclass(frozen=True, slots=True)
class Tile:
    """(ADCs, n) consecutive readings, and their fold counts."""

    volts: Floats
    counts: Array


def sure_stretches(adcs: Calibration, runs: Sequence[Floats], input_: Expectation) -> list[Tile]:
    """Those whose counts are sure, and reach a known level on every ADC."""
    lowest, highest = np.array([circuit.counts[[0, -1]] for circuit in adcs.circuits]).T
    stretches = []
    for run in runs:
        counted = count_folds(adcs, run, slice(0, run.shape[1]), Anchor.unknown(len(run)), input_)
        sure = runs_of((counted.doubt < _SURE) & counted.working.all(axis=0))
        stretches += [Tile(run[:, a:b], counted.counts[:, a:b]) for a, b in sure]
    return [
        each
        for each in stretches
        if np.all((each.counts.max(axis=1) >= lowest) & (each.counts.min(axis=1) <= highest))
    ]


def samples_in(tiles: Sequence[Tile]) -> int:
    """In all of them."""
    return sum(tile.volts.shape[1] for tile in tiles)


def first_view(adcs: Calibration, runs: Sequence[Floats]) -> tuple[Calibration, Tile, Tile]:
    """Offsets that suit the counts of the samples with the most folds; those; their segment."""
    size, best, most = _FITTED // 4 // len(adcs.gain), None, 0
    size = max(size, 64 * max(circuit.timing.length for circuit in adcs.circuits))
    for run in runs:
        unfolded = unfold_all(adcs, run)
        for first, last in runs_of(~np.any([each.breaks for each in unfolded], axis=0)):
            for start in range(first, max(last - size // 2, first + 1), size // 2):
                stop = min(start + size, last)
                folds = min(
                    np.ptp(np.searchsorted(e.folds.places, [start, stop])) for e in unfolded
                )
                if folds > most:
                    most, best = int(folds), (run, unfolded, slice(start, stop), slice(first, last))
    if best is None:
        raise InputError("there is no smooth stretch in which every output folds")
    run, unfolded, span, segment = best
    offsets = np.array([each.signal[span].mean() for each in unfolded])
    counts = np.array([each.counts for each in unfolded])
    _check_levels(counts[:, segment])
    part, whole = (Tile(run[:, each], counts[:, each]) for each in (span, segment))
    return replace(adcs, offset=offsets), part, whole


def _check_levels(counts: Array) -> None:
    if np.ptp(counts, axis=1).max() >= MOST_LEVELS:
        raise InputError(f"the signal covers more than {MOST_LEVELS:,} fold steps")


def cut(tile: Tile, size: int) -> list[Tile]:
    """Into equal parts of at least that many samples, if it has them."""
    count = max(tile.volts.shape[1] // size, 1)
    parts = (np.array_split(each, count, axis=1) for each in (tile.volts, tile.counts))
    return [Tile(*each) for each in zip(*parts, strict=True)]


def most_telling(tiles: list[Tile]) -> list[Tile]:
    """As many as can be fitted. Each next one has the most folds of the kinds that are rare yet."""
    extremes = np.column_stack([pick(t.counts, axis=1) for t in tiles for pick in (np.min, np.max)])
    _check_levels(extremes)
    lowest = extremes.min(axis=1)
    folds = np.zeros((len(tiles), len(lowest), np.ptp(extremes, axis=1).max()))
    for place, tile in enumerate(tiles):
        rows, samples = np.nonzero(np.diff(tile.counts))
        lower = np.minimum(tile.counts[rows, samples], tile.counts[rows, samples + 1])
        np.add.at(folds[place], (rows, lower - lowest[rows]), 1)
    folds = folds[:, folds.any(axis=0)]
    chosen: list[int] = []
    while len(chosen) < len(tiles) and sum(tiles[place].volts.size for place in chosen) < _FITTED:
        seen = folds[chosen].sum(axis=0) + 0.01
        gain = np.sum(1 / seen - 1 / (seen + folds), axis=1)
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
    return [tiles[place] for place in sorted(chosen)]


def rough_signal(adcs: Calibration, tile: Tile) -> Array:
    """From the mean steps alone. It is off during folds, which its mean does not feel."""
    volts = np.array([held_over(row, np.abs(row) < 1e9) for row in tile.volts])
    parts = volts + tile.counts * adcs.fold_step[:, None] - adcs.offset[:, None]
    signal: Array = np.array([1, 1j][: adcs.axes]) @ np.linalg.pinv(adcs.directions) @ parts
    return signal
